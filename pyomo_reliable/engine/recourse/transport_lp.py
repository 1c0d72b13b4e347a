"""The transport LP of capacitated assignment, and the knapsack cuts from its demand prices."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...arrays import highs
from ...arrays.program import Program
from ...arrays.types import Floats, Indices, Mask
from ...common.clock import Clock
from .subproblems import Cut

_MOST_SPARE = 0.7  # unused columns for each one in use


@dataclass(frozen=True)
class TransportData:
    """Tables are customers by first-stage columns, and are for all of the customer."""

    cost: Floats
    """Inf where there is no way."""
    fallback: Floats
    """Each customer's cost without a site, or inf."""
    load: Floats
    capacity: Floats
    limit: Floats
    """The largest share of the customer that may go that way."""

    @cached_property
    def arcs(self) -> tuple[Indices, Indices]:
        """The column and the customer of each way, in order of column."""
        column, customer = np.nonzero(np.isfinite(self.cost).T)
        return column, customer

    def program(self, integer: bool = False) -> Program:
        """Shares on the arcs, then the fallbacks. Demand rows, then capacities, all closed."""
        (customers, columns), (column, customer) = self.cost.shape, self.arcs
        arcs, each = np.arange(len(column)), np.arange(customers)
        matrix = sparse.csr_matrix(
            (
                np.concatenate([np.ones(len(arcs) + customers), self.load[customer, column]]),
                (
                    np.concatenate([customer, each, customers + column]),
                    np.concatenate([arcs, len(arcs) + each, arcs]),
                ),
            ),
            shape=(customers + columns, len(arcs) + customers),
        )
        matrix.eliminate_zeros()
        possible = np.isfinite(self.fallback)
        return Program(
            np.append(self.cost[customer, column], np.where(possible, self.fallback, 0)),
            np.zeros(len(arcs) + customers),
            np.append(self.limit[customer, column], possible),
            np.append(np.full(len(arcs), integer), np.zeros(customers, dtype=bool)),
            matrix,
            np.append(np.ones(customers), np.full(columns, -np.inf)),
            np.append(np.ones(customers), np.zeros(columns)),
        )

    def table(self, plan: Floats) -> Floats:
        """A plan of `program` as customers by columns, with the fallback last."""
        column, customer = self.arcs
        shares = np.zeros((len(self.cost), len(self.capacity) + 1))
        shares[customer, column], shares[:, -1] = plan[: len(column)], plan[len(column) :]
        return shares

    def plan(self, choice: Indices) -> Floats:
        """The plan of `program` with a column for each customer, or -1 for its fallback."""
        column, customer = self.arcs
        return np.append(choice[customer] == column, choice < 0) * 1.0

    def at(self, columns: Indices) -> TransportData:
        """With these columns only."""
        cost, load, limit = (table[:, columns] for table in (self.cost, self.load, self.limit))
        return TransportData(cost, self.fallback, load, self.capacity[columns], limit)

    def without_costs(self) -> TransportData:
        """Only the customers that have no fallback cost anything to lose."""
        free = np.where(np.isfinite(self.cost), 0.0, np.inf)
        return replace(self, cost=free, fallback=np.isinf(self.fallback) * 1.0)

    def cut(self, price: Floats) -> Cut:
        """Given the demand prices, each site's best use of its capacity is a knapsack."""
        price = np.minimum(price, self.fallback)
        gain = np.maximum(price[:, None] - self.cost, 0.0) * self.limit
        slope, load = gain.sum(axis=0), self.load * self.limit * (gain > 0)
        full = np.flatnonzero(load.sum(axis=0) > self.capacity)
        gain, load = gain.T[full], load.T[full]
        rate = np.divide(gain, load, out=np.where(gain > 0, np.inf, 0.0), where=load > 0)
        order, rows = np.argsort(-rate, axis=1), np.arange(len(full))[:, None]
        load = load[rows, order]
        room = self.capacity[full, None] - (np.cumsum(load, axis=1) - load)
        taken = np.divide(room, load, out=np.ones_like(room), where=load > 0).clip(0.0, 1.0)
        slope[full] = (gain[rows, order] * taken).sum(axis=1)
        return Cut(np.array([price.sum()]), slope[None])


class TransportLP:
    """`share <= x` is a bound, so it costs no row. The LP holds only the columns in use."""

    def __init__(self, data: TransportData) -> None:
        self.data = data
        self._held = np.zeros(len(data.capacity), dtype=bool)
        self._load()

    def narrow_to(self, wanted: Mask) -> None:
        """Make room for these columns, and let go of the others if they are many.

        That more than halves the time on capa, and takes a fifth off capacitated daskin49.
        """
        missing, spare = (wanted & ~self._held).any(), (self._held & ~wanted).sum()
        if missing or spare > _MOST_SPARE * wanted.sum() + 8:
            self._held = wanted | (self._held & (spare <= _MOST_SPARE * wanted.sum()))
            self._load()

    def _load(self) -> None:
        self._columns = np.flatnonzero(self._held)
        self._part = part = self.data.at(self._columns)
        self._column, customer = part.arcs
        self._limit = part.limit[customer, self._column]
        self._lp = highs.WarmLP(part.program(), **highs.DEVEX)
        self._x = np.full(len(self._columns), np.nan)

    def solve(self, x: Floats, clock: Clock) -> float:
        if x[~self._held].any():
            self.narrow_to(x != 0)
        x = x[self._columns]
        changed = x != self._x
        arcs, columns = np.flatnonzero(changed[self._column]), np.flatnonzero(changed)
        self._lp.set_bounds(arcs, np.zeros(len(arcs)), self._limit[arcs] * x[self._column[arcs]])
        self._lp.set_row_bounds(
            len(self.data.cost) + columns,
            np.full(len(columns), -np.inf),
            self._part.capacity[columns] * x[columns],
        )
        self._x = x
        return self._lp.solve(clock)

    def shares(self) -> Floats:
        shares = np.zeros((len(self.data.cost), len(self._held) + 1))
        shares[:, np.append(self._columns, -1)] = self._part.table(self._lp.values())
        return shares

    def cut(self) -> Cut:
        return self.data.cut(self._lp.row_prices()[: len(self.data.cost)])
