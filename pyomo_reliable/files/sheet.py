"""The cells of a CSV, TSV, xlsx or xls file, and where each one came from."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import MissingExtraError, ReliableLocationError, require, some
from .text import MOST_BYTES, decode, read_bytes

_DELIMITERS = "\t;|,"
_INVISIBLE = str.maketrans("\xa0\u202f", "  ", "\ufeff\u200b\u200e\u200f\u2060")


class Percent(float):
    """A number that the workbook shows as a percentage."""


class Padded(float):
    """A whole number that the workbook shows with leading zeros, as `text`."""

    text: str


Cell = str | float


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


@dataclass(frozen=True)
class Sheet:
    """The rows that are not blank."""

    path: str
    rows: list[Row]
    delimiter: str | None
    decimal: str | None
    skippable: bool

    def leaving_out(self, row: int) -> str:
        return f"leave the row out with --skip-rows {row}" if self.skippable else "delete the row"

    def error(self, row: int | None, column: Any, fault: str) -> ReliableLocationError:
        place = [
            self.path,
            *[f"row {row}"] * bool(row),
            *[f"column {column!r}"] * (column is not None),
        ]
        return ReliableLocationError(f"{', '.join(place)}: {fault}")


def as_label(cell: Cell) -> str:
    if isinstance(cell, Padded):
        return cell.text
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def read_sheet(path: str | Path, dialect: Dialect) -> Sheet:
    data, delimiter = read_bytes(path), None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        rows = _read_workbook(data, path, dialect.sheet)
    else:
        delimiter, rows = _read_delimited(decode(data, path, dialect.encoding), path)
    kept = []
    for number, cells in rows:
        cleaned = [_cleaned(cell) if isinstance(cell, str) else cell for cell in cells]
        while cleaned and cleaned[-1] == "":
            cleaned.pop()
        if cleaned and number not in (dialect.skip_rows or ()):
            kept.append(Row(number, cleaned))
    if len(kept) < 2:
        raise ReliableLocationError(f"{path}: there is no table. It needs a header row, then data.")
    return Sheet(str(path), kept, delimiter, dialect.decimal, dialect.skip_rows is not None)


def _cleaned(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    text = text.strip()
    # Spreadsheets write ="007" to keep leading zeros.
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _read_delimited(text: str, path: str | Path) -> tuple[str, list[tuple[int, list[Any]]]]:
    declared = re.match(r'"?sep=(.)"?\n', text)
    if declared:
        text = text[declared.end() - 1 :]

    def reader(text: str, delimiter: str) -> Any:
        return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)

    def rows_split(delimiter: str) -> int:
        try:
            return sum(len(row) > 1 for row in reader(text[:100_000], delimiter))
        except csv.Error:
            return 0

    # A comma may also be a decimal mark, so it must win outright, by more than title rows can give.
    scores = {delimiter: rows_split(delimiter) for delimiter in _DELIMITERS}
    enough = max(1, max(scores.values()) * 0.6)
    delimiter = (
        declared[1] if declared else next((d for d in _DELIMITERS if scores[d] >= enough), ",")
    )
    rows: list[tuple[int, list[Any]]] = []
    try:
        for cells in reader(text, delimiter):
            rows.append((len(rows) + 1, cells))
    except csv.Error as error:
        raise ReliableLocationError(
            f"{path}, row {len(rows) + 1}: {error}. Look for a quotation mark that is not closed."
        ) from None
    return delimiter, rows


def _read_workbook(data: bytes, path: str | Path, sheet: str | None) -> list[tuple[int, list[Any]]]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            sheets = _xlsx_sheets(data, path) if data.startswith(b"PK") else _xls_sheets(data)
            if sheet is not None and sheet not in sheets:
                raise ReliableLocationError(
                    f"{path}: there is no sheet {sheet!r}. Choose from {some(map(repr, sheets))}."
                )
            for name in [sheet] if sheet is not None else sheets:
                rows = list(enumerate(sheets[name], 1))
                if sum(sum(cell != "" for cell in cells) > 1 for _, cells in rows) > 1:
                    return rows
            return []
    except (ReliableLocationError, MissingExtraError):
        raise
    except Exception as error:  # the two libraries raise many kinds for a damaged file
        raise ReliableLocationError(
            f"{path}: this workbook cannot be read ({error}). Save it again as xlsx or CSV, "
            "without a password."
        ) from None


def _xlsx_sheets(data: bytes, path: str | Path) -> dict[str, Iterable[list[Any]]]:
    unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
    if unpacked > MOST_BYTES:
        raise ReliableLocationError(
            f"{path}: the workbook unpacks to {unpacked:,} bytes, past the limit of "
            f"{MOST_BYTES:,}. Save only the sheet that is needed."
        )
    book = require("openpyxl", "excel").load_workbook(
        io.BytesIO(data), read_only=True, data_only=True
    )

    def rows(sheet: Any) -> Iterator[list[Any]]:
        sheet.reset_dimensions()
        for row in sheet.iter_rows():
            yield [_cell(cell.value, cell.number_format) for cell in row]

    visible_first = sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
    return {sheet.title: rows(sheet) for sheet in visible_first}


def _xls_sheets(data: bytes) -> dict[str, Iterable[list[Any]]]:
    xlrd = require("xlrd", "excel")
    book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())

    def value(cell: Any) -> Cell:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _cell(cell.value, shown.format_str if shown else "")

    return {s.name: (list(map(value, row)) for row in s.get_rows()) for s in book.sheets()}


def _cell(value: Any, shown_as: str | None) -> Cell:
    if not isinstance(value, int | float):
        return "" if value is None else str(value)
    if re.search(r'(?<!["\\])%', shown_as or ""):
        return Percent(value)
    if re.fullmatch("00+", shown_as or "") and value == int(value):
        padded = Padded(value)
        padded.text = str(int(value)).zfill(len(shown_as or ""))
        return padded
    return float(value)
