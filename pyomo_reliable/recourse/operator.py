"""Solving one second stage again and again, as the first stage changes."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import highs
from ..arrays.program import Array, SecondStage
from ..clock import UNLIMITED, Clock, OutOfTime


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

    def solve(self, x: Array, clock: Clock = UNLIMITED) -> tuple[float, Array | None]:
        """The exact cost, and a plan if that is finite."""
        cost = self.relaxation(x, clock)
        if not math.isfinite(cost):
            return cost, None
        plan = np.array(self._lp.getSolution().col_value)
        whole = plan[self._integer]
        if np.all(np.abs(whole - np.round(whole)) < 1e-9):
            return cost, plan
        outcome = highs.solve(self.stage.at(x), 1e-9, clock, **highs.SMALL_MIP)
        if not outcome.finished:
            raise OutOfTime
        if outcome.x is None:
            return outcome.bound, None
        plan = self.stage.program.snap(outcome.x)
        return self.stage.program.offset + float(self.stage.program.cost @ plan), plan
