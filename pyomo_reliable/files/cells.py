"""What a cell holds."""

from __future__ import annotations

import unicodedata

_INVISIBLE = str.maketrans("\xa0\u202f", "  ", "\ufeff\u200b\u200e\u200f\u2060")


class Percent(float):
    """A number that the workbook shows as a percentage."""


class Padded(float):
    """A whole number that the workbook shows with leading zeros, as `text`."""

    text: str


Cell = str | float


def as_label(cell: Cell) -> str:
    if isinstance(cell, Padded):
        return cell.text
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def cleaned(text: Cell) -> Cell:
    if not isinstance(text, str):
        return text
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    text = text.strip()
    # Spreadsheets write ="007" to keep leading zeros.
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text
