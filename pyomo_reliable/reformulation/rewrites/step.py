"""What a rewrite returns.

A rewrite is a function from a `TwoStage` to a `Step`, or to None if it has nothing to do. The new
program must cost the same as the old one for every design in every failure state.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...arrays.two_stage import TwoStage
from ...arrays.types import Floats, Indices, Mask

Undo = Callable[[Floats, Floats], tuple[Floats, Floats]]
"""From a first stage and an optimal plan of the new program to those of the old one."""


def _none() -> Indices:
    return np.zeros(0, dtype=int)


@dataclass(frozen=True)
class Step:
    form: TwoStage
    sentence: str
    """For `structure()`. It may have {rows}, {columns} and {design} for the names of these:"""
    rows: Indices = field(default_factory=_none)
    columns: Indices = field(default_factory=_none)
    design: Indices = field(default_factory=_none)
    undo: Undo = lambda x, plan: (x, plan)
    leans_on_design: bool = False
    """It is an equivalence only for designs that meet the first stage's rows."""


Rewrite = Callable[[TwoStage], Step | None]


def restoring(kept: Mask, values: Floats) -> Undo:
    """Put back the operating columns that were dropped, at these values."""

    def undo(x: Floats, plan: Floats) -> tuple[Floats, Floats]:
        full = values.copy()
        full[kept] = plan
        return x, full

    return undo


def truncating(form: TwoStage) -> Undo:
    """Leave out the operating columns that were added to `form`."""
    width = len(form.unmet)
    return lambda x, plan: (x, plan[:width])
