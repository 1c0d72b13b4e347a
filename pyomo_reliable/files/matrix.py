"""Tables with a number for each pair: costs, flows and outage histories."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.types import Floats
from ..errors import InputWarning, ReliableLocationError, some, warn
from ..models.inputs import check_size
from .columns import respelled, simplified
from .nodes import check_width, distinct_labels, is_remark, is_total
from .numbers import Numbers
from .sheet import Dialect, Row, Sheet, as_label, read_sheet

_ROW = {"customer", "customerid", "client", "origin", "from", "source", "i"}
_COLUMN = {"site", "siteid", "facility", "warehouse", "depot", "plant", "destination", "to", "j"}
_VALUE = {
    "cost",
    "unitcost",
    "distance",
    "miles",
    "km",
    "time",
    "flow",
    "volume",
    "demand",
    "value",
}
_YES_OR_NO = {
    "true": 1.0,
    "yes": 1.0,
    "y": 1.0,
    "down": 1.0,
    "false": 0.0,
    "no": 0.0,
    "n": 0.0,
    "up": 0.0,
}


@dataclass(frozen=True)
class Matrix:
    """`values` is NaN where a cell is empty, or where a long table leaves the pair out."""

    path: str
    values: Floats
    rows: list[str]
    columns: list[str]

    def arranged(
        self, rows: Sequence[str], columns: Sequence[str], absent_is_empty: bool = False
    ) -> Floats:
        """In the order of these labels, turned round if that is how the labels fit."""
        known = list(dict.fromkeys([*rows, *columns]))
        values, own = self.values, [respelled(axis, known) for axis in (self.rows, self.columns)]
        fits = set(own[0]) <= set(rows) and set(own[1]) <= set(columns)
        if not fits and set(own[1]) <= set(rows) and set(own[0]) <= set(columns):
            values, own = values.T, own[::-1]
        places = []
        for axis, mine, wanted in zip(("row", "column"), own, (rows, columns), strict=True):
            number, present = {label: n for n, label in enumerate(wanted)}, set(mine)
            if unknown := [repr(label) for label in mine if label not in number]:
                raise ReliableLocationError(
                    f"{self.path}, {axis} {some(unknown)}: the table of sites or customers has no "
                    f"such identifier. Use the same in both, as in {some(map(repr, wanted), 3)}."
                )
            if not absent_is_empty and (absent := [repr(w) for w in wanted if w not in present]):
                raise ReliableLocationError(
                    f"{self.path}: there is no {axis} for {some(absent)}. Add it."
                )
            places.append([number[label] for label in mine])
        result = np.full((len(rows), len(columns)), np.nan)
        result[np.ix_(*places)] = values
        return result


def read_matrix(path: str | Path, **dialect: Any) -> Matrix:
    """A wide table with customers down the side, or a long one of customer, site and value."""
    sheet = read_sheet(path, Dialect(**dialect))
    header, rows = _header_and_rows(sheet)
    titles = [simplified(as_label(cell)) for cell in header.cells]
    roles = [
        [n for n, title in enumerate(titles) if title in words] for words in (_ROW, _COLUMN, _VALUE)
    ]
    if roles[0] and roles[1] and len(titles) == 3:
        (value,) = {0, 1, 2} - {roles[0][0], roles[1][0]}
        return _read_long(sheet, header, rows, roles[0][0], roles[1][0], value)
    if all(len(found) == 1 for found in roles):
        return _read_long(sheet, header, rows, *(found[0] for found in roles))
    if len(titles) == 3 and roles[2] == [2]:
        return _read_long(sheet, header, rows, 0, 1, 2)

    columns = distinct_labels(
        sheet, [(cell, header.number, n) for n, cell in enumerate(header.cells[1:], 2)]
    )
    if len(columns) > 1 and is_total(columns[-1]):
        warn(f"{sheet.path}, column {columns.pop()!r}: left out, as it is a total.", InputWarning)
    labels = distinct_labels(sheet, [(row.at(0), row.number, 1) for row in rows])
    check_size(len(labels), len(columns))
    numbers = Numbers(sheet, (cell for row in rows for cell in row.cells[1:]))
    values = np.full((len(labels), len(columns)), np.nan)
    for i, row in enumerate(rows):
        for j, (cell, column) in enumerate(zip(row.cells[1:], columns, strict=False)):
            if cell != "":
                values[i, j] = _amount(sheet, numbers, row, j + 1, column)
    return Matrix(sheet.path, values, labels, columns)


def _amount(sheet: Sheet, numbers: Numbers, row: Row, position: int, title: str) -> float:
    value = numbers.read(row.at(position), row.number, title)
    if value < 0:
        raise sheet.error(
            row.number, title, f"{value:g} is negative. To forbid a pair, leave its cell empty."
        )
    return value


def _header_and_rows(sheet: Sheet) -> tuple[Row, list[Row]]:
    """Title rows are narrower than the table."""
    widest = max(row.filled for row in sheet.rows[:50])
    position = next(
        (n for n, row in enumerate(sheet.rows) if row.filled >= widest - 1 and len(row.cells) > 1),
        0,
    )
    header = sheet.rows[position]
    rows = [row for row in sheet.rows[position + 1 :] if not is_remark(row, header)]
    if not rows or len(header.cells) < 2:
        raise sheet.error(header.number, None, "there is no table of pairs. Add a header and rows.")
    for row in rows:
        check_width(sheet, row, len(header.cells))
    if len(rows) > 1 and is_total(rows[-1].at(0)):
        warn(f"{sheet.path}, row {rows.pop().number}: left out, as it is a total.", InputWarning)
    return header, rows


def _read_long(sheet: Sheet, header: Row, rows: list[Row], *positions: int) -> Matrix:
    titles = [as_label(header.at(position)) for position in positions]
    numbers = Numbers(sheet, (row.at(positions[2]) for row in rows))
    axes: tuple[dict[str, int], dict[str, int]] = ({}, {})
    entries: dict[tuple[int, ...], tuple[int, float]] = {}
    for row in rows:
        labels = [as_label(row.at(position)) for position in positions[:2]]
        if "" in labels:
            raise sheet.error(
                row.number, titles[labels.index("")], "the cell is empty. Fill it in."
            )
        pair = tuple(
            axis.setdefault(label, len(axis)) for axis, label in zip(axes, labels, strict=True)
        )
        if pair in entries:
            fault = f"the pair {tuple(labels)} is a duplicate of row {entries[pair][0]}. Keep one."
            raise sheet.error(row.number, titles[1], fault)
        empty = row.at(positions[2]) == ""
        value = np.nan if empty else _amount(sheet, numbers, row, positions[2], titles[2])
        entries[pair] = row.number, value
    check_size(len(axes[0]), len(axes[1]))
    for title, axis in zip(titles, axes, strict=False):
        spellings: dict[str, str] = {}
        for label in axis:
            bare = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
            if (other := spellings.setdefault(bare, label)) != label:
                warn(
                    f"{sheet.path}, column {title!r}: {other!r} and {label!r} are read as two "
                    "identifiers. If they are one, spell them alike.",
                    InputWarning,
                )
    values = np.full((len(axes[0]), len(axes[1])), np.nan)
    values[tuple(np.array(list(entries)).T)] = [value for _, value in entries.values()]
    return Matrix(sheet.path, values, list(axes[0]), list(axes[1]))


def read_history(
    path: str | Path, sites: Sequence[str] | None = None, **dialect: Any
) -> dict[str, list[float]]:
    """A column of 0 and 1 for each site, as `estimate_failure` and `Scenarios.from_history` take.

    Without `sites`, every column but the first, which names the period, is a site.
    """
    sheet = read_sheet(path, Dialect(**dialect))
    header, rows = _header_and_rows(sheet)
    cells = [(cell, header.number, n) for n, cell in enumerate(header.cells, 1) if cell != ""]
    labels = respelled(distinct_labels(sheet, cells), sites or ())
    position = {label: n - 1 for label, (_, _, n) in zip(labels, cells, strict=True)}
    sites = [label for label, n in position.items() if n] if sites is None else sites
    if absent := [repr(site) for site in sites if site not in position]:
        raise sheet.error(
            header.number, None, f"there is no column for the site {some(absent)}. Add it."
        )
    numbers = Numbers(sheet, (row.at(position[site]) for row in rows for site in sites))

    def outage(row: Row, site: str) -> float:
        cell = row.at(position[site])
        value = _YES_OR_NO.get(str(cell).casefold())
        value = numbers.read(cell, row.number, site) if value is None else value
        if value not in (0, 1):
            raise sheet.error(
                row.number, site, f"{value:g} is no outage. Use 1 for down, 0 for up."
            )
        return value

    return {site: [outage(row, site) for row in rows] for site in sites}
