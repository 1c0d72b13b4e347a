"""Splitting CSV and TSV text into cells."""

from __future__ import annotations

import csv
import io
import re
from pathlib import Path
from typing import Any

from pyomo.common.gc_manager import PauseGC

from ..errors import ReliableLocationError
from ..models.inputs import check_size

_DELIMITERS = "\t;|,"
_WIDEST_LONG_TABLE = 20


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def with_delimiter(text: str) -> tuple[str, str]:
    """The text, less any line `sep=;`, and its delimiter."""
    if declared := re.match(r'"?sep=(.)"?\n', text):
        return text[declared.end() - 1 :], declared[1]

    def rows_split(delimiter: str) -> int:
        try:
            return sum(len(row) > 1 for row in _reader(text[:100_000], delimiter))
        except csv.Error:
            return 0

    # A comma may also be a decimal mark, so it must win outright, by more than title rows can give.
    scores = {delimiter: rows_split(delimiter) for delimiter in _DELIMITERS}
    enough = max(1, max(scores.values()) * 0.6)
    return text, next((d for d in _DELIMITERS if scores[d] >= enough), ",")


def check_cell_count(text: str, delimiter: str) -> None:
    """Of a wide table, before its cells are made."""
    lines = text.count("\n")
    width = text.count(delimiter) // max(lines, 1)
    if width > _WIDEST_LONG_TABLE:
        check_size(lines - 1, width)


def rows_of(text: str, delimiter: str, path: str | Path) -> list[list[Any]]:
    rows: list[list[Any]] = []
    try:
        with PauseGC():
            rows.extend(_reader(text, delimiter))
    except csv.Error as error:
        raise ReliableLocationError(
            f"{path}, row {len(rows) + 1}: {error}. Look for a quotation mark that is not closed."
        ) from None
    return rows


def common_width(text: str, delimiter: str, path: str | Path) -> int | None:
    """If every line is one row, and all have the same number of cells."""
    if not delimiter.isascii():
        return None
    # With all but these marks gone, most files are one short line over and over.
    others = bytes(set(range(256)) - set(f'{delimiter}"\n'.encode()))
    marks = text.encode(errors="replace").translate(None, others) + b"\n"
    first = marks[: marks.index(b"\n") + 1]
    shapes = {first} if marks == first * (len(marks) // len(first)) else set(marks.splitlines())
    width = len(rows_of(text[: text.index("\n") + 1], delimiter, path)[0])
    alike = all(shape.count(ord(delimiter)) + 1 == width for shape in shapes)
    return width if alike and not any(shape.count(b'"') % 2 for shape in shapes) else None
