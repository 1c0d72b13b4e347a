"""The rows of a table of pairs as one flat list, and its columns as labels or as numbers.

Clean columns are converted in bulk. Cells are read one by one only where that fails.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays.types import Floats, Indices
from ..errors import InputWarning, warn
from .cells import Cell, as_label, cleaned
from .nodes import check_width, is_remark, is_total
from .numbers import Numbers, is_number, marks_in
from .sheet import Row, Sheet

_NO_WAY = {
    "",
    "-",
    "--",
    "\u2013",
    "\u2014",
    "n/a",
    "na",
    "#n/a",
    "nan",
    "inf",
    "+inf",
    "infinity",
    "\u221e",
}
_AS_NAN = {spelling: "nan" for word in _NO_WAY for spelling in (word, word.upper(), word.title())}
_SAMPLE = 2000


def forbids(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _NO_WAY


def is_text(cell: Cell) -> bool:
    return not is_number(cell) and not forbids(cell)


def header_and_rows(sheet: Sheet, spare: int = 0) -> tuple[Row, list[Row]]:
    """Title rows are narrower than the table. A row may be `spare` cells wider than the header."""
    widest = max(row.filled for row in sheet.rows[:50])
    position = next(
        (n for n, row in enumerate(sheet.rows) if row.filled >= widest - 1 and len(row.cells) > 1),
        0,
    )
    header = sheet.rows[position]
    is_data = not any(map(is_text, header.cells)) and header.at(0) != ""
    rows = [
        row
        for row in sheet.rows[position + 1 :]
        if not is_remark(row, header) or (is_data and row.cells == header.cells)
    ]
    if not rows or len(header.cells) < 2:
        raise sheet.error(header.number, None, "there is no table of pairs. Add a header and rows.")
    for row in rows:
        check_width(sheet, row, len(header.cells) + spare)
    if len(rows) > 1 and is_total(rows[-1].at(0)):
        warn(f"{sheet.path}, row {rows.pop().number}: left out, as it is a total.", InputWarning)
    return header, rows


@dataclass(frozen=True)
class Body:
    sheet: Sheet
    row_numbers: Indices
    width: int
    cells: list[Cell]

    @classmethod
    def of(cls, sheet: Sheet, rows: list[Row], width: int) -> Body:
        def flat(rows: list[Row]) -> list[Cell]:
            return [cell for row in rows for cell in (row.cells + [""] * width)[:width]]

        first, _, middle = sheet.bulk or (0, width, [])
        head, tail = [r for r in rows if r.number < first], [r for r in rows if r.number >= first]
        numbers: list[Any] = [
            [r.number for r in head],
            first + np.arange(len(middle) // width),
            [r.number for r in tail],
        ]
        cells = flat(head)
        cells += middle
        cells += flat(tail)
        return cls(sheet, np.concatenate(numbers).astype(int), width, cells)

    def column(self, position: int) -> list[Cell]:
        return self.cells[position :: self.width]

    def labels(self, position: int) -> tuple[list[str], Indices]:
        """The distinct labels of a column, and which of them each row has."""
        column = self.column(position)
        labels: dict[str, int] = {}
        code = {
            cell: labels.setdefault(as_label(cleaned(cell)), len(labels))
            for cell in dict.fromkeys(column)
        }
        return list(labels), np.fromiter(map(code.__getitem__, column), np.intp, len(column))

    def amounts(self, positions: Sequence[int], titles: Sequence[str]) -> Floats:
        """Rows by these columns. NaN is where a cell is empty, or forbids its pair."""
        count = len(positions)
        cells: list[Cell] = [""] * (count * len(self.row_numbers))
        if count > 1 and list(positions) == list(range(self.width - count, self.width)):
            cells = self.cells.copy()
            for dropped in range(self.width - count):
                del cells[:: self.width - dropped]
        else:
            for n, position in enumerate(positions):
                cells[n::count] = self.column(position)

        def place(n: int) -> tuple[int, str]:
            return int(self.row_numbers[n // count]), titles[n % count]

        values = _in_bulk(self.sheet, cells)
        values = _one_by_one(self.sheet, cells, place) if values is None else values
        for n in np.flatnonzero(values < 0)[:1].tolist():
            fault = f"{values[n]:g} is negative. To forbid a pair, leave its cell empty."
            raise self.sheet.error(*place(n), fault)
        return values.reshape(-1, count)


def _in_bulk(sheet: Sheet, cells: list[Any]) -> Floats | None:
    """Python's `float` reads a point as the decimal mark, so that must be beyond doubt."""
    marks = marks_in(cells[:_SAMPLE])
    mark = sheet.decimal or (min(marks) if len(marks) == 1 else None)
    if sheet.delimiter is not None and (mark == "," or (mark is None and sheet.delimiter == ";")):
        text = "\n".join(cells)
        if "." in text or (mark is None and "," in text) or text.count("\n") >= len(cells):
            return None
        cells = text.replace(",", ".").split("\n")
    elif mark == ",":
        return None
    words: Any
    for words in (cells, map(_AS_NAN.get, cells, cells)):
        with contextlib.suppress(ValueError):
            values = np.fromiter(map(float, words), float, len(cells))
            odd = np.flatnonzero(~np.isfinite(values))
            if not all(map(forbids, map(cleaned, {cells[n] for n in odd.tolist()}))):
                return None
            values[odd] = math.nan
            return values
    return None


def _one_by_one(sheet: Sheet, cells: list[Cell], place: Callable[[int], tuple[int, str]]) -> Floats:
    first_seen = dict(zip(reversed(cells), range(len(cells) - 1, -1, -1), strict=True))
    numbers = Numbers(sheet, map(cleaned, first_seen))
    value = {
        cell: math.nan if forbids(cleaned(cell)) else numbers.read(cleaned(cell), *place(n))
        for cell, n in sorted(first_seen.items(), key=lambda pair: pair[1])
    }
    return np.fromiter(map(value.__getitem__, cells), float, len(cells))
