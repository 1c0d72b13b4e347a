"""Capacitated assignment: a transport LP per scenario, with a MIP behind it for single sourcing."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ...arrays.groups import power_of_two
from ...arrays.program import SecondStage
from ...arrays.tolerances import SAME
from ...arrays.types import Floats, Indices, Mask
from ...common.clock import UNLIMITED, Clock
from ..risk.cuts import Planes
from .base import Recourse, Service, by_site
from .integer_plans import IntegerPlans
from .packing import pack
from .transport_lp import TransportData, TransportLP
from .warm_stage import Operator

_CAPACITY = 256.0  # what each capacity is scaled to, so that tolerances on it are slight


class Transport(Recourse):
    """`Assignment` with a capacity at each site. `lost` marks fallbacks that are unmet demand."""

    def __init__(
        self,
        data: TransportData,
        single_source: bool,
        site_of: Indices,
        customers: Sequence[Hashable],
        lost: Mask | None = None,
    ) -> None:
        self.site_of, self.customers = site_of, customers
        self.integer, self.supermodular = single_source, not single_source
        self.name = "single sourcing" if single_source else "capacitated"
        useless = (data.cost > data.fallback[:, None]) | (data.limit == 0)
        if single_source:
            useless |= data.load > data.capacity * (1 + SAME)
        cost = np.where(useless, np.inf, data.cost)
        load = np.where(np.isfinite(cost), data.load, 0.0)
        capacity = np.minimum(data.capacity, load.sum(axis=0))
        unit = power_of_two(np.where(capacity > 0, capacity, load.max(axis=0)) / _CAPACITY)
        self._data = TransportData(cost, data.fallback, load / unit, capacity / unit, data.limit)
        self._lost = np.isfinite(data.fallback) if lost is None else lost
        self.linked = np.asarray(np.isfinite(cost).any(axis=0))
        self.lp_columns = int(np.isfinite(cost).sum())
        least = np.minimum(cost.min(axis=1), data.fallback)
        self.floor = np.array([least[np.isfinite(least)].sum()])

    @cached_property
    def _lp(self) -> TransportLP:
        return TransportLP(self._data)

    @cached_property
    def _shortage_lp(self) -> TransportLP:
        return TransportLP(self._data.without_costs())

    @cached_property
    def _plans(self) -> IntegerPlans:
        return IntegerPlans(Operator(self.as_program()), self._packed, self._polished)

    def _packed(self, x: Floats, clock: Clock) -> tuple[float, Floats | None]:
        relaxed = self._lp.solve(x, clock)
        if relaxed == math.inf:
            return relaxed, None
        return relaxed, pack(self._data, x > 0.5, self._lp.shares(), relaxed, 0)

    def _polished(self, x: Floats, plan: Floats, bound: float, tries: int) -> Floats | None:
        return pack(self._data, x > 0.5, self._data.table(plan), bound, tries)

    def as_program(self) -> SecondStage:
        data = self._data
        (column, customer), (customers, columns) = data.arcs, data.cost.shape
        # The capacity row links every arc to its site, except those that take no capacity.
        loose = np.flatnonzero(data.load[customer, column] == 0)
        program = data.program(self.integer).with_rows(
            sparse.identity(len(column) + customers, format="csr")[loose], -np.inf, 0.0
        )
        link = sparse.vstack(
            [
                sparse.csr_matrix((customers, columns)),
                sparse.diags(-data.capacity),
                -sparse.identity(columns, format="csr")[column[loose]],
            ],
            format="csr",
        )
        link.eliminate_zeros()
        return SecondStage(program, link)

    def _seen(self, x: Floats) -> Floats:
        return np.where(self.linked, x, 0.0)

    def cost(self, x: Floats, clock: Clock = UNLIMITED) -> float:
        return self.bracket(x, clock)[1]

    def bracket(
        self, x: Floats, clock: Clock, tolerance: float = 0.0, enough: float = -math.inf
    ) -> tuple[float, float]:
        if self.integer:
            known = self._plans.within(self._seen(x), clock, tolerance, enough)
            return known.low, known.high
        cost = self._lp.solve(self._seen(x), clock)
        return cost, cost

    def planes(self, x: Floats, clock: Clock = UNLIMITED) -> Planes | None:
        return None if self._lp.solve(self._seen(x), clock) == math.inf else self._lp.planes()

    def planes_along(self, points: Floats, clock: Clock) -> Iterator[Planes | None]:
        self._lp.narrow_to(np.asarray(points.any(axis=0)))
        return super().planes_along(points, clock)

    def shortage(self, x: Floats, clock: Clock = UNLIMITED) -> Planes:
        self._shortage_lp.solve(self._seen(x), clock)
        return self._shortage_lp.planes()

    def shares(self, x: Floats, clock: Clock = UNLIMITED) -> tuple[Floats, float]:
        """At a design that can operate: `TransportData.table`, and the cost."""
        if self.integer:
            plan, cost = self._plans.best(self._seen(x), clock)
            return self._data.table(plan), cost
        cost = self._lp.solve(self._seen(x), UNLIMITED)
        return self._lp.shares(), cost

    def service(self, x: Floats, clock: Clock = UNLIMITED) -> Service:
        shares, cost = self.shares(x, clock)
        penalty = float(shares[self._lost, -1] @ self._data.fallback[self._lost])
        return Service(
            by_site(shares[:, :-1], self.site_of), shares[:, -1] * self._lost, cost, penalty
        )
