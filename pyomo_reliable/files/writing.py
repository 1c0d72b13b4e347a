"""Writing tables as CSV or as a workbook, in which the users' text stays text."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..errors import require
from .text import replacing

Table = Sequence[Sequence[object]]
"""A header, and then the rows."""
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def rounded(value: float) -> float:
    """Without the last digits that only arithmetic leaves, and without the sign of a zero."""
    return float(f"{value:.12g}") + 0.0


def for_json(content: Any) -> Any:
    """Rounded, and with None for what is unknown or infinite."""
    if isinstance(content, dict):
        return {key: for_json(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [for_json(value) for value in content]
    if isinstance(content, float):
        return rounded(content) if math.isfinite(content) else None
    return content


def _plain(cell: object) -> object:
    if isinstance(cell, list):
        return "; ".join(map(str, cell))
    if isinstance(cell, float):
        return rounded(cell) if math.isfinite(cell) else None if math.isnan(cell) else str(cell)
    if isinstance(cell, int) and abs(cell) >= 10**15:  # a spreadsheet would round it
        return str(cell)
    return cell if cell is None or isinstance(cell, int | float) else str(cell)


def write_csv(tables: Mapping[Path, Table]) -> None:
    """All of the files, or none."""

    def inert(cell: object) -> object:
        """A spreadsheet would run text that starts like a formula."""
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell

    with ExitStack() as drafts:
        for path, rows in tables.items():
            draft = drafts.enter_context(replacing(path))
            with draft.open("w", newline="", encoding="utf-8-sig") as file:
                csv.writer(file).writerows([inert(_plain(cell)) for cell in row] for row in rows)


def write_workbook(path: str | Path, tables: Mapping[str, Table]) -> None:
    openpyxl = require("openpyxl", "excel")
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in tables.items():
        sheet = book.create_sheet(name.capitalize())
        for r, row in enumerate(rows, 1):
            for c, value in enumerate(map(_plain, row), 1):
                is_text = isinstance(value, str)
                cell = sheet.cell(r, c, _NOT_IN_XML.sub(" ", str(value)) if is_text else value)
                if is_text:
                    cell.data_type, cell.number_format = "s", "@"
        for cell, column in zip(sheet[1], zip(*rows[:200], strict=True), strict=True):
            cell.font = openpyxl.styles.Font(bold=True)
            longest = max(12 if isinstance(v, float) else len(str(_plain(v))) for v in column)
            sheet.column_dimensions[cell.column_letter].width = min(longest + 2, 50)
        sheet.freeze_panes = "A2"
    with replacing(path) as draft:
        book.save(draft)
