"""The sheets of an xlsx or xls file."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import MissingExtraError, ReliableLocationError, require
from .cells import Cell, Padded, Percent
from .text import MOST_BYTES

Sheets = dict[str, Callable[[], list[list[Cell]]]]
"""By name, the visible ones first. Each is read when it is called."""
UNCALCULATED = "a formula with no stored value"
_FORMAT_ONLY = re.compile(rb"<((?:\w+:)?c) r=[^<>]*?(?:/>|></\1>)")
_NO_VALUE = re.compile(
    rb'<c (r="\w+")(?![^<>]*t="str")[^<>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)

_PLACEHOLDER = re.compile(rb'<c (r="\w+")[^<>]*><f[^<]*(?:</f>)?<v>0</v></c>')


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


@contextmanager
def _reading(path: str | Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            yield
    except (ReliableLocationError, MissingExtraError):
        raise
    except Exception as error:  # the two libraries raise many kinds for a damaged file
        raise ReliableLocationError(
            f"{path}: this workbook cannot be read ({error}). Save it again as xlsx or CSV, "
            "without a password."
        ) from None


def sheets_of(data: bytes, path: str | Path) -> Sheets:
    with _reading(path):
        return _xlsx_sheets(data, path) if data.startswith(b"PK") else _xls_sheets(data)


def _with_values_only(data: bytes, path: str | Path) -> io.BytesIO:
    """openpyxl pads each row to its last formatted cell, and takes a bare formula for empty."""
    source, result = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    unpacked = sum(member.file_size for member in source.infolist())
    if unpacked > MOST_BYTES:
        raise ReliableLocationError(
            f"{path}: the workbook unpacks to {unpacked:,} bytes, past the limit of "
            f"{MOST_BYTES:,}. Save only the sheet that is needed."
        )
    marked = rb'<c \1 t="inlineStr"><is><t>' + UNCALCULATED.encode() + b"</t></is></c>"
    # A program that cannot calculate stores 0 for every formula, and asks the reader to.
    is_pending = any(
        b'fullCalcOnLoad="1"' in source.read(n)
        for n in source.namelist()
        if n.endswith("workbook.xml")
    )
    with zipfile.ZipFile(result, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            if "worksheets/" in name:
                content = _FORMAT_ONLY.sub(b"", content)
                content = _NO_VALUE.sub(marked, content) if b"<f" in content else content
                if is_pending and len(_PLACEHOLDER.findall(content)) == len(
                    re.findall(rb"<f[ >]", content)
                ):
                    content = _PLACEHOLDER.sub(marked, content)
            target.writestr(name, content)
    return result


def _xlsx_sheets(data: bytes, path: str | Path) -> Sheets:
    load = require("openpyxl", "excel").load_workbook
    book = load(_with_values_only(data, path), read_only=True, data_only=True)

    def rows(sheet: Any) -> list[list[Cell]]:
        with _reading(path):
            sheet.reset_dimensions()
            return [[_cell(c.value, c.number_format) for c in row] for row in sheet.iter_rows()]

    visible_first = sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
    return {sheet.title: partial(rows, sheet) for sheet in visible_first}


def _xls_sheets(data: bytes) -> Sheets:
    xlrd = require("xlrd", "excel")
    book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())

    def value(cell: Any) -> Cell:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _cell(cell.value, shown.format_str if shown else "")

    def rows(sheet: Any) -> list[list[Cell]]:
        return [list(map(value, row)) for row in sheet.get_rows()]

    return {
        sheet.name: partial(rows, sheet)
        for sheet in sorted(book.sheets(), key=lambda sheet: sheet.visibility)
    }


def _cell(value: Any, shown_as: str | None) -> Cell:
    if not isinstance(value, int | float):
        return "" if value is None else str(value)
    if "%" in (shown_as or ""):  # a quoted sign is only printed, and does not multiply by 100
        is_quoted = "%" not in re.sub(r'"[^"]*"|[\\_*].', "", shown_as or "")
        return Percent(value / 100 if is_quoted else value)
    if re.fullmatch("00+", shown_as or "") and value == int(value):
        padded = Padded(value)
        padded.text = str(int(value)).zfill(len(shown_as or ""))
        return padded
    return float(value)
