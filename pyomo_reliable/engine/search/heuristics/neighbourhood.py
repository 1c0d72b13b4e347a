"""Fix what the incumbent and the relaxation agree on, and solve the master's MIP over the rest.

It takes a third off capacitated daskin49 with independent failures.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....arrays import highs
from ..state import Search, relative_gap
from .moment import Moment, Phase
from .steering import cut_at

_MOST_FREE, _ROUNDS = 14, 4
_WIDE_GAP = 0.1
_FIRST_AT = 1.0  # seconds of work. A shorter search does not wait for a better design


def is_due(search: Search, moment: Moment) -> bool:
    is_dear = not search.settings.cuts_are_cheap  # otherwise every node is rounded anyway
    if moment.phase is not Phase.NODE or search.candidate is None or not is_dear:
        return False
    gap = relative_gap(search.dual_bound, search.best_estimate)
    earned = search.work * min(gap / _WIDE_GAP, 1.0)
    return earned > _FIRST_AT and search.account(__name__).has_credit(earned / 6)


def run(search: Search, moment: Moment) -> None:
    assert search.candidate is not None
    account, first, master = search.account(__name__), search.first, search.master
    x, estimate, _ = search.candidate
    interest = (
        (np.abs(moment.x - x) + 0.1 * (x != 0) + 0.02) * first.integer * (first.lower < first.upper)
    )
    free = np.argsort(-interest / account.rng.exponential(size=len(x)))[:_MOST_FREE]
    fixed = first.integer.copy()
    fixed[free] = False
    before = search.work
    for _ in range(_ROUNDS):
        program = master.program()
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[: len(x)], upper[: len(x)] = (
            np.where(fixed, x, b) for b in (first.lower, first.upper)
        )
        row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
        counts = slice(len(first.row_lower), len(master.first.row_lower))
        row_lower[counts], row_upper[counts] = -np.inf, np.inf
        program = replace(
            program, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper
        )
        outcome = highs.solve(program, 1e-3, search.clock, **highs.SMALL_MIP)
        account.spent += 0.02 + 1e-4 * outcome.pivots
        if outcome.x is None or search.has_tried(design := first.snap(outcome.x[: len(x)])):
            break
        cut_at(search, design)
        search.try_design(design)
    account.spent += search.work - before
    if search.best_estimate < estimate:
        account.paid_off()
