"""Customers served straight from sites, as Pyomo rows, with what a site's failure changes."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from ..arrays.types import Floats, Indices
from ..block import ReliableLocation
from ..engine.problem import Problem
from .inputs import by_label


@dataclass(frozen=True)
class Allocation:
    """For a model that has `customers`, `sites` and `open`."""

    cost: Floats
    """Customers by sites, per unit; inf where the pair is forbidden."""
    demand: Floats
    capacity: Floats | None
    single_source: bool
    kept_share: Floats
    """Of each site's capacity, while it is down."""
    surge: Floats
    """The factor on each customer's demand, while its own site is down."""
    own_site: Indices

    def write(self, m: Any) -> Any:
        """`assign[i, j]` is the share of i's demand that j serves. Returns the operating cost."""
        cost = {i: by_label(m.sites, row) for i, row in zip(m.customers, self.cost, strict=True)}
        whole = self.single_source and self.capacity is not None
        m.demand = pyo.Param(
            m.customers, initialize=by_label(m.customers, self.demand), mutable=True
        )
        m.assign = pyo.Var(
            m.customers, m.sites, within=pyo.Binary if whole else pyo.NonNegativeReals
        )
        for i in m.customers:
            for j in m.sites:
                if cost[i][j] == math.inf:
                    m.assign[i, j].fix(0)
                    cost[i][j] = 0.0

        m.serve = pyo.Constraint(m.customers)
        m.link = pyo.Constraint(m.customers, m.sites)
        for i in m.customers:
            m.serve[i] = sum(m.assign[i, j] for j in m.sites) == 1
            for j in m.sites:
                m.link[i, j] = m.assign[i, j] <= m.open[j]
        if self.capacity is not None:
            m.capacity = pyo.Param(
                m.sites, initialize=by_label(m.sites, self.capacity), mutable=True
            )
            m.within_capacity = pyo.Constraint(m.sites)
            for j in m.sites:
                load = sum(m.demand[i] * m.assign[i, j] for i in m.customers)
                m.within_capacity[j] = load <= m.capacity[j] * m.open[j]
        return sum(
            m.demand[i] * sum(cost[i][j] * m.assign[i, j] for j in m.sites) for i in m.customers
        )

    def changes(self, m: Any) -> dict[str, Any]:
        """The block's arguments for them. A site that keeps some capacity stays in its rows."""
        sites, rows = list(m.sites), []
        when_down: dict[Hashable, list[tuple[Any, float]]] = {}
        for j, share in by_label(sites, self.kept_share).items():
            if share:
                rows += [m.within_capacity[j], *(m.link[i, j] for i in m.customers)]
                when_down[j] = [(m.capacity[j], share * m.capacity[j].value)] * (share < 1)

        for i, factor, own in zip(m.customers, self.surge.tolist(), self.own_site, strict=True):
            if factor != 1 and m.demand[i].value:
                change = m.demand[i], factor * m.demand[i].value
                when_down.setdefault(sites[own], []).append(change)
        return {"first_stage": rows or None, "when_down": when_down or None}

    def operation(
        self, customers: Sequence[Hashable], failure: Floats, penalty: Floats | None
    ) -> Problem:
        """With no cost or rule on the design, read from a model as any other with events is."""
        m = pyo.ConcreteModel()
        m.customers = pyo.Set(initialize=customers, dimen=None)
        m.sites = pyo.Set(initialize=range(len(failure)))
        m.open = pyo.Var(m.sites, within=pyo.Binary)
        m.cost = pyo.Objective(expr=self.write(m))
        lost = None
        if penalty is not None:
            lost = {m.serve: {i: p * m.demand[i] for i, p in by_label(customers, penalty).items()}}
        m.reliable = ReliableLocation(m.open, failure, lost, **self.changes(m))
        return m.reliable._read().problem
