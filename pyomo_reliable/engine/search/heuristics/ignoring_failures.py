"""Try the optimum of the plain model, so that a time limit never gives a worse design than that.

A second thread looks for it beside the search. With one thread, the search waits for it, but not
before much of its time is gone, so that a search which ends in good time loses nothing.
"""

from __future__ import annotations

import math

from ....common.clock import Clock
from ....common.parallel import Background
from ..state import Search
from .moment import Moment, Phase

_WAIT_BESIDE, _WAIT_ALONE = 0.1, 0.4  # of the time limit
_WAIT_FOR_STRONG_CUTS = 0.85  # where our own search takes a small part of what a MIP solver does
_SHARE = 0.85  # of the time that is left then


def is_due(search: Search, moment: Moment) -> bool:
    clock, risk = search.clock, search.risk
    if search.account(__name__).runs:
        return search.plain is not None and (search.plain.is_done or moment.phase is Phase.END)
    if search.solve_plainly is None or moment.phase is Phase.END:
        return False
    if not risk.decomposes:
        return True
    wait = _WAIT_BESIDE if _has_a_thread(search) else _WAIT_ALONE
    wait = _WAIT_FOR_STRONG_CUTS if risk.recourse.supermodular else wait
    # Valuing integer plans can take the rest of the time, with no further moment.
    is_last_chance = risk.recourse.integer and moment.phase is Phase.AFTER_ROOT
    is_last_chance &= search.best_estimate - search.dual_bound > search.slack
    return clock.limit < math.inf and (is_last_chance or clock.elapsed > wait * clock.limit)


def _has_a_thread(search: Search) -> bool:
    return search.risk.recourse.subproblems.threads > 1 and search.clock.limit < math.inf


def run(search: Search, moment: Moment) -> None:
    assert search.solve_plainly is not None
    search.account(__name__).runs += 1
    clock = Clock(_SHARE * search.clock.remaining)
    if search.plain is not None:
        (x, bound), search.plain = search.plain.result(), None
    elif _has_a_thread(search) and search.risk.decomposes:
        search.plain = Background(search.solve_plainly, clock)
        return
    else:
        x, bound = search.solve_plainly(clock)
    if search.risk.recourse.monotone:
        search.raise_dual_bound(bound)
    if x is not None:
        search.offer(x)
        search.record("plain")
