"""The worst law with given marginals: an LP over failure states, by column generation."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ....arrays.tolerances import NOISE
from ....arrays.types import Floats, Indices, Mask
from ....common.clock import UNLIMITED, Clock, OutOfTime
from ....disruption.laws import Finite, Nested
from ...recourse.base import Recourse, narrowed
from . import integer_states as ceilings
from .pricing import Pricer, pricer_for
from .state_lp import StateLP
from .state_tree import SearchLimit

_SAFEST = 8


@dataclass(frozen=True)
class WorstCase:
    """`law` has the expected cost `lower`, and no admissible law costs more than `upper`.

    If the design cannot operate in some possible state, both are inf and `law` is that state.
    """

    law: Finite
    lower: float
    upper: float


def worst_case(
    recourse: Recourse,
    x: Floats,
    least: Floats,
    most: Floats,
    clock: Clock = UNLIMITED,
    tolerance: float = 0.0,
    enough: float = math.inf,
    hints: Mask | None = None,
) -> WorstCase:
    """Maximise the expected cost of `x` over laws with marginals between `least` and `most`.

    The search ends when the bounds are within `tolerance`, or the lower one passes `enough`.
    `hints` are states to start from.
    """
    if recourse.monotone:
        least = most
    sites = np.flatnonzero(recourse.open_sites(x) & (most > 0) & (least < 1))
    surely_up = x * recourse.alive(least < 1)
    nested = Nested(most[sites]).listed()
    master = StateLP(least[sites], most[sites])

    all_up = np.ones((1, len(sites)), dtype=bool)
    chain = nested.up if nested.up[0].all() else np.vstack([all_up, nested.up])
    up = np.tile(least < 1, (len(chain), 1))
    up[:, sites] = chain
    weight = np.append(np.full(len(chain) - len(nested.up), NOISE), nested.probability)
    points, by_ceilings = (
        x * recourse.alive(up),
        recourse.integer and len(sites) <= ceilings.MOST_SITES,
    )
    low, high = narrowed(recourse, points, weight, clock, tolerance / 2, enough)
    for state, cost in zip(chain, low.tolist(), strict=True):
        master.add(state, cost)
    if hints is not None:
        costs = recourse.heights_at(x * recourse.alive(hints), clock)
        for state, cost in zip(hints[:, sites], costs.tolist(), strict=True):
            master.add(state, cost)
    upper = math.inf
    if recourse.monotone and master.infeasible is None:
        upper = _chain_bound(chain, high, most[sites])

    pricer: Pricer | None = None
    try:
        while master.infeasible is None:
            lower, worth, threshold = master.solve()
            slack = max(tolerance, 1e-13 * max(map(abs, master.costs)), 1e-9 * abs(lower))
            if len(sites) <= 1 and (low == high).all():
                upper = lower
            if upper - lower <= slack:
                upper = lower if upper - lower <= NOISE * abs(lower) else upper
                break
            if lower >= enough:
                break
            if by_ceilings:
                limits = clock, tolerance, enough
                found_upper = ceilings.bound_by_ceilings(
                    recourse, surely_up, sites, master, *limits
                )
                upper = min(upper, found_upper)
                break
            if pricer is None:
                if recourse.monotone and len(sites) > 2 * _SAFEST:
                    upper = min(upper, _without_the_riskiest(recourse, x, sites, most, clock))
                pricer = pricer_for(recourse, surely_up, sites, clock)
            found, excess = pricer.improve(worth, threshold, slack, master.support())
            upper = min(upper, lower + max(excess, 0.0))
            added = [master.add(state, value) for state, value in found]
            if not any(added):
                upper = lower if tolerance == 0 else upper
                break
    except (OutOfTime, SearchLimit):
        pass

    if master.infeasible is not None:
        up = most == 0
        up[sites] = master.infeasible
        return WorstCase(Finite(np.ones(1), up[None]), math.inf, math.inf)
    lower = master.solve()[0]
    return WorstCase(
        master.law(sites, most), lower, lower if upper - lower <= NOISE * abs(lower) else upper
    )


def _chain_bound(chain: Mask, costs: Floats, failure: Floats) -> float:
    """No state costs more than the first nested one whose up sites are all up in it.

    Passing a nested state takes one of its up sites down, and the union bound caps that chance.
    """
    return float(costs[0] + np.maximum(np.diff(costs), 0.0) @ np.minimum(chain[:-1] @ failure, 1.0))


def _without_the_riskiest(
    recourse: Recourse, x: Floats, sites: Indices, most: Floats, clock: Clock
) -> float:
    """An upper bound to fall back on: the worst case if only the safest sites were ever up."""
    most = most.copy()
    most[sites[np.argsort(most[sites])[_SAFEST:]]] = 1.0
    return worst_case(recourse, x, most, most, clock).upper
