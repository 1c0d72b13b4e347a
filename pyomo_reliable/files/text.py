"""Reading text in whatever encoding it was saved, and writing files whole or not at all."""

from __future__ import annotations

import codecs
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputWarning, ReliableLocationError, warn

MOST_BYTES = 1_000_000_000
_GARBLED = re.compile(r"[^\x00-\x7f\xa0]{3,}|Ã[\xa1-\xbf]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str | Path, most: int = -1) -> bytes:
    try:
        size = os.path.getsize(path)
        if size > MOST_BYTES:
            raise ReliableLocationError(
                f"{path}: the file has {size:,} bytes, past the limit of {MOST_BYTES:,}. Give "
                "coordinates in place of a cost matrix, or merge nearby customers."
            )
        with open(path, "rb") as file:
            return file.read(most)
    except OSError as error:
        raise ReliableLocationError(f"{path}: {error.strerror}. Check the path.") from None


def read_text(path: str | Path, encoding: str | None = None) -> str:
    return decode(read_bytes(path), path, encoding)


def decode(
    data: bytes, path: str | Path, encoding: str | None = None, quietly: bool = False
) -> str:
    """By byte-order mark, else UTF-8, else the Western Windows code page."""
    if data.endswith(b"\0\0") and not data.startswith(tuple(mark for mark, _ in _MARKS)):
        data = data.rstrip(b"\0")  # padding, as in Holmberg's files
    marked = [name for mark, name in _MARKS if data.startswith(mark)]
    if not marked and b"\0" in data[:200]:
        marked = ["utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"]
    for name in [encoding] if encoding else marked[:1] or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(name)
        except (UnicodeError, LookupError):
            continue
        if "\0" not in text:
            if not (quietly or encoding or name.startswith("utf")) and (
                odd := _GARBLED.search(text)
            ):
                warn(
                    f"{path}: read as Windows-1252, but {odd[0]!r} looks garbled. Save the file as "
                    "UTF-8, or name its code page with --encoding.",
                    InputWarning,
                )
            text = text.lstrip("\ufeff").rstrip("\x1a")
            return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    raise ReliableLocationError(
        f"{path}: this is not text in {encoding or 'a known encoding'}. Save it as CSV in UTF-8, "
        "or as xlsx."
    )


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yields a file to write, which then takes the place of `path` in one step."""
    target = Path(path).resolve()
    try:
        is_stream = Path(path).exists() and not (Path(path).is_file() or target.is_dir())
        beside = None if is_stream else target.parent
        with tempfile.TemporaryDirectory(dir=beside, prefix=".partial-") as folder:
            draft = Path(folder, Path(path).name)
            yield draft
            if is_stream:  # a pipe or a device is written to, and stays what it is
                Path(path).write_bytes(draft.read_bytes())
                return
            if target.is_file():
                draft.chmod(target.stat().st_mode)
            os.replace(draft, target)
    except OSError as error:
        raise ReliableLocationError(
            f"{path}: cannot be written ({error.strerror}). Choose another path."
        ) from None
