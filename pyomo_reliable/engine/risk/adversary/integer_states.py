"""The worst law under integer plans, with few MIPs.

Every state has a lower bound from its relaxation, and an upper one from a quick plan. The worst law
of each bounds the worst expectation, so only the states that the second uses need a closer look.
"""

from __future__ import annotations

import contextlib
import math

import numpy as np

from ....arrays.types import Floats, Indices, Mask
from ....common.clock import Clock, OutOfTime
from ....common.parallel import side_by_side
from ....disruption.laws import all_states
from ...recourse.base import Recourse
from .state_lp import StateLP

MOST_SITES = 13


def upper_bound(
    recourse: Recourse,
    x: Floats,
    sites: Indices,
    lower_lp: StateLP,
    clock: Clock,
    tolerance: float,
    cutoff: float,
) -> float:
    """Raises `lower_lp`, and returns the upper bound. Only the `sites` of `x` can fail."""
    states = all_states(len(sites))
    points = x - ~states @ recourse.links.added_by(x, sites)
    in_order = np.arange(len(states)) ^ (np.arange(len(states)) >> 1)  # each flips one site
    low, high = np.empty((2, len(states)))
    low[in_order], high[in_order] = recourse.subproblems.loose_bounds(points[in_order], clock)
    upper = math.inf
    seeds = chain = [_number(state) for state in lower_lp.states]
    looked = np.full(len(states), math.inf)  # the tolerance of the closest look so far
    with contextlib.suppress(OutOfTime):
        while True:
            if np.isinf(high).any():
                lower_lp.add(states[high.argmax()], math.inf)
                return math.inf
            lower, allowed = lower_lp.solve_over(states, low, seeds)
            upper_lp = lower_lp.emptied()
            upper = upper_lp.solve_over(states, high, seeds)[0]
            seeds = [*chain, *map(_number, upper_lp.support())]
            if upper - lower <= max(tolerance, 1e-9 * abs(lower)) or lower >= cutoff:
                return upper

            # A state may stay as it is once it is under what the lower bounds' law allows it.
            used = np.array([_number(state) for state in upper_lp.support()])
            chance, aim = upper_lp.chances(), max(tolerance, (upper - lower) / 2)
            doubt = chance * (high - np.maximum(low, allowed))[used]
            closer = aim / len(used) / chance
            open_to_doubt = (doubt > aim / len(used)) & (closer < looked[used])
            if not open_to_doubt.any():
                return upper
            some, within = used[open_to_doubt], closer[open_to_doubt]
            threads, clocks = min(recourse.subproblems.threads, len(some)), [clock] * len(some)
            found = side_by_side(
                recourse.cost_bounds, threads, points[some], clocks, within, allowed[some]
            )
            (low[some], high[some]), looked[some] = np.transpose(found), within
    return upper


def _number(state: Mask) -> int:
    return int(state @ (1 << np.arange(len(state))))
