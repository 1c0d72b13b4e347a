"""Uncapacitated assignment (UFL, p-median): every customer takes its cheapest site that is up."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...arrays.types import Floats, Indices, Mask
from ...common.clock import UNLIMITED, Clock
from ...disruption.laws import Blend, Finite, Independent, Law, Nested, Product
from ..risk.cuts import Cuts, Planes
from ..risk.nested_assignment import Ranking, independent_cuts, nested_cuts, prices
from ..risk.product_assignment import Members, product_cost, product_cuts
from ..search.settings import CLOSED_FORM
from .base import SHORTAGE_TOLERANCE, Recourse, Service

_FEWEST_GROUPS, _MOST_GROUPS = 24, 300  # fewer take more rounds, and more a slower master
_MOST_TABULATED = 20  # sites


class Assignment(Recourse):
    """`cost[i, j]` serves all of customer i from column j, and `fallback[i]` needs no site.

    Both are inf where that is not possible. `lost` marks fallbacks that are unmet demand.
    """

    name = "assignment"
    supermodular = True
    tactics = CLOSED_FORM

    def __init__(
        self,
        cost: Floats,
        fallback: Floats,
        site_of: Indices,
        customers: Sequence[Hashable],
        lost: Mask | None = None,
    ) -> None:
        self.site_of, self.customers = site_of, customers
        self._allowed = np.isfinite(cost)
        self.linked = np.asarray(self._allowed.any(axis=0))
        self._needy = np.isinf(fallback)
        self._lost = ~self._needy if lost is None else lost
        # Feasibility cuts give a customer without a fallback a site in every scenario,
        # so its dearest site can stand in as a fallback that is never used.
        dearest = np.max(cost, axis=1, where=self._allowed, initial=0.0)
        self._fallback = np.where(self._needy, dearest, fallback)
        self._usable = cost <= self._fallback[:, None]
        self._cost = np.minimum(cost, self._fallback[:, None])
        self._groups = _neighbourhoods(self._cost)
        self.floor = self._grouped(self._cost.min(axis=1))

    def _grouped(self, per_customer: Any) -> Any:
        return per_customer if self._groups is None else self._groups @ per_customer

    @cached_property
    def _ranking(self) -> Ranking:
        return Ranking(self._cost, self._fallback)

    @cached_property
    def _cover(self) -> Floats:
        return self._allowed[self._needy].astype(float)

    def _strands(self, x: Floats) -> bool:
        return bool((self._cover @ x < 1 - SHORTAGE_TOLERANCE).any())

    def _failure(self, law: Nested | Independent | Product) -> Floats:
        return np.append(law.failure, 0.0)[self.site_of]

    def cost(self, x: Floats, clock: Clock = UNLIMITED) -> float:
        if self._strands(x):
            return math.inf
        return float(np.column_stack([self._cost[:, x > 0.5], self._fallback]).min(axis=1).sum())

    def choice(self, x: Floats) -> Indices:
        """The column that serves each customer, or -1 for its fallback."""
        opened = np.flatnonzero(x > 0.5)
        offered = np.where(self._usable[:, opened], self._cost[:, opened], np.inf)
        offered = np.column_stack([offered, np.full(len(offered), np.finfo(float).max)])
        return np.append(opened, -1)[offered.argmin(axis=1)]

    def whole_costs(self) -> tuple[Floats, Floats, Mask]:
        fallback = np.where(self._needy, np.inf, self._fallback)
        return np.where(self._usable, self._cost, np.inf), fallback, self._lost

    def service(self, x: Floats, clock: Clock = UNLIMITED) -> Service:
        choice = self.choice(x)
        chosen = np.append(self.site_of, -1)[choice][:, None] == np.arange(self.site_count)
        unmet = 1.0 * ((choice < 0) & self._lost)
        return Service(chosen * 1.0, unmet, self.cost(x), float(unmet @ self._fallback))

    def planes(self, x: Floats, clock: Clock = UNLIMITED) -> Planes | None:
        if self._strands(x):
            return None
        price = prices(self._ranking, x)
        return Planes(
            self._grouped(price), self._grouped(np.maximum(price[:, None] - self._cost, 0.0))
        )

    def shortage(self, x: Floats, clock: Clock = UNLIMITED) -> Planes:
        return Planes(np.ones(len(self._cover)), self._cover)

    def cost_table(self, x: Floats, sites: Indices, clock: Clock) -> Floats | None:
        if self._needy.any() or len(sites) > _MOST_TABULATED:
            return None
        opened, table = x > 0.5, np.zeros(2 ** len(sites))

        def cheapest(columns: Mask) -> Floats:
            return np.column_stack([self._cost[:, opened & columns], self._fallback]).min(axis=1)

        offers = [cheapest(self.site_of == site) for site in sites]
        without, size = cheapest(~np.isin(self.site_of, sites)), max(1, 2**20 >> len(sites))
        for start in range(0, len(without), size):
            clock.check()
            costs = without[None, start : start + size]
            for offer in offers:  # each site doubles the table
                costs = np.vstack([costs, np.minimum(costs, offer[start : start + size])])
            table += costs.sum(axis=1)
        return table

    def expected_relaxation(self, x: Floats, law: Law, clock: Clock) -> float:
        return self.expected_bracket(x, law, clock)[0]

    def has_formula_for(self, law: Law) -> bool:
        return True

    def as_base(self, law: Blend) -> tuple[Blend, Floats]:
        return law, np.ones(1)

    def sharpened(self, cuts: Cuts, floor: Floats, integer: Mask) -> Cuts:
        return cuts  # no site can take a customer below its floor

    def expected_bracket(
        self, x: Floats, law: Law, clock: Clock, tolerance: float = 0.0, enough: float = math.inf
    ) -> tuple[float, float]:
        if isinstance(law, Product) and not self._strands(x * self.alive(law.hardest[0])):
            members = Members(law, self.site_of, np.flatnonzero(x > 0.5))
            return product_cost(self._cost, self._fallback, members, clock)
        cost = self.expected_cost(x, law, clock)
        return cost, cost

    def expected_cost(self, x: Floats, law: Law, clock: Clock = UNLIMITED) -> float:
        if isinstance(law, Finite):
            return super().expected_bracket(x, law, clock)[1]
        if self._strands(x * self.alive(law.hardest[0])):
            return math.inf
        opened = np.flatnonzero(x > 0.5)
        failure = self._failure(law)[opened]
        if isinstance(law, Nested):
            order = np.argsort(failure)
            offers = np.column_stack([self._fallback, self._cost[:, opened[order]]])
            width = np.diff(np.concatenate([[0.0], failure[order], [1.0]]))
            return float(np.minimum.accumulate(offers, axis=1).sum(axis=0) @ width)
        offers = np.column_stack([self._cost[:, opened], self._fallback])
        order = np.argsort(offers, axis=1, kind="stable")
        offers = np.take_along_axis(offers, order, axis=1)
        all_nearer_down = np.cumprod(np.append(failure, 0.0)[order[:, :-1]], axis=1)
        return float(offers[:, 0].sum() + (np.diff(offers, axis=1) * all_nearer_down).sum())

    def expected_cuts(
        self, x: Floats, law: Law, bands: int = 1, clock: Clock = UNLIMITED, coarse: bool = False
    ) -> Cuts:
        if isinstance(law, Finite):
            return super().expected_cuts(x, law, bands, clock)
        if self._strands(x * self.alive(law.hardest[0])):
            return self.feasibility_cuts(x, law.hardest[0])
        if isinstance(law, Product):
            constant, slope = product_cuts(self._ranking, law, self.site_of, x, clock)
        else:
            make = nested_cuts if isinstance(law, Nested) else independent_cuts
            constant, slope = make(self._ranking, self._failure(law), x, clock)
        return Cuts.of(self._grouped(constant), self._grouped(slope))


def _neighbourhoods(cost: Floats) -> sparse.csr_matrix | None:
    """Group customers that like the same sites, so that the master has a theta per group.

    The master's LP slows with the square of its rows, and neighbours have much the same cuts.
    """
    customers, sites = cost.shape
    groups = min(max(customers // 3, _FEWEST_GROUPS), _MOST_GROUPS)
    if customers <= groups:
        return None
    landmarks = np.unique(np.linspace(0, sites - 1, groups).astype(int))
    nearest = cost[:, landmarks].argmin(axis=1)
    # A site that is cheap for everyone must not gather everyone into one group.
    order = np.argsort(nearest, kind="stable")
    place = np.arange(customers) - np.searchsorted(nearest[order], nearest[order])
    group = np.cumsum(place % (4 * customers // groups) == 0) - 1
    return sparse.csr_matrix((np.ones(customers), (group, order)))
