"""The rows of a table of pairs as one flat list, and its columns as labels or as numbers.

Clean columns are converted in bulk. Cells are read one by one only where that fails.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays.types import Floats, Indices
from ..errors import InputWarning, warn
from .cells import Cell, as_label, cleaned
from .numbers import Numbers, is_number, marks_in
from .sheet import Row, Sheet
from .table import check_width, is_remark, is_total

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
    "null",
    "inf",
    "+inf",
    "infinity",
    "\u221e",
}
_BIG_M = {"m", "big m", "bigm"}  # among numbers only, since it may as well name a site
_AS_NAN = {
    spelling: "nan" for word in _NO_WAY | _BIG_M for spelling in (word, word.upper(), word.title())
}
_SAMPLE = 500


def forbids(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _NO_WAY


def _is_no_number(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _NO_WAY | _BIG_M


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


Labels = tuple[list[str], Indices]
"""The distinct labels of a column, and which of them each row has."""


@dataclass(frozen=True)
class Body:
    sheet: Sheet
    rows: list[Row]
    """Those before the sheet's bulk, and those after it."""
    width: int

    @cached_property
    def _ends(self) -> tuple[list[Row], list[Row]]:
        first = self.sheet.bulk.first_number if self.sheet.bulk else 0
        return [r for r in self.rows if r.number < first], [
            r for r in self.rows if r.number >= first
        ]

    @cached_property
    def row_numbers(self) -> Indices:
        head, tail = (np.array([row.number for row in rows], dtype=int) for rows in self._ends)
        bulk = self.sheet.bulk
        return (
            np.concatenate([head, bulk.first_number + np.arange(len(bulk.lines)), tail])
            if bulk
            else tail
        )

    @cached_property
    def cells(self) -> list[Cell]:
        head, tail = (
            [cell for row in rows for cell in (row.cells + [""] * self.width)[: self.width]]
            for rows in self._ends
        )
        return head + (self.sheet.bulk.cells if self.sheet.bulk else []) + tail

    def read(
        self, labelled: Sequence[int], positions: Sequence[int], titles: Sequence[str]
    ) -> tuple[list[Labels], Floats]:
        """Columns of labels, and rows by columns of numbers: NaN where a cell forbids its pair."""
        codes = [_numbering() for _ in labelled]
        table = self._by_numpy(dict(zip(labelled, codes, strict=True)), positions)
        if table is None:
            codes = [_numbering() for _ in labelled]
            typed = [
                list(map(code.__getitem__, self.column(n)))
                for n, code in zip(labelled, codes, strict=True)
            ]
            return list(map(_merged, codes, typed)), self._amounts(positions, titles)
        return list(map(_merged, codes, table.T[: len(codes)])), table[:, len(codes) :]

    def _by_numpy(
        self, codes: dict[int, dict[Cell, float]], positions: Sequence[int]
    ) -> Floats | None:
        """For a long file of nothing but plain numbers, with a point as their decimal mark."""
        sheet, columns = self.sheet, [*codes, *positions]
        if sheet.bulk is None or sheet.decimal == "," or sheet.delimiter == ";":
            return None
        converters: Any = {n: code.__getitem__ for n, code in codes.items()}

        def plainly(rows: list[Row]) -> Floats:
            cells = [[converters.get(n, float)(row.at(n)) for n in columns] for row in rows]
            return np.reshape(cells, (-1, len(columns)))

        options: Any = {
            "delimiter": sheet.delimiter,
            "quotechar": '"',
            "comments": None,
            "ndmin": 2,
        }
        try:
            head = plainly(self._ends[0])
            middle = np.loadtxt(
                sheet.bulk.lines, usecols=columns, converters=converters, encoding=None, **options
            )
            table = np.vstack([head, middle, plainly(self._ends[1])])
        except ValueError:
            return None
        return (
            table
            if len(table) == len(self.row_numbers) and np.all((table >= 0) & (table < np.inf))
            else None
        )

    def column(self, position: int) -> list[Cell]:
        return self.cells[position :: self.width]

    def _amounts(self, positions: Sequence[int], titles: Sequence[str]) -> Floats:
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


def _numbering() -> dict[Cell, float]:
    """Numbers each new cell that is looked up. Floats go into numpy's table without conversion."""
    return defaultdict(itertools.count(0.0).__next__)


def _merged(code: dict[Cell, float], typed: Any) -> Labels:
    """Cells that differ only in blanks and the like are one label."""
    labels: dict[str, int] = {}
    same = [labels.setdefault(as_label(cleaned(cell)), len(labels)) for cell in code]
    return list(labels), np.array(same)[np.asarray(typed).astype(int)]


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
            if not all(map(_is_no_number, map(cleaned, {cells[n] for n in odd.tolist()}))):
                return None
            values[odd] = math.nan
            return values
    return None


def _one_by_one(sheet: Sheet, cells: list[Cell], place: Callable[[int], tuple[int, str]]) -> Floats:
    first_seen = dict(zip(reversed(cells), range(len(cells) - 1, -1, -1), strict=True))
    numbers = Numbers(sheet, map(cleaned, first_seen))
    value = {
        cell: math.nan if _is_no_number(cleaned(cell)) else numbers.read(cleaned(cell), *place(n))
        for cell, n in sorted(first_seen.items(), key=lambda pair: pair[1])
    }
    return np.fromiter(map(value.__getitem__, cells), float, len(cells))
