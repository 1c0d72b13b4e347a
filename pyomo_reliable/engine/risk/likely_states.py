"""Costs and cuts under independent causes, for any recourse that more sites never make dearer.

Most of the probability lies in a few states. Planes bound every other state from below, and a
solved state with fewer sites up bounds it from above.
"""

from __future__ import annotations

import math
from typing import Any, Protocol

import numpy as np

from ...arrays.types import Floats, Indices, Mask
from ...common.clock import Clock
from ...disruption.laws import MOST_LISTED, Independent, Product
from .cuts import Cuts, Planes

_STATES_FOR_A_CUT, _SOLVES_FOR_A_CUT, _MOST_PLANES = 200, 8, 1500
_FIRST_BATCH = 24


class Solves(Protocol):
    integer: bool

    def alive(self, up: Any) -> Any: ...
    def open_sites(self, x: Floats) -> Mask: ...
    def planes_at(self, points: Floats, clock: Clock) -> list[Planes | None]: ...
    def bracket(self, x: Floats, clock: Clock, tolerance: float) -> tuple[float, float]: ...


class LikelyStates:
    """Only for a first stage that can operate in the hardest state."""

    def __init__(self, recourse: Solves) -> None:
        self._recourse = recourse
        self._planes: list[Planes] = []
        """Those seen so far. Each holds in every state, and for every design."""
        self._sums = np.zeros((0, 0))
        """For each, the constant and then the slopes, summed over the parts."""

    def _solve(self, points: Floats, clock: Clock) -> list[Planes]:
        order = np.lexsort(points.T[::-1])  # like states follow each other, for warm starts
        solved = [planes for planes in self._recourse.planes_at(points[order], clock) if planes]
        known = set(map(id, self._planes))
        new = [planes for planes in solved if id(planes) not in known]
        sums = [np.append(planes.constant.sum(), planes.slope.sum(axis=0)) for planes in new]
        kept = slice(-max(_MOST_PLANES, len(new)), None)
        self._planes, self._sums = (self._planes + new)[kept], np.array([*self._sums, *sums][kept])
        return [solved[n] for n in np.argsort(order)]

    def _heights(self, points: Floats) -> Floats:
        """Points by planes."""
        return self._sums[:, 0] - points @ self._sums[:, 1:].T

    def cuts(self, x: Floats, law: Independent | Product, clock: Clock) -> Cuts:
        likely, rest = law.likeliest(self._recourse.open_sites(x), _STATES_FOR_A_CUT)
        chance = np.append(likely.probability, rest.probability)
        alive = self._recourse.alive(np.vstack([likely.up, rest.up])) * 1.0
        self._solve(x * alive[_spread(chance, (1 - alive) @ np.abs(x))], clock)
        used, plane = np.unique(self._heights(x * alive).argmax(axis=1), return_inverse=True)
        weight = (plane == np.arange(len(used))[:, None]) * chance
        constant = weight.sum(axis=1) @ np.array([self._planes[n].constant for n in used])
        slopes = np.array([self._planes[n].slope for n in used])
        return Cuts.of(constant, np.einsum("sj,spj->pj", weight @ alive, slopes))

    def bracket(
        self, x: Floats, law: Independent | Product, clock: Clock, tolerance: float, enough: float
    ) -> tuple[float, float]:
        recourse, opened = self._recourse, self._recourse.open_sites(x)
        likely, rest = law.likeliest(
            opened, MOST_LISTED if tolerance < math.inf else _STATES_FOR_A_CUT
        )
        chance, points = likely.probability, x * recourse.alive(likely.up)
        hardest = recourse.bracket(x * recourse.alive(law.hardest[0]), clock, math.inf)[1]
        high, solved = np.full(len(chance), hardest), np.zeros(len(chance), dtype=bool)
        low = np.full(len(chance), -math.inf)
        down = 1.0 - (likely.up[:, opened] > 0.5)
        batch = _spread(chance, down.sum(axis=1))
        while True:
            for n, planes in zip(batch, self._solve(points[batch], clock), strict=True):
                low[n] = high[n] = planes.at(points[n])
                if recourse.integer:
                    low[n], high[n] = recourse.bracket(points[n], clock, tolerance / 2)
            solved[batch] = True
            covers = down @ (1 - down[batch]).T == 0  # the batch's state has all of these down too
            high = np.minimum(high, np.where(covers, high[batch], np.inf).min(axis=1))
            low = np.minimum(np.maximum(low, self._heights(points).max(axis=1)), high)
            beyond = self._heights(x * recourse.alive(rest.up)).max(axis=1)
            lower = float(chance @ low + rest.probability @ beyond)
            upper = float(chance @ high + rest.probability.sum() * hardest)
            doubt = chance * (high - low) * ~solved
            in_vain = doubt.sum() <= 0.1 * (upper - lower)  # the unlisted states make up the rest
            if upper - lower <= tolerance or lower >= enough or in_vain:
                return lower, upper if upper - lower > 1e-12 * abs(lower) else lower
            batch = np.argsort(-doubt)[: max(_FIRST_BATCH, solved.sum() // 2)]
            batch = batch[doubt[batch] > 0]


def _spread(chance: Floats, lost: Floats) -> Indices:
    """Some states to solve: the likeliest, and the likeliest at each depth of failure."""
    by_chance = np.argsort(-chance, kind="stable")
    by_depth = by_chance[np.unique(np.round(2 * lost[by_chance]), return_index=True)[1]]
    by_depth = by_depth[:: 1 + len(by_depth) // (_SOLVES_FOR_A_CUT // 2)]
    return np.union1d(by_chance[: _SOLVES_FOR_A_CUT - len(by_depth)], by_depth)
