"""The worst law under limits on each pair's chance of being down together."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...arrays import highs
from ...arrays.types import Floats, Indices, Mask
from ...common.clock import UNLIMITED, Clock
from ...disruption.ambiguity import PairLimits
from ...disruption.laws import Finite
from ..problem import Problem
from ..recourse.base import Recourse
from .adversary.state_table import StateTable
from .base import Choose, Valuation
from .cuts import Cuts
from .within_knowledge import WithinKnowledge

_STATES_PER_ROUND = 100
_TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


class WorstCorrelated(WithinKnowledge):
    def __init__(self, problem: Problem, limits: PairLimits, choose: Choose) -> None:
        super().__init__(problem, limits.failure, choose)
        self._limits = limits
        self._laws: dict[bytes, Finite | None] = {}
        """The worst law of each design so far, extended to all sites."""

    def worst_in(self, table: StateTable, costs: Floats, clock: Clock) -> tuple[Floats, bool]:
        return _worst_within_limits(table, self._limits, costs), True

    def _law_of(self, x: Floats, clock: Clock) -> Finite | None:
        if x.tobytes() not in self._laws:
            found, law = self.worst(x, clock, 0.0, math.inf), None
            if found.law is not None and found.lower < math.inf:
                law = _extended(self.recourse, x, found.law, self._limits, clock)
            self._laws[x.tobytes()] = law and law.weighted(self.weight).listed()
        return self._laws[x.tobytes()]

    def cuts(self, x: Floats, clock: Clock = UNLIMITED, coarse: bool = False) -> Cuts:
        """The base law is weak, so a point also gets the law of the design nearest to it."""
        cuts = super().cuts(x, clock, coarse)
        if not self._laws or cuts.proves_infeasible or self.recourse.lp_columns:
            return cuts
        law = self._law_of(self.problem.first.snap(x), clock)
        return cuts if law is None else Cuts.joined([cuts, self.total_cut(x, law, clock)])

    def learn(self, x: Floats, valuation: Valuation, clock: Clock) -> bool:
        is_first = not self._laws
        return not self.recourse.lp_columns and self._law_of(x, clock) is not None and is_first

    def enforcing_cuts(self, x: Floats, valuation: Valuation, clock: Clock = UNLIMITED) -> Cuts:
        law = valuation.law
        if law is not None and valuation.lower < math.inf:
            law = (
                _extended(self.recourse, x, law, self._limits, clock)
                if self.weight == 1
                else self._law_of(x, clock)
            )
        return super().enforcing_cuts(x, replace(valuation, law=law), clock)


def _worst_within_limits(table: StateTable, limits: PairLimits, costs: Floats) -> Floats:
    """The probability of each state: an LP, by column generation."""
    sites, down = table.sites, ~table.up
    first, second = np.triu_indices(len(sites), 1)
    failure, both = limits.failure[sites], limits.both_down[sites[first], sites[second]]
    # Each row is divided by its own limit, since those span many orders of magnitude.
    rows = np.column_stack(
        [np.ones(len(down)), down / failure, (down[:, first] & down[:, second]) / both]
    )
    unit = 1 / rows.max(axis=1)
    rows, size = rows * unit[:, None], 1e-3 * (np.abs(costs * unit).max() or 1.0)
    lp, exact = highs.empty(presolve="off", **_TIGHT), np.arange(rows.shape[1]) <= len(sites)
    lp.addRows(len(exact), np.where(exact, 1.0, -np.inf), np.ones(len(exact)), 0, 0 * exact, [], [])

    held: Indices = np.zeros(0, dtype=int)
    new = _to_start_from(down, failure)
    while len(new):
        highs.add_columns(lp, -(costs * unit / size)[new], rows[new])
        held = np.append(held, new)
        if highs.reoptimise(lp) == np.inf:
            new = np.setdiff1d(np.arange(len(down)), held)
            continue
        gain = costs * unit / size + rows @ np.array(lp.getSolution().row_dual)
        gain[held] = 0.0
        new = np.argsort(-gain)[:_STATES_PER_ROUND]
        new = new[gain[new] > 1e-8]
    probability = np.zeros(len(down))
    probability[held] = np.maximum(lp.getSolution().col_value, 0.0) * unit[held]
    return probability


def _to_start_from(down: Mask, failure: Floats) -> Indices:
    """All states if they are few. Otherwise those that are likeliest under independence."""
    return np.argsort(-np.where(down, failure, 1 - failure).prod(axis=1))[:512]


def _extended(
    recourse: Recourse, x: Floats, law: Finite, limits: PairLimits, clock: Clock
) -> Finite:
    """Let each closed site fail where it would help most, as far as the limits allow.

    Given the state, closed sites are independent, so each one's chances are an LP once those of the
    sites before it are known. The sites that would save most go first.
    """
    chance, opened = law.probability, recourse.links.open_sites(x)
    found = recourse.subproblems.cuts(x * recourse.links.alive(law.up > 0.5), clock)
    if found[-1] is None:
        return law
    slope = np.array([cut.slope.sum(axis=0) for cut in found if cut])
    worth = chance[:, None] * (slope @ (recourse.links.site_of[:, None] == np.arange(len(opened))))
    down, each = 1.0 - law.up, np.arange(len(chance))
    uncertain = (limits.failure > 0) & (limits.failure < 1)
    placed, closed = (
        np.flatnonzero(opened & uncertain).tolist(),
        np.flatnonzero(~opened & uncertain),
    )

    lp = highs.empty(presolve="off", **_TIGHT)
    lp.addVars(len(each), np.zeros(len(each)), np.ones(len(each)))
    scale = [limits.failure.min(where=uncertain, initial=1.0)]

    def add_row(weights: Floats) -> None:
        scale.append(weights.sum())
        lp.addRow(-np.inf, np.inf, len(each), each, weights / scale[-1])

    lp.addRow(0.0, 0.0, len(each), each, chance / scale[0])
    for site in placed:
        add_row(chance * down[:, site])
    for site in closed[np.argsort(-worth.sum(axis=0)[closed])].tolist():
        most = np.append(limits.failure[site], limits.both_down[site, placed]) / scale
        least = np.append(most[0], np.full(len(placed), -np.inf))
        highs.set_row_bounds(lp, np.arange(len(most)), least, most)
        lp.changeColsCost(len(each), each, -worth[:, site] / (np.abs(worth[:, site]).max() or 1.0))
        if np.isfinite(highs.reoptimise(lp)):
            down[:, site] = np.clip(lp.getSolution().col_value, 0.0, 1.0)
        placed.append(site)
        add_row(chance * down[:, site])
    return Finite(chance, 1 - down)
