"""The worst law under integer plans, with few MIPs.

Every state has a floor from its relaxation, and a ceiling from a quick plan. The worst law of the
floors is a lower bound and that of the ceilings an upper one, so only the states that the second
uses are worth a closer look.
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


def bound_by_ceilings(
    recourse: Recourse,
    x: Floats,
    sites: Indices,
    floors: StateLP,
    clock: Clock,
    tolerance: float,
    enough: float,
) -> float:
    """Raises `floors`, and returns the upper bound. Only the `sites` of `x` can fail."""
    states = all_states(len(sites))
    points = x - ~states @ (x * (recourse.site_of == sites[:, None]))
    in_order = np.arange(len(states)) ^ (np.arange(len(states)) >> 1)  # each flips one site
    low, high = np.empty((2, len(states)))
    low[in_order], high[in_order] = recourse.brackets_at(points[in_order], clock)
    upper = math.inf
    seeds = chain = [_number(state) for state in floors.states]
    looked = np.full(len(states), math.inf)  # the tolerance of the closest look so far
    with contextlib.suppress(OutOfTime):
        while True:
            if np.isinf(high).any():
                floors.add(states[high.argmax()], math.inf)
                return math.inf
            lower, allowed = floors.solve_over(states, low, seeds)
            ceilings = floors.emptied()
            upper = ceilings.solve_over(states, high, seeds)[0]
            seeds = [*chain, *map(_number, ceilings.support())]
            if upper - lower <= max(tolerance, 1e-9 * abs(lower)) or lower >= enough:
                return upper

            # A state may stay as it is once it is under what the floors' law allows it.
            used = np.array([_number(state) for state in ceilings.support()])
            chance, aim = ceilings.chances(), max(tolerance, (upper - lower) / 2)
            doubt = chance * (high - np.maximum(low, allowed))[used]
            closer = aim / len(used) / chance
            open_to_doubt = (doubt > aim / len(used)) & (closer < looked[used])
            if not open_to_doubt.any():
                return upper
            some, within = used[open_to_doubt], closer[open_to_doubt]
            threads, clocks = min(recourse.threads, len(some)), [clock] * len(some)
            found = side_by_side(
                recourse.bracket, threads, points[some], clocks, within, allowed[some]
            )
            (low[some], high[some]), looked[some] = np.transpose(found), within
    return upper


def _number(state: Mask) -> int:
    return int(state @ (1 << np.arange(len(state))))
