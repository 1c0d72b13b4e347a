"""Cuts from single failure states, which the master mixes into a worst law by itself.

By duality, the worst expectation with marginals q is the least, over tolls t >= 0, of

    max over states of  cost(state) - t @ (down(state) - q)

So each state and each plane under its cost give a cut in the design and the tolls together.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..arrays.groups import membership
from ..arrays.types import Floats, Mask
from ..clock import Clock
from ..disruption import laws
from ..disruption.laws import Blend
from ..problem import Problem
from ..recourse.cuts import TOTAL, Cuts
from .conditioning import TOLERANCE, Point
from .master import Master

_MOST_PLANES = 3_000
_CUTS_PER_ROUND = 30
_STARTS, _CLIMBS = 6, 2
_WORTHWHILE = 1e-4  # of the cost: at a fractional point, shallower cuts only slow the master


class StateCuts:
    """Only for a recourse that more sites never make dearer."""

    def __init__(self, problem: Problem, marginals: Floats, master: Master) -> None:
        self._recourse, self._marginals, self._master = problem.recourse, marginals, master
        self._weight = problem.conservativeness
        sites = len(marginals)
        owner = np.where(problem.recourse.site_of >= 0, problem.recourse.site_of, sites)
        self._by_site = membership(owner, sites + 1)[:sites]
        self._constant, self._slope = np.zeros(0), np.zeros((0, len(owner)))
        """The planes seen so far, each summed over the parts. Each holds in every state."""
        master.add_tolls(sites)

    def remember(self, x: Floats, law: Blend, clock: Clock) -> None:
        self._solve(x, laws.listed(law).up > 0.5, clock)

    def _solve(self, x: Floats, up: Mask, clock: Clock) -> None:
        points = np.unique(x * self._recourse.alive(up), axis=0)
        found = [planes for planes in self._recourse.planes_at(points, clock) if planes]
        constant = np.append(self._constant, [planes.constant.sum() for planes in found])
        slope = np.vstack([self._slope, *(planes.slope.sum(axis=0) for planes in found)])
        self._constant, self._slope = constant[-_MOST_PLANES:], slope[-_MOST_PLANES:]

    def _worst_states(self, x: Floats, tolls: Floats) -> tuple[Mask, Floats]:
        """For each plane, the state in which it stands highest over the tolls, and that height."""
        worth = (self._by_site @ (self._slope * x).T).T
        up = ((worth <= tolls) | (self._marginals == 0)) & (self._marginals < 1)
        heights = self._constant - (self._slope * self._recourse.alive(up)) @ x
        return up, heights - (~up - self._marginals) @ tolls

    def separate(self, point: Point, at: Floats, clock: Clock) -> int:
        """Climb from the highest planes, by solving at `at` the states in which they are so."""
        x, weight = point.x, self._weight
        tolls = point.tolls if len(point.tolls) else np.zeros(len(self._marginals))
        normal = self._recourse.planes_at(at[None], clock)[0] if weight < 1 else None
        if not len(self._constant) or (weight < 1 and normal is None):
            return 0
        for _ in range(_CLIMBS):
            up, heights = self._worst_states(at, tolls)
            self._solve(
                at, up[_highest_distinct(up | (self._by_site @ at == 0), heights, _STARTS)], clock
            )
        up, heights = self._worst_states(x, tolls)
        best = _highest_distinct(up, heights, _CUTS_PER_ROUND)
        constant = weight * self._constant[best]
        slope = weight * self._slope[best] * self._recourse.alive(up[best])
        if normal is not None:
            constant += (1 - weight) * normal.constant.sum()
            slope += (1 - weight) * normal.slope.sum(axis=0)
        on_tolls = weight * (~up[best] - self._marginals)
        excess = constant - slope @ x - on_tolls @ tolls - point.theta.sum()
        least = max(10 * TOLERANCE * self._master.unit, _WORTHWHILE * abs(point.value))
        cuts = Cuts(np.full(len(best), TOTAL), constant, *map(sparse.csr_matrix, (slope, on_tolls)))
        return self._master.add(cuts.take(excess > least))


def _highest_distinct(up: Mask, heights: Floats, count: int) -> list[int]:
    found: dict[bytes, int] = {}
    for n in np.argsort(-heights).tolist():
        found.setdefault(up[n].tobytes(), n)
        if len(found) == count:
            break
    return list(found.values())
