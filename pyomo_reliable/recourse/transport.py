"""Capacitated assignment: a transport LP per scenario, and knapsack cuts from its demand prices."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import highs
from ..arrays.program import Array, Program, SecondStage
from ..clock import UNLIMITED, Clock
from .base import Recourse, Service, by_site
from .cuts import Planes
from .operator import ANY_PLAN, Operator


class Transport(Recourse):
    """`Assignment`, where all of customer i takes `load[i, j]` out of `capacity[j]`."""

    name = "capacitated"
    wants_stabilising = True

    def __init__(
        self,
        cost: Array,
        fallback: Array,
        load: Array,
        capacity: Array,
        single_source: bool,
        site_of: Array,
        customers: Sequence[Hashable],
        lost: Array | None = None,
    ) -> None:
        self.site_of, self.customers = site_of, customers
        self.integer, self.supermodular = single_source, not single_source
        self.name = "single sourcing" if single_source else "capacitated"
        useless = cost > fallback[:, None]
        if single_source:
            useless |= load > capacity * (1 + 1e-9)
        self._cost = np.where(useless, np.inf, cost)
        self._fallback, self._load = fallback, load
        self._capacity = np.minimum(capacity, load.sum(axis=0))
        self._lost = np.isfinite(fallback) if lost is None else lost
        least = np.minimum(self._cost.min(axis=1), fallback)
        self.floor = np.array([least[np.isfinite(least)].sum()])

    @cached_property
    def _lp(self) -> _TransportLP:
        return _TransportLP(self._cost, self._fallback, self._load, self._capacity)

    @cached_property
    def _shortage_lp(self) -> _TransportLP:
        free = np.where(np.isfinite(self._cost), 0.0, np.inf)
        return _TransportLP(free, np.isinf(self._fallback) * 1.0, self._load, self._capacity)

    @cached_property
    def _operator(self) -> Operator:
        return Operator(self.as_program())

    @cached_property
    def _integer_costs(self) -> dict[bytes, float]:
        return {}

    def as_program(self) -> SecondStage:
        lp = self._lp
        arcs, (customers, columns) = len(lp.column), self._cost.shape
        # The capacity row links every arc to its site, except those that take no capacity.
        loose = np.flatnonzero(self._load[lp.customer, lp.column] == 0)
        program = lp.program(self.integer).with_rows(
            sparse.identity(arcs + customers, format="csr")[loose], -np.inf, 0.0
        )
        link = sparse.vstack(
            [
                sparse.csr_matrix((customers, columns)),
                sparse.diags(-self._capacity),
                -sparse.identity(columns, format="csr")[lp.column[loose]],
            ],
            format="csr",
        )
        link.eliminate_zeros()
        return SecondStage(program, link)

    def cost(self, x: Array, clock: Clock = UNLIMITED) -> float:
        if not self.integer:
            return self._lp.solve(x, clock)
        key = np.packbits(x > 0.5).tobytes()
        if key not in self._integer_costs:
            enough = ANY_PLAN if self.rough else -math.inf
            self._integer_costs[key] = self._operator.solve(x, clock, enough)[0]
        return self._integer_costs[key]

    def planes(self, x: Array, clock: Clock = UNLIMITED) -> Planes | None:
        return None if self._lp.solve(x, clock) == math.inf else self._lp.planes()

    def shortage(self, x: Array, clock: Clock = UNLIMITED) -> Planes:
        self._shortage_lp.solve(x, clock)
        return self._shortage_lp.planes()

    def service(self, x: Array) -> Service:
        plan = self._operator.solve(x)[1]
        assert plan is not None
        share, arcs = np.zeros_like(self._cost), len(self._lp.column)
        share[self._lp.customer, self._lp.column] = plan[:arcs]
        return Service(by_site(share, self.site_of), plan[arcs:] * self._lost)


class _TransportLP:
    """Shares on the arcs, then the fallbacks. `share <= x` is a bound, so it costs no row."""

    def __init__(self, cost: Array, fallback: Array, load: Array, capacity: Array) -> None:
        self._cost, self._fallback, self._load, self._capacity = cost, fallback, load, capacity
        self.customer, self.column = np.nonzero(np.isfinite(cost))
        self._highs = highs.load(self.program(integer=False), presolve="off", **highs.DEVEX)
        self._x = np.full(len(capacity), np.nan)

    def program(self, integer: bool) -> Program:
        customers, columns = self._cost.shape
        arcs, each = np.arange(len(self.column)), np.arange(customers)
        load = self._load[self.customer, self.column]
        matrix = sparse.csr_matrix(
            (
                np.concatenate([np.ones(len(arcs) + customers), load]),
                (
                    np.concatenate([self.customer, each, customers + self.column]),
                    np.concatenate([arcs, len(arcs) + each, arcs]),
                ),
            ),
            shape=(customers + columns, len(arcs) + customers),
        )
        matrix.eliminate_zeros()
        possible = np.isfinite(self._fallback)
        return Program(
            np.append(
                self._cost[self.customer, self.column], np.where(possible, self._fallback, 0)
            ),
            np.zeros(len(arcs) + customers),
            np.append(np.ones(len(arcs)), possible),
            np.append(np.full(len(arcs), integer), np.zeros(customers, dtype=bool)),
            matrix,
            np.append(np.ones(customers), np.full(columns, -np.inf)),
            np.append(np.ones(customers), np.zeros(columns)),
        )

    def solve(self, x: Array, clock: Clock) -> float:
        changed = x != self._x
        arcs, columns = np.flatnonzero(changed[self.column]), np.flatnonzero(changed)
        self._highs.changeColsBounds(len(arcs), arcs, np.zeros(len(arcs)), x[self.column[arcs]])
        highs.set_row_bounds(
            self._highs,
            len(self._cost) + columns,
            np.full(len(columns), -np.inf),
            self._capacity[columns] * x[columns],
        )
        self._x = x.copy()
        return highs.reoptimise(self._highs, clock)

    def planes(self) -> Planes:
        """Given the demand prices, each site's best use of its capacity is a knapsack."""
        duals = self._highs.getSolution().row_dual
        price = np.minimum(duals[: len(self._cost)], self._fallback)
        gain = np.maximum(price[:, None] - self._cost, 0.0)
        rate = np.divide(gain, self._load, out=np.full_like(gain, np.inf), where=self._load > 0)
        order = np.argsort(-rate, axis=0)
        columns = np.arange(gain.shape[1])
        load = self._load[order, columns]
        room = self._capacity - (np.cumsum(load, axis=0) - load)
        taken = np.divide(room, load, out=np.ones_like(room), where=load > 0).clip(0.0, 1.0)
        slope = (gain[order, columns] * taken).sum(axis=0)
        return Planes(np.array([price.sum()]), slope[None])
