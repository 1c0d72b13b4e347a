"""Any linear operating problem, through one LP per distinct scenario and its duals."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import highs
from ..arrays.presolve import block_labels, forced_to_zero
from ..arrays.program import Array, SecondStage, entry_rows
from ..clock import UNLIMITED, Clock
from .base import Recourse, Service
from .cuts import Planes
from .operator import ANY_PLAN, Operator

_MOST_PARTS = 100


@dataclass(frozen=True)
class DemandRows:
    """The rows of a second stage that stand for customers, and its columns of unmet demand."""

    rows: Array
    names: Sequence[Hashable]
    shortfall: Array


class General(Recourse):
    """`low` and `high` bound the first stage as the operating rows see it, so they include zero."""

    name = "general"
    wants_stabilising = True

    def __init__(
        self,
        stage: SecondStage,
        site_of: Array,
        low: Array,
        high: Array,
        demand: DemandRows,
        supermodular: bool = False,
    ) -> None:
        self._stage, self._low, self._high, self._demand = stage, low, high, demand
        self.site_of, self.customers, self.supermodular = site_of, demand.names, supermodular
        program, link = stage.program, stage.link
        self.integer = bool(program.integer.any())

        rows, failing = entry_rows(link), site_of[link.indices] >= 0
        loosens = np.where(
            link.data < 0, np.isinf(program.row_lower[rows]), np.isinf(program.row_upper[rows])
        )
        self.monotone = bool((loosens & (low[link.indices] >= 0))[failing].all())

        # Blocks that share nothing but the first stage get a theta each, up to a point.
        count, row_block, column_block = block_labels(program.matrix)
        parts = max(1, min(count, _MOST_PARTS))
        self._rows_of_part = _membership(row_block * parts // max(count, 1), parts)
        self._columns_of_part = _membership(column_block * parts // max(count, 1), parts)
        self.floor = self._floor()

    def _floor(self) -> Array:
        program = self._stage.program
        if np.all((program.cost == 0) | ((program.cost > 0) & (program.lower >= 0))):
            return np.zeros(self._columns_of_part.shape[0])
        outcome = highs.solve(self._stage.widened(self._low, self._high).relaxed())
        if outcome.x is None:  # unbounded, or infeasible so that any floor will do
            return np.full(self._columns_of_part.shape[0], min(outcome.bound, 0.0))
        return self._columns_of_part @ (program.cost * outcome.x)

    @cached_property
    def linked(self) -> Array:
        return np.bincount(self._stage.link.indices, minlength=len(self.site_of)) > 0

    @cached_property
    def nonnegative(self) -> Array:
        return self._low >= 0

    @cached_property
    def _operator(self) -> Operator:
        return Operator(self._stage)

    @cached_property
    def _elastic(self) -> Operator:
        """The second stage with every row's violation as the only cost."""
        program = self._stage.program
        each = sparse.identity(len(program.row_lower))
        free = replace(program.relaxed(), cost=np.zeros_like(program.cost))
        slack = sparse.hstack([each, -each])
        elastic = free.with_columns(np.ones(slack.shape[1]), 0.0, np.inf, slack)
        return Operator(SecondStage(elastic, self._stage.link))

    def as_program(self) -> SecondStage:
        return self._stage

    def cost(self, x: Array, clock: Clock = UNLIMITED) -> float:
        if self.integer:
            return self._operator.solve(x, clock, ANY_PLAN if self.rough else -math.inf)[0]
        return self._operator.relaxation(x, clock)

    def _planes(self, x: Array, part_costs: Array, row_prices: Array) -> Planes:
        slope = (self._rows_of_part.multiply(row_prices) @ self._stage.link).toarray()
        return Planes(part_costs + slope @ x, slope)

    def planes(self, x: Array, clock: Clock = UNLIMITED) -> Planes | None:
        if self._operator.relaxation(x, clock) == math.inf:
            return None
        plan, row_prices = self._operator.plan_and_prices()
        costs = self._columns_of_part @ (self._stage.program.cost * plan)
        return self._planes(x, costs, row_prices)

    def shortage(self, x: Array, clock: Clock = UNLIMITED) -> Planes:
        self._elastic.relaxation(x, clock)
        plan, row_prices = self._elastic.plan_and_prices()
        violation = plan[len(self._stage.program.cost) :].reshape(2, -1).sum(axis=0)
        return self._planes(x, self._rows_of_part @ violation, row_prices)

    @cached_property
    def _site_of_column(self) -> sparse.csr_matrix:
        """Marks, for each site, the operating columns that stop when it alone is down."""
        anyway = forced_to_zero(self._stage.widened(self._low, self._high))
        stopped = []
        for site in range(self.site_count):
            kept = self.site_of != site
            low, high = np.where(kept, self._low, 0.0), np.where(kept, self._high, 0.0)
            stopped.append(forced_to_zero(self._stage.widened(low, high)) & ~anyway)
        return sparse.csr_matrix(np.array(stopped, dtype=float))

    def service(self, x: Array) -> Service:
        plan = self._operator.solve(x)[1]
        assert plan is not None
        rows, program = self._demand.rows, self._stage.program
        terms, direct = program.matrix[rows], self._stage.link[rows]
        lower, upper = program.row_lower[rows], program.row_upper[rows]
        wanted = np.where(lower > 0, lower, upper)
        failing = np.flatnonzero(self.site_of >= 0)
        own = direct[:, failing].multiply(x[failing])
        served = terms.multiply(plan) @ self._site_of_column.T
        served += own @ _membership(self.site_of[failing], self.site_count).T
        unmet = terms @ np.where(self._demand.shortfall, plan, 0.0)
        return Service(served.toarray() / wanted[:, None], unmet / wanted)


def _membership(label: Array, count: int) -> sparse.csr_matrix:
    size = len(label)
    return sparse.csr_matrix((np.ones(size), (label, np.arange(size))), shape=(count, size))
