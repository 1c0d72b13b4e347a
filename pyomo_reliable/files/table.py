"""A table under a header, and its columns as amounts, probabilities or degrees."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays.types import Floats, Mask
from ..errors import InputWarning, ReliableLocationError, some, warn
from .cells import Cell, as_label
from .columns import TEXT_ROLES, find_header
from .headers import parsed, simplified
from .numbers import Numbers, is_number, is_percentage, marks_by_style, marks_in
from .sheet import Row, Sheet

_PLACE = ("latitude", "longitude", "x", "y")


def is_remark(row: Row, header: Row) -> bool:
    """A comment line, or the header again as in files that were joined."""
    comment = row.filled == 1 and str(row.at(0)).startswith(("#", "```"))
    return comment or row.cells == header.cells


def is_total(label: Cell) -> bool:
    return bool(re.fullmatch(r"(grand )?(totals?|sum):?", as_label(label), re.IGNORECASE))


def check_width(sheet: Sheet, row: Row, width: int) -> None:
    if sheet.delimiter is not None and len(row.cells) > width:
        raise sheet.error(
            row.number,
            width + 1,
            f"the row has {len(row.cells)} cells, but the header has {width}. Put quotation marks "
            f"around any value that holds a {sheet.delimiter!r}, or give the column a header.",
        )


def distinct_labels(sheet: Sheet, cells: Sequence[tuple[Cell, int, object]]) -> list[str]:
    """Identifiers from (cell, row, column), which must be present and differ."""
    first_seen: dict[str, tuple[int, object]] = {}
    for cell, row, column in cells:
        label = as_label(cell)
        if not label:
            raise sheet.error(
                row, column, f"the identifier is empty. Fill it in, or {sheet.leaving_out(row)}."
            )
        if label in first_seen:
            earlier_row, earlier_column = first_seen[label]
            where = f"row {earlier_row}" if earlier_row != row else f"column {earlier_column}"
            raise sheet.error(
                row, column, f"the identifier {label!r} is a duplicate of {where}. Rename one."
            )
        first_seen[label] = row, column
    return list(first_seen)


class Table:
    def __init__(self, sheet: Sheet, named: Mapping[str, str]) -> None:
        self.sheet, self._named = sheet.with_points_split(), named
        position, self._columns = find_header(self.sheet, named)
        self.header = self.sheet.rows[position]
        self._rows = self._data_rows(self.sheet.rows[position + 1 :])
        if not self._rows:
            raise sheet.error(
                self.header.number, None, "there are no rows under the header. Add some."
            )
        for row in self._rows:
            check_width(sheet, row, len(self.header.cells))
        self.notes: list[str] = []

    def _labels(self, column: int) -> list[str]:
        return [as_label(row.at(column)) for row in self._rows]

    def _data_rows(self, rows: list[Row]) -> list[Row]:
        rows = [row for row in rows if not is_remark(row, self.header)]
        place = [self._columns[role] for role in _PLACE if role in self._columns]
        name = self._columns.get("id", 0)

        def is_aside(position: int) -> bool:
            row = rows[position]
            placeless = all(row.at(column) == "" for column in place)
            if position == 0:  # parameters or units under the header
                return bool(place) and placeless and row.at(name) == ""
            apart = row.number > rows[-2].number + 1 or ": " in as_label(row.at(0))
            return (
                is_total(row.at(name))
                or is_total(row.at(0))
                or (row.filled == 1 and apart and len(self._columns) > 1)
            )

        for position in (0, -1):
            while len(rows) > 1 and is_aside(position):
                warn(
                    f"{self.sheet.path}, row {rows.pop(position).number}: left out, as it is no "
                    "site or customer.",
                    InputWarning,
                )
        return rows

    def has(self, role: str) -> bool:
        return role in self._columns

    def title(self, role: str) -> str:
        return as_label(self.header.at(self._columns[role]))

    @property
    def roles(self) -> dict[str, str]:
        return {
            role: self.title(role) for role in sorted(self._columns, key=self._columns.__getitem__)
        }

    @property
    def unused(self) -> list[str]:
        cells = enumerate(self.header.cells)
        return [
            as_label(cell) for n, cell in cells if cell != "" and n not in self._columns.values()
        ]

    @property
    def unused_numbers(self) -> list[str]:
        """Those of the unused columns that hold numbers, and were not left out on purpose."""
        ignored, titles = (
            set(map(simplified, self.sheet.ignored)),
            list(map(as_label, self.header.cells)),
        )
        unused = [title for title in self.unused if simplified(title) not in ignored]
        return [t for t in unused if any(is_number(row.at(titles.index(t))) for row in self._rows)]

    def missing(self, role: str, otherwise: str) -> ReliableLocationError:
        titles = some((repr(as_label(cell)) for cell in self.header.cells), 10)
        return self.sheet.error(
            self.header.number,
            None,
            f"none of {titles} is recognised as the {role}. Name its column with --column "
            f"{role}=HEADER, or {otherwise}.",
        )

    def _cells(self, role: str) -> list[tuple[Row, Cell]]:
        return [(row, row.at(self._columns[role])) for row in self._rows]

    def refuse(self, role: str, wrong: Mask, fault: str) -> None:
        if wrong.any():
            raise self.fault(role, wrong, fault)

    def fault(self, role: str, wrong: Mask, fault: str) -> ReliableLocationError:
        row, cell = self._cells(role)[int(wrong.argmax())]
        return self.sheet.error(row.number, self.title(role), f"{as_label(cell)} {fault}")

    def texts(self, role: str) -> list[str]:
        return self._labels(self._columns[role])

    @cached_property
    def _marks(self) -> dict[str, set[str]]:
        """The decimal marks of each column: by itself, else by the amounts, else by the places."""
        roles = [role for role in self._columns if role not in TEXT_ROLES]
        own = {
            role: (marks_in if role in _PLACE else marks_by_style)(
                [c for _, c in self._cells(role)]
            )
            for role in roles
        }
        amounts, places = (
            set().union(*(own[r] for r in roles if (r in _PLACE) == is_place))
            for is_place in (False, True)
        )
        if self.sheet.delimiter == ";" and not (amounts or self.sheet.decimal):
            amounts = places if not self._has_round_thousands(roles) else set()
        else:
            amounts = amounts or places
        return {r: own[r] or (places if r in _PLACE else set()) or amounts for r in roles}

    def _has_round_thousands(self, roles: list[str]) -> bool:
        """Such as 9.000. Places are often pasted from elsewhere, so their points settle nothing."""
        cells = (cell for role in roles if role not in _PLACE for _, cell in self._cells(role))
        return any(re.fullmatch(r"[1-9]\d{0,2}\.\d00", str(cell)) for cell in cells)

    def numbers(self, role: str, cells: list[tuple[Row, Cell]] | None = None) -> Floats:
        cells, title, sheet = cells or self._cells(role), self.title(role), self.sheet
        if role in ("latitude", "longitude"):  # degrees have no thousands
            used = {mark for mark in ".," if any(mark in str(cell) for _, cell in cells)}
            sheet = replace(sheet, decimal=min(used)) if len(used) == 1 else sheet
        numbers = Numbers(sheet, (cell for _, cell in cells), self._marks[role])
        return np.array([numbers.read(cell, row.number, title) for row, cell in cells])

    def amounts(self, role: str) -> Floats:
        values, title = self.numbers(role), self.title(role)
        self.refuse(role, values < 0, "is negative. Give a number from 0 up.")
        if (scale := parsed(title).scale) != 1:
            self.notes.append(f"{self.sheet.path}: {title!r} is multiplied by {scale:,.10g}.")
        return values * scale

    def probabilities(self, role: str = "failure") -> Floats:
        values = self.amounts(role)
        bare = np.array([not is_percentage(cell) for _, cell in self._cells(role)]) & (values > 0)
        if bare.any() and re.search("%|percent|pct", self.title(role), re.IGNORECASE):
            self.refuse(
                role,
                bare & (values[bare].max() <= 1),
                "could be a probability or, as the header says, a percentage. Write it with its % "
                "sign, or take the % out of the header.",
            )
            values = np.where(bare, values / 100, values)
        self.refuse(role, values > 1, "is no probability. For a percentage, add the % sign.")
        return values

    def degrees(self, role: str, hemispheres: str) -> Floats:
        cells, signs = [], []
        for row, cell in self._cells(role):
            marked = isinstance(cell, str) and re.fullmatch(
                rf"(.*\d)\s*°?\s*([{hemispheres}]?)", cell
            )
            cells.append((row, marked[1] if marked else cell))
            signs.append(-1.0 if marked and marked[2] == hemispheres[1] else 1.0)
        values = self.numbers(role, cells)
        return np.where(np.array(signs) < 0, -np.abs(values), values)
