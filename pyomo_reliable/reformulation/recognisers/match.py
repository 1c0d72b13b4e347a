"""What a recogniser returns, or raises.

A recogniser takes a `TwoStage` in normal form. Every test in it is a condition for the recognised
problem to be the very same problem; whatever fails one takes the general path.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

from ...arrays.two_stage import TwoStage
from ...arrays.types import Floats, Indices, Mask
from ...common.clock import Clock
from ...engine.recourse.base import Recourse

Names = Callable[[Indices], Sequence[Hashable]]
"""The customers that some rows, as they were read, stand for."""


@dataclass(frozen=True)
class Ways:
    """Customers by first-stage columns, and last the fallback."""

    column: Indices
    """The operating column that serves the customer that way, or -1."""
    cost: Floats
    """Of the whole customer; inf where there is no way."""


@dataclass(frozen=True)
class Match:
    recourse: Recourse
    plan: Callable[[Floats, Clock], tuple[Floats, float]]
    """At a design that can operate: the operating columns' values, and the recourse's own cost."""
    customer_rows: Indices
    """As they were read."""
    nearest: Ways | None = None
    """Given if each customer simply takes its cheapest way."""


class Mismatch(Exception):
    """Why a structure does not fit, and the row and column to blame, as they were read."""

    def __init__(self, reason: str, row: int = -1, column: int | None = None) -> None:
        super().__init__(reason)
        self.reason, self.row, self.column = reason, row, column


def refuse_rows(form: TwoStage, wrong: Mask, reason: str) -> None:
    if wrong.any():
        raise Mismatch(reason, int(form.row_origin[wrong.argmax()]))


def refuse_columns(form: TwoStage, wrong: Mask, reason: str) -> None:
    if wrong.any():
        column = int(wrong.argmax())
        rows = form.row_origin[form.row[form.program.matrix.indices == column]]
        raise Mismatch(reason, int(rows.max(initial=-1)), int(form.column_origin[column]))
