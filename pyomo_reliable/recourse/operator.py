"""Solving one second stage again and again, as the first stage changes."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import highs
from ..arrays.program import Array, SecondStage
from ..clock import UNLIMITED, Clock, OutOfTime

_MOST_ROUNDINGS = 50
ANY_PLAN = 1e300
"""As `enough`, accepts the first plan that rounding finds."""


class Operator:
    """A warm-started LP of the second stage, with a MIP behind it for integer plans."""

    def __init__(self, stage: SecondStage) -> None:
        self.stage = stage
        self._lp = highs.load(stage.program.relaxed(), presolve="off")
        self._shift = np.zeros(stage.link.shape[0])
        self._integer = np.flatnonzero(stage.program.integer)

    def relaxation(self, x: Array, clock: Clock = UNLIMITED) -> float:
        program, shift = self.stage.program, self.stage.link @ x
        if len(program.cost) == 0:
            return highs.solve(self.stage.at(x)).bound
        rows = np.flatnonzero(shift != self._shift)
        highs.set_row_bounds(
            self._lp,
            rows,
            program.row_lower[rows] - shift[rows],
            program.row_upper[rows] - shift[rows],
        )
        self._shift = shift
        return highs.reoptimise(self._lp, clock)

    def plan_and_prices(self) -> tuple[Array, Array]:
        """The last relaxation's solution and row duals."""
        if len(self.stage.program.cost) == 0:
            return np.zeros(0), np.zeros(len(self._shift))
        solution = self._lp.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)

    def solve(
        self, x: Array, clock: Clock = UNLIMITED, enough: float = -math.inf
    ) -> tuple[float, Array | None]:
        """The exact cost, and a plan if that is finite; or any plan that costs at most `enough`."""
        cost = self.relaxation(x, clock)
        if not math.isfinite(cost):
            return cost, None
        plan = np.array(self._lp.getSolution().col_value)
        whole = plan[self._integer]
        if np.all(np.abs(whole - np.round(whole)) < 1e-9):
            return cost, plan
        if cost < enough and (found := self._dive(enough, clock)):
            return found
        outcome = highs.solve(self.stage.at(x), 1e-9, clock, **highs.SMALL_MIP)
        if not outcome.finished:
            raise OutOfTime
        if outcome.x is None:
            return outcome.bound, None
        plan = self.stage.program.snap(outcome.x)
        return self.stage.program.offset + float(self.stage.program.cost @ plan), plan

    def _dive(self, enough: float, clock: Clock) -> tuple[float, Array] | None:
        """Round one column at a time in the warm LP, which is far quicker than starting a MIP."""
        program, lp = self.stage.program, self._lp
        lower, upper = program.lower.copy(), program.upper.copy()
        try:
            for _ in range(len(self._integer) + 1 if enough == ANY_PLAN else _MOST_ROUNDINGS):
                plan = np.array(lp.getSolution().col_value)
                part = (plan[self._integer] + 1e-9) % 1
                if part.max() < 2e-9:
                    return float(lp.getObjectiveValue()), plan
                column = self._integer[part.argmax()]
                up = math.ceil(plan[column]), upper[column]
                for bounds in (up, (lower[column], math.floor(plan[column]))):
                    lp.changeColBounds(column, *bounds)
                    if highs.reoptimise(lp, clock) <= enough:
                        lower[column], upper[column] = bounds
                        break
                else:
                    break
            return None
        finally:
            integer = self._integer
            lp.changeColsBounds(
                len(integer), integer, program.lower[integer], program.upper[integer]
            )
