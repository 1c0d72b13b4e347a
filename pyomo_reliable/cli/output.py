"""Tables for a terminal, JSON and CSV. Names from the input stay plain text in each."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from typing import Any

from ..files.writing import for_json


def printable(text: object) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def amount(value: float | None) -> str:
    return "-" if value is None or not math.isfinite(value) else f"{round(value, 2) + 0.0:,.2f}"


def print_table(rows: Sequence[Sequence[object]], left: int = 1) -> None:
    """The first `left` columns are text; the rest are aligned right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        aligned = (
            c.ljust(w) if n < left else c.rjust(w)
            for n, (c, w) in enumerate(zip(row, widths, strict=True))
        )
        print("  ".join(aligned).rstrip())


def print_json(content: Any) -> None:
    print(json.dumps(for_json(content), indent=2, allow_nan=False))
