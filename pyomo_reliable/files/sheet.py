"""The cells of a CSV, TSV, xlsx or xls file, and where each one came from."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import ReliableLocationError, some
from . import delimited, geometry, workbook
from .cells import Cell, cleaned
from .text import decode, read_bytes

_ENDS = 60  # rows at each end of a long file, where titles, totals and remarks are


class Row(NamedTuple):
    number: int
    cells: list[Cell]

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")


@dataclass(frozen=True)
class Dialect:
    """What a file cannot always say about itself."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    skip_rows: tuple[int, ...] | None = ()
    """None for a file that --skip-rows does not apply to."""
    ignored: tuple[str, ...] = ()
    """Headers of columns to leave out."""


@dataclass(frozen=True)
class Bulk:
    """The middle of a long file: lines of one width, as they were typed."""

    first_number: int
    width: int
    lines: list[str]
    text: str
    """The lines, joined."""
    delimiter: str

    @cached_property
    def cells(self) -> list[Any]:
        """Row after row."""
        return [cell for row in delimited.rows_of(self.text, self.delimiter, "") for cell in row]


@dataclass(frozen=True)
class Sheet:
    """The rows that are not blank."""

    path: str
    rows: list[Row]
    delimiter: str | None
    decimal: str | None
    skippable: bool
    bulk: Bulk | None = None
    """Rows that are not among `rows`. Only a reader that asks for it gets any."""
    ignored: tuple[str, ...] = ()

    def row_by_row(self) -> Sheet:
        if self.bulk is None:
            return self
        rows = delimited.rows_of(self.bulk.text, self.bulk.delimiter, self.path)
        middle = _kept(enumerate(rows, self.bulk.first_number))
        return replace(self, rows=sorted(self.rows + middle), bulk=None)

    def with_points_split(self) -> Sheet:
        cells = geometry.with_points_split([row.cells for row in self.rows])
        return replace(self, rows=[Row(r.number, c) for r, c in zip(self.rows, cells, strict=True)])

    def leaving_out(self, row: int) -> str:
        return f"leave the row out with --skip-rows {row}" if self.skippable else "delete the row"

    def error(self, row: int | None, column: Any, fault: str) -> ReliableLocationError:
        place = [
            self.path,
            *[f"row {row}"] * bool(row),
            *[f"column {column!r}"] * (column is not None),
        ]
        return ReliableLocationError(f"{', '.join(place)}: {fault}")


def split_name(path: str | Path) -> tuple[str, str | None]:
    """`book.xlsx:Sheet` as the file and the sheet."""
    named = re.fullmatch(r"(.*?\.xls[xm]?):(.+)", str(path), re.IGNORECASE)
    return (named[1], named[2]) if named and not os.path.exists(path) else (str(path), None)


def read_sheet(path: str | Path, dialect: Dialect, in_bulk: bool = False) -> Sheet:
    file, name = split_name(path)
    data, delimiter, bulk = read_bytes(file), None, None
    if workbook.is_workbook(data):
        rows = _of_workbook(workbook.sheets_of(data, file), file, name or dialect.sheet)
    elif (
        places := geometry.rows_of(text := decode(data, path, dialect.encoding), path)
    ) is not None:
        rows, dialect = _kept(enumerate(places, 1)), replace(dialect, decimal=".")
    else:
        text, delimiter = delimited.with_delimiter(text)
        delimited.check_cell_count(text, delimiter)
        ends = _ends_and_bulk(text, delimiter, path) if in_bulk and not dialect.skip_rows else None
        rows, bulk = ends or (_kept(enumerate(delimited.rows_of(text, delimiter, path), 1)), None)
    rows = [row for row in rows if row.number not in (dialect.skip_rows or ())]
    if len(rows) < 2:
        raise ReliableLocationError(
            f"{path} has no rows, so there is no table. It needs a header row, then data."
        )
    rows = rows if bulk else _moved_left(rows)
    can_skip = dialect.skip_rows is not None
    return Sheet(str(path), rows, delimiter, dialect.decimal, can_skip, bulk, dialect.ignored)


def _kept(numbered: Iterable[tuple[int, list[Any]]]) -> list[Row]:
    rows = []
    for number, cells in numbered:
        kept = list(map(cleaned, cells))
        while kept and kept[-1] == "":
            kept.pop()
        if kept:
            rows.append(Row(number, kept))
    return rows


def _moved_left(rows: list[Row]) -> list[Row]:
    """A table may start away from the first column, under a title that does not."""
    starts = (next(n for n, c in enumerate(row.cells) if c != "") for row in rows if row.filled > 1)
    margin = min(starts, default=0)
    return [Row(n, cells[margin:]) for n, cells in rows if cells[margin:]] if margin else rows


def is_table(rows: list[Row]) -> bool:
    return sum(row.filled > 1 for row in rows) > 1


def tables_of(sheets: workbook.Sheets, file: str) -> dict[str, Sheet]:
    found = {name: _moved_left(_kept(enumerate(rows(), 1))) for name, rows in sheets.items()}
    tables = {name: rows for name, rows in found.items() if is_table(rows)}
    return {name: Sheet(f"{file}:{name}", rows, None, None, False) for name, rows in tables.items()}


def _of_workbook(sheets: workbook.Sheets, file: str, name: str | None) -> list[Row]:
    if name is None:
        each = (_kept(enumerate(rows(), 1)) for rows in sheets.values())
        return next(filter(is_table, each), [])
    spelled = name if name in sheets else {n.casefold(): n for n in sheets}.get(name.casefold())
    if spelled is None:
        raise ReliableLocationError(
            f"{file}: there is no sheet {name!r}. Choose from {some(map(repr, sheets))}."
        )
    return _kept(enumerate(sheets[spelled](), 1))


def starts_a_line(start: str, text: str) -> bool:
    return text.startswith(start) or f"\n{start}" in text


def _ends_and_bulk(text: str, delimiter: str, path: str | Path) -> tuple[list[Row], Bulk] | None:
    lines = text.split("\n")
    ends = min(_ENDS, max(8, len(lines) // 200))
    head, middle, tail = lines[:ends], lines[ends:-ends], lines[-ends:]
    if len(middle) < _ENDS or any(line.count('"') % 2 for line in head + tail):
        return None
    body = text[sum(map(len, head)) + ends : -sum(map(len, tail)) - ends]
    width = delimited.common_width(body, delimiter, path)
    if not width or starts_a_line(delimiter, body):
        return None
    first, last = (delimited.rows_of("\n".join(part), delimiter, path) for part in (head, tail))
    rows = _kept([*enumerate(first, 1), *enumerate(last, len(lines) - ends + 1)])
    return rows, Bulk(ends + 1, width, middle, body, delimiter)
