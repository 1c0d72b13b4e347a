"""The LP for the worst law over the failure states that are known so far."""

from __future__ import annotations

import math

import numpy as np

from ....arrays import highs
from ....arrays.types import Floats, Indices, Mask
from ....disruption.laws import Finite

_STATES_PER_ROUND = 40


class StateLP:
    def __init__(self, least: Floats, most: Floats) -> None:
        self._lower, self._upper = np.append(1.0, least), np.append(1.0, most)
        self.states: list[Mask] = []
        self._number: dict[bytes, int] = {}
        self._probability = np.zeros(0)
        self.costs: list[float] = []
        self.infeasible: Mask | None = None
        self._lp = highs.empty(
            presolve="off", primal_feasibility_tolerance=1e-10, dual_feasibility_tolerance=1e-9
        )
        rows = len(self._lower)
        self._lp.addRows(rows, self._lower, self._upper, 0, np.zeros(rows, int), [], [])

    def add(self, state: Mask, cost: float) -> bool:
        """Returns whether the state is new, or costs more than was known."""
        if cost == math.inf:
            self.infeasible = state
            return True
        number = self._number.setdefault(state.tobytes(), len(self.costs))
        if number == len(self.costs):
            self.states.append(state)
            self.costs.append(-math.inf)
        known, self.costs[number] = self.costs[number], max(self.costs[number], cost)
        return cost > known

    def solve(self) -> tuple[float, Floats, float]:
        """The value, and duals: a state improves it if `cost + worth @ up > threshold`."""
        costs, count, held = np.array(self.costs), len(self.costs), self._lp.getNumCol()
        scale = 1e-4 * (np.abs(costs).max() or 1.0)
        if count > held:
            new = np.column_stack([np.ones(count - held), ~np.array(self.states[held:])])
            highs.add_columns(self._lp, np.zeros(len(new)), new)
        self._lp.changeColsCost(count, np.arange(count), -costs / scale)
        highs.reoptimise(self._lp)
        solution = self._lp.getSolution()
        self._probability = np.maximum(solution.col_value, 0.0)
        duals = -scale * np.array(solution.row_dual)
        return float(self._probability @ costs), duals[1:], float(duals.sum())

    def solve_over(self, states: Mask, costs: Floats, seeds: list[int]) -> tuple[float, Floats]:
        """The worst expectation of `costs`, and how high each could be without raising it."""
        new = seeds
        while True:
            added = [self.add(states[n], float(costs[n])) for n in new]
            value, worth, threshold = self.solve()
            allowed = threshold - states @ worth
            excess = costs - allowed
            if excess.max() <= 1e-10 * np.abs(costs).max() or not (any(added) or new is seeds):
                return value, allowed
            new = np.argsort(-excess)[:_STATES_PER_ROUND].tolist()

    def support(self) -> list[Mask]:
        return [self.states[s] for s in np.flatnonzero(self._probability)]

    def chances(self) -> Floats:
        """Of the states in `support`."""
        return self._probability[self._probability > 0]

    def emptied(self) -> StateLP:
        return StateLP(self._lower[1:], self._upper[1:])

    def law(self, sites: Indices, failure: Floats) -> Finite:
        """The solution over all sites. The others fail in the costliest states, for strong cuts."""
        order = np.argsort(self.costs)[::-1]
        order = order[self._probability[order] > 1e-14]
        probability = self._probability[order]
        passed = np.cumsum(probability)[:, None]
        up = np.clip((passed - failure) / probability[:, None], 0.0, 1.0)
        up[:, failure == 0], up[:, failure == 1] = 1.0, 0.0
        up[:, sites] = np.array(self.states)[order]
        return Finite(probability, up)
