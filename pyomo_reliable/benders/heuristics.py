"""Quick ways to a good design. They only propose: `Search` checks and values each one."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..arrays import highs
from ..arrays.tolerances import FEASIBILITY
from ..arrays.types import Floats
from .search import Search


def round_off(search: Search, x: Floats) -> None:
    """Open the sites that are most open in `x`, about as many as it has in total."""
    first = search.problem.first
    free = np.flatnonzero(first.binary & (first.lower < first.upper))
    order = free[np.argsort(-x[free], kind="stable")]
    total = x[free].sum()
    counts = math.ceil(total - FEASIBILITY), round(total), int((x[free] > 0.5).sum())
    for count in sorted(set(counts[: search.tactics.roundings])):
        design = first.snap(x)
        design[order[:count]], design[order[count:]] = 1.0, 0.0
        search.glance(design)


def nearest_design(search: Search, x: Floats) -> None:
    """Find a design that obeys the side constraints, where plain rounding has not."""
    first = search.problem.first
    pull = np.where(first.binary, 0.25 - x, 0.0)
    outcome = highs.solve(replace(first, cost=pull), 0.1, search.patient_clock, **highs.SMALL_MIP)
    if outcome.x is not None:
        search.glance(first.snap(outcome.x))
