"""Benchmark files, which hold only numbers: telling which layout one has, and reading it."""

from __future__ import annotations

import contextlib
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.types import Floats, Indices
from ..errors import ReliableLocationError
from .doubts import doubt
from .layouts import LAYOUTS, Instance, Misfit, Numbers
from .text import decode, read_bytes, read_text

FORMATS = tuple(LAYOUTS)


def is_benchmark(path: str | Path) -> bool:
    """Whether it starts with nothing but numbers, between blanks."""
    try:
        start = decode(read_bytes(path, 4000), path, quietly=True)
    except ReliableLocationError:  # not text; if it is no file either, the table reader says so
        return False
    lines = [line.split() for line in _lines(start)[:50] if line.strip()]
    words = [word for line in lines[:-1] or lines for word in line]  # the last may be cut short
    return bool(words) and all(word == "capacity" or _is_number(word) for word in words)


def _lines(text: str) -> list[str]:
    """UflLib starts a file with its name, which counts as a blank line."""
    return re.sub(r"\A\s*FILE:.*", "", text).splitlines()


def _is_number(word: str) -> bool:
    try:
        return bool(np.isfinite(float(word)))
    except ValueError:
        return False


def read_orlib(path: str | Path, format: str | None = None) -> dict[str, Any]:
    """The keyword arguments of `Network`. Sites and customers count from 1."""
    return read_benchmark(path, format).data


def read_benchmark(path: str | Path, format: str | None) -> Instance:
    if format is not None and format not in FORMATS:
        raise ReliableLocationError(f"format is {format!r}. Use one of {', '.join(FORMATS)}.")
    values, starts = _numbers_in(path)
    counts = int(np.append(starts, len(values))[1]) if len(starts) else 0
    names = [format] if format else [name for name in LAYOUTS if LAYOUTS[name][0] == counts]
    fitting, tidy = {}, {}
    faults: dict[str, str] = {}
    for name in names:
        numbers = Numbers(values, starts)
        try:
            fitting[name] = LAYOUTS[name][1](numbers)
        except Misfit as misfit:
            faults.setdefault(str(misfit), name)
            continue
        if numbers.fits_the_lines:
            tidy[name] = fitting[name]
    if not fitting:
        reasons = "".join(f" As {name}, {fault}." for fault, name in faults.items())
        verdict = f"no whole {format} file" if format else "not a known format"
        raise ReliableLocationError(
            f"{path}: this is {verdict}.{reasons} The formats are {', '.join(FORMATS)}; for a bare "
            "table of costs, save it as CSV and pass --format matrix."
        )
    name = _the_one(path, tidy or fitting)
    if name != "rows" and "rows" in tidy and _spread(tidy["rows"]) < _spread(fitting[name]) / 2:
        doubt(
            f"{path}: read as a row of capacities and a row of fixed costs. Confirm that with "
            f"--format rows; if each site has a line with both, pass --format {name}."
        )
        name = "rows"
    fitting[name].notes.insert(0, f"{path}: read in the {name} format.")
    return fitting[name]


def _the_one(path: str | Path, fitting: dict[str, Instance]) -> str:
    distinct: dict[bytes, str] = {}
    for name, instance in fitting.items():
        if name != "rows" or len(fitting) == 1:  # its own evidence is weighed afterwards
            distinct.setdefault(instance.data["cost"].tobytes(), name)
    names = list(distinct.values())
    names = [name for name in names if _can_serve(fitting[name].data)] or names
    if len(names) > 1:
        raise ReliableLocationError(
            f"{path}: the numbers fit the layouts {' and '.join(names)}. Say which with --format."
        )
    return names[0]


def _spread(instance: Instance) -> float:
    """How unlike each other the capacities are, and the fixed costs."""
    amounts = (instance.data.get(name, [0.0]) for name in ("capacity", "fixed_cost"))
    return float(sum(np.log1p(np.abs(own)).std() for own in amounts))


def _can_serve(data: dict[str, Any]) -> bool:
    return "capacity" not in data or bool(data["capacity"].sum() >= data["demand"].sum())


def _numbers_in(path: str | Path) -> tuple[Floats, Indices]:
    """And the position of each line's first. The word `capacity` stands for no limit."""
    lines = [line.split() for line in _lines(read_text(path))]
    words = [word for line in lines for word in line]
    with contextlib.suppress(ValueError):
        values = np.array([np.inf if word == "capacity" else float(word) for word in words])
        if (~np.isfinite(values)).sum() == words.count("capacity"):
            lengths = np.array([len(line) for line in lines if line], dtype=int)
            return values, np.cumsum(lengths) - lengths
    row, column, word = next(
        (row, column, word)
        for row, line in enumerate(lines, 1)
        for column, word in enumerate(line, 1)
        if word != "capacity" and not _is_number(word)
    )
    raise ReliableLocationError(
        f"{path}, row {row}, column {column}: {word!r} is not a number. Correct it."
    )
