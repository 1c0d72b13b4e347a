"""The expectation over a list of scenarios, for any recourse: R(x) = sum_s p_s h(x in s)."""

from __future__ import annotations

import math

import numpy as np

from ...arrays.groups import total
from ...arrays.types import Floats
from ...common.clock import UNLIMITED, Clock
from ...disruption.laws import Finite, Law
from ..problem import Problem
from ..recourse.base import Recourse
from ..recourse.subproblems import expectation
from .base import Choose, Risk, Valuation
from .cuts import Cuts
from .scenario_cuts import band_of, distinct_points, expected_cuts

NEGLIGIBLE = 1e-12  # a weight that makes a state count for feasibility alone
_THETAS = 32  # bands of scenarios times parts of the cost: more slow the master, fewer the root
# Without bands, size options take twice as long.


class Listed(Risk):
    def __init__(self, problem: Problem, law: Law, choose: Choose) -> None:
        super().__init__(problem, law)
        self._scenarios = self._list().merged()
        if not self.recourse.monotone and not self._scenarios.up.all(axis=1).any():
            # The author's variables must hold a plan with nothing down, whatever the law.
            self._scenarios = self._scenarios.weighted(1 - NEGLIGIBLE).listed()
        probability, parts = self._scenarios.probability, self.recourse.floor
        self._bands = max(1, min(len(probability), _THETAS // len(parts)))
        shares = total(band_of(len(probability), self._bands), probability, self._bands)
        self.floor = np.outer(shares, parts).ravel()

    def _list(self) -> Finite:
        return self.law.listed()

    def cuts(self, x: Floats, clock: Clock = UNLIMITED, coarse: bool = False) -> Cuts:
        return self.clipped(
            expected_cuts(self.recourse, x, self._scenarios, clock, self._bands, coarse)
        )

    def bounds(
        self, x: Floats, clock: Clock = UNLIMITED, tolerance: float = 0.0, cutoff: float = math.inf
    ) -> Valuation:
        return expected_bounds(self.recourse, x, self._scenarios, clock, tolerance, cutoff)

    def estimate(self, x: Floats, clock: Clock) -> float:
        if not self.recourse.integer:
            return super().estimate(x, clock)
        return expected_relaxation(self.recourse, x, self._scenarios, clock)


def expected_bounds(
    recourse: Recourse,
    x: Floats,
    law: Finite,
    clock: Clock,
    tolerance: float,
    cutoff: float = math.inf,
) -> Valuation:
    points, state = distinct_points(recourse.links, x, law)
    weight = total(state, law.probability, len(points))
    low, high = recourse.subproblems.bounds(points, weight, clock, tolerance, cutoff)
    return Valuation(expectation(weight, low), expectation(weight, high))


def expected_relaxation(recourse: Recourse, x: Floats, law: Finite, clock: Clock) -> float:
    """The height of the cuts at x: its expected cost, unless plans are integer."""
    points, state = distinct_points(recourse.links, x, law)
    return expectation(law.probability, recourse.subproblems.relaxed_costs(points, clock)[state])
