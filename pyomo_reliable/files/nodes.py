"""A table with a row for each site or customer."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays.types import Floats, Mask
from ..disruption.hazard import great_circle
from ..errors import InputWarning, ReliableLocationError, some, warn
from .cells import Cell, as_label
from .columns import find_header
from .numbers import Numbers, is_percentage, marks_in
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


class NodeTable:
    def __init__(self, sheet: Sheet, named: Mapping[str, str]) -> None:
        self.sheet = sheet
        position, self._columns = find_header(sheet, named)
        self.header = sheet.rows[position]
        self._rows = self._data_rows(sheet.rows[position + 1 :])
        if not self._rows:
            raise sheet.error(
                self.header.number, None, "there are no rows under the header. Add some."
            )
        for row in self._rows:
            check_width(sheet, row, len(self.header.cells))
        if not self.has("id") and 0 not in self._columns.values() and self._rows[0].at(0) != "":
            self._columns["id"] = 0
        self.ids = [str(number) for number in range(1, len(self._rows) + 1)]
        if self.has("id"):
            self.ids = distinct_labels(
                sheet, [(cell, row.number, self.title("id")) for row, cell in self._cells("id")]
            )
        numeric = [role for role in self._columns if role not in ("id", "region")]
        self._marks = marks_in(cell for role in numeric for _, cell in self._cells(role))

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
            return is_total(row.at(name)) or (row.filled == 1 and apart and len(self._columns) > 1)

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
    def unused(self) -> list[str]:
        cells = enumerate(self.header.cells)
        return [
            as_label(cell) for n, cell in cells if cell != "" and n not in self._columns.values()
        ]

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

    def _refuse(self, role: str, wrong: Mask, fault: str) -> None:
        if wrong.any():
            row, cell = self._cells(role)[int(wrong.argmax())]
            raise self.sheet.error(row.number, self.title(role), f"{as_label(cell)} {fault}")

    def _numbers(self, role: str, cells: list[tuple[Row, Cell]] | None = None) -> Floats:
        cells, title = cells or self._cells(role), self.title(role)
        numbers = Numbers(self.sheet, (cell for _, cell in cells), self._marks)
        return np.array([numbers.read(cell, row.number, title) for row, cell in cells])

    def amounts(self, role: str) -> Floats:
        values = self._numbers(role)
        self._refuse(role, values < 0, "is negative. Give a number from 0 up.")
        return values

    def regions(self) -> dict[str, str]:
        labels = [as_label(cell) for _, cell in self._cells("region")]
        self._refuse("region", np.array(labels) == "", "is empty. Give every site its region.")
        return dict(zip(self.ids, labels, strict=True))

    def probabilities(self) -> Floats:
        values = self.amounts("failure")
        bare = np.array([not is_percentage(cell) for _, cell in self._cells("failure")]) & (
            values > 0
        )
        if bare.any() and re.search("%|percent|pct", self.title("failure"), re.IGNORECASE):
            self._refuse(
                "failure",
                bare & (values[bare].max() <= 1),
                "could be a probability or, as the header says, a percentage. Write it with its % "
                "sign, or take the % out of the header.",
            )
            values = np.where(bare, values / 100, values)
        self._refuse("failure", values > 1, "is no probability. For a percentage, add the % sign.")
        return values

    def _degrees(self, role: str, hemispheres: str) -> Floats:
        cells, signs = [], []
        for row, cell in self._cells(role):
            marked = isinstance(cell, str) and re.fullmatch(
                rf"(.*\d)\s*°?\s*([{hemispheres}]?)", cell
            )
            cells.append((row, marked[1] if marked else cell))
            signs.append(-1.0 if marked and marked[2] == hemispheres[1] else 1.0)
        values = self._numbers(role, cells)
        return np.where(np.array(signs) < 0, -np.abs(values), values)

    def positions(self, west_positive: bool, trusted: bool) -> tuple[Floats, bool] | None:
        """(latitude, longitude) and True, or (x, y) and False, or None if the table has neither."""
        if not (self.has("latitude") and self.has("longitude")):
            planar = self.has("x") and self.has("y")
            return (
                (np.column_stack([self._numbers("x"), self._numbers("y")]), False)
                if planar
                else None
            )
        latitude, longitude = self._degrees("latitude", "NS"), self._degrees("longitude", "EW")
        self._refuse(
            "latitude",
            np.abs(latitude) > 90,
            "is outside -90 to 90. Check whether latitude and longitude are swapped; for planar "
            "coordinates, call the columns x and y.",
        )
        self._refuse("longitude", np.abs(longitude) > 180, "is outside -180 to 180. Correct it.")
        places = np.column_stack([latitude, longitude])
        if not trusted:
            self._refuse(
                "latitude",
                _look_swapped(places),
                "looks swapped with its longitude: the place is far from all others, and among "
                "them the other way round. Swap them, or pass --trust-coordinates.",
            )
        return places * [1, -1 if west_positive else 1], True


def _look_swapped(places: Floats) -> Mask:
    middle = np.median(places, axis=0)
    away = great_circle(places, middle)[:, 0]
    turned = great_circle(np.clip(places[:, ::-1], (-90, -180), (90, 180)), middle)[:, 0]
    usual = float(np.median(away))
    return (
        (len(places) >= 3)
        & (away > max(4 * usual, 1000))
        & (turned < np.minimum(3 * usual, away / 4))
    )
