"""Try the optimum of the plain model, so that a time limit never gives a worse design than that."""

from __future__ import annotations

import math

from ....common.clock import Clock
from ..state import Search
from .moment import Moment, Phase

_WAIT, _SHARE = 0.2, 0.55  # of the time limit. A search that ends sooner loses nothing to it
_LONG_WAIT = 0.9  # where our own search takes a small part of what a MIP solver does


def is_due(search: Search, moment: Moment) -> bool:
    clock, risk = search.clock, search.risk
    if search.solve_plainly is None or search.account(__name__).runs:
        return False
    if not risk.decomposes:
        return True
    # Valuing integer plans can take the rest of the time, with no further moment.
    is_last_chance = risk.recourse.integer and moment.phase is Phase.AFTER_ROOT
    wait = _LONG_WAIT if search.settings.cuts_are_cheap else _WAIT
    return clock.limit < math.inf and (is_last_chance or clock.elapsed > wait * clock.limit)


def run(search: Search, moment: Moment) -> None:
    assert search.solve_plainly is not None
    search.account(__name__).runs += 1
    clock = search.clock
    x, bound = search.solve_plainly(Clock(min(_SHARE * clock.limit, 0.8 * clock.remaining)))
    if search.risk.recourse.monotone:
        search.raise_dual_bound(bound)
    if x is not None:
        search.offer(x)
        search.record("plain")
