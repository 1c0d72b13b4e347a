"""How the search spends its effort. That is chosen once, from what a cut and a design cost."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..recourse.base import Effort
from ..risk.base import Risk

_SMALL_LP = 10_000  # columns


@dataclass(frozen=True)
class Settings:
    rel_gap: float
    abs_gap: float
    cuts_are_cheap: bool
    """They come from a formula, so every node gets them, and every point is rounded."""
    cuts_are_exact: bool
    """At a design they reach its cost, so that trying a design values it."""
    stabilises: bool
    """Root cuts are made between the master's point and a trailing centre.
    That takes a third off size options."""
    root_is_quick: bool
    """So the local search waits for the root's cuts, which steer it: a fifth off two echelons."""
    cut_depth: float
    """Nodes above this depth get cuts at fractional points."""
    cut_period: int
    """So does one in so many of the others."""
    pools_cuts: bool
    """Cuts that leave the LP are kept, since making them again is dear."""
    site_counts: int
    """How many counts of the safest sites to branch on. They take a third off size options."""

    @classmethod
    def of(cls, risk: Risk, rel_gap: float, abs_gap: float = 0.0) -> Settings:
        effort, exact = risk.recourse.effort, risk.has_exact_cuts
        cheap = effort is Effort.FORMULA
        return cls(
            rel_gap,
            abs_gap,
            cuts_are_cheap=cheap,
            cuts_are_exact=exact,
            stabilises=effort is Effort.LP or (risk.law_varies and exact),
            root_is_quick=exact and 0 < risk.recourse.lp_columns <= _SMALL_LP,
            cut_depth=math.inf if cheap else 4,
            cut_period=1 if risk.is_partial else 50 if risk.law_varies else 20,
            pools_cuts=not (cheap and exact),
            site_counts=8 if effort is Effort.LP else 0,
        )
