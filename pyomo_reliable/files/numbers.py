"""Numbers as people type them. Whether `,` or `.` is the decimal mark is settled by evidence."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable

from .cells import Cell, Percent
from .sheet import Sheet
from .workbook import UNCALCULATED

_CURRENCY = re.compile(r"^(?:USD|EUR|GBP|CHF|JPY|CAD|AUD|US|R)|(?:USD|EUR|GBP|CHF|JPY|CAD|AUD)$")
_NUMBER = re.compile(r"([+-]?)([\d.,' ]*\d[.,]?)([eE][+-]?\d+)?(%?)")
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_OTHER = {".": ",", ",": "."}


def _parts(text: str) -> tuple[str, ...] | None:
    """The sign, digits, exponent and percent sign."""
    if not (text.isascii() and text[-1:].isdigit() and text[0].isdigit()):
        text = unicodedata.normalize("NFKC", text).translate(
            {0x2212: "-", 0x2013: "-", 0x2019: "'"}
        )
        text = "".join(c for c in text.lstrip("'") if unicodedata.category(c) != "Sc").strip()
        text = re.sub(r"^([+-]) +| +(%)$", r"\1\2", _CURRENCY.sub("", text).strip())
        if text.startswith("(") and text.endswith(")"):
            text = "-" + text[1:-1].strip()
    found = _NUMBER.fullmatch(text)
    return found.groups("") if found else None


def _decimal_mark(cell: Cell) -> str | None:
    """The decimal mark that this one cell proves, if any."""
    if not isinstance(cell, str) or ("." not in cell and "," not in cell):
        return None
    parts = _parts(cell)
    if parts is None or (_EITHER_WAY.fullmatch(parts[1]) and not parts[2]):
        return None
    last = max(".,", key=parts[1].rfind)
    return _OTHER[last] if parts[1].count(last) > 1 else last


def marks_in(cells: Iterable[Cell]) -> set[str]:
    return {mark for mark in map(_decimal_mark, cells) if mark}


def marks_by_style(cells: list[Cell]) -> set[str]:
    """As `marks_in`, for one column of amounts. Whoever writes 950 does not write 1.2 as 1.200."""
    texts = [
        (cell, parts[1])
        for cell in cells
        if isinstance(cell, str) and cell and (parts := _parts(cell))
    ]
    doubtful = [(cell, digits) for cell, digits in texts if _EITHER_WAY.fullmatch(digits)]
    has_hundreds = any(len(digits) == 3 and digits.isdigit() for _, digits in texts)
    return marks_in(cells) or {
        _OTHER[digits[-4]]
        for cell, digits in doubtful
        if (has_hundreds and digits.endswith("0")) or (cell[0] in "$£" and digits[-4] == ",")
    }


class Numbers:
    """Reads one column or matrix. `elsewhere` are the decimal marks of the file's others."""

    def __init__(
        self, sheet: Sheet, cells: Iterable[Cell], elsewhere: set[str] | None = None
    ) -> None:
        self._sheet = sheet
        marks = marks_in(cells) or elsewhere or set()
        self._mark = sheet.decimal or (min(marks) if len(marks) == 1 else None)
        self._point_is_usual = not marks and sheet.delimiter != ";"

    def read(self, cell: Cell, row: int, column: str) -> float:
        if not isinstance(cell, str):
            return float(cell)
        parts = _parts(cell) if cell else None
        if parts is None:
            fault = (
                f"{cell!r} is not a number. Correct it" if cell else "the cell is empty. Fill it in"
            )
            if cell == UNCALCULATED:
                fault = f"this is {cell}. Open the workbook in a spreadsheet and save it"
            raise self._sheet.error(row, column, f"{fault}, or {self._sheet.leaving_out(row)}.")
        sign, digits, exponent, percent = parts
        if not digits.isdigit():
            digits = self._plain(digits, cell, row, column)
        value = float(sign + digits + exponent) / (100 if percent else 1)
        if not math.isfinite(value):
            raise self._sheet.error(row, column, f"{cell!r} is too large. Correct it.")
        return value

    def _plain(self, digits: str, cell: str, row: int, column: str) -> str:
        mark = self._sheet.decimal or _decimal_mark(cell) or self._mark
        if (
            mark is None
            and _EITHER_WAY.fullmatch(digits)
            and not (self._point_is_usual and "." in digits)
        ):
            whole, fraction = re.split("[.,]", digits)
            raise self._sheet.error(
                row,
                column,
                f"{cell!r} could be {whole}{fraction} or {whole}.{fraction}. Say which is the "
                "decimal mark with --decimal . or --decimal , or save the file without separators.",
            )
        whole, _, fraction = digits.partition(mark or ".")
        grouped = re.fullmatch(r"\d*|[1-9]\d{0,2}(?:([.,' ])\d{2,3})*?(?:[.,' ]\d{3})", whole)
        if not grouped or not (fraction == "" or fraction.isdigit()):
            raise self._sheet.error(
                row,
                column,
                f"{cell!r} is no number with {mark or '.'!r} as its decimal mark. Correct it.",
            )
        return re.sub(r"\D", "", whole) + "." + fraction


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or (cell != "" and _parts(cell) is not None)


def is_percentage(cell: Cell) -> bool:
    return isinstance(cell, Percent) or (isinstance(cell, str) and cell.endswith("%"))
