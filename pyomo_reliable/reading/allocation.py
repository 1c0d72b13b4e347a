"""Recognising assignment and transport problems from coefficients alone.

Each column must serve one customer, from one site or from none. Every test here is a condition for
the recognised problem to be the very same problem; whatever fails one takes the general path.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays.program import Array, row_sums
from ..recourse.assignment import Assignment
from ..recourse.transport import Transport
from .shape import ROUNDING, Mismatch, Shape, greatest, least, refuse_rows


class NetworkOnly(Mismatch):
    """No fast path fits, but every design leaves a min-cost flow problem: that is supermodular."""


@dataclass(frozen=True)
class Arcs:
    """`column[i, j]` at `amount` serves customer i from first-stage column j, or falls back."""

    column: Array
    amount: Array
    cost: Array
    """Of the whole customer. It is finite without a column where serving needs no variable."""

    def plan(self, choice: Array) -> Array:
        plan = np.zeros(len(self.amount))
        used = self.column[np.arange(len(choice)), choice]
        plan[used[used >= 0]] = self.amount[used[used >= 0]]
        return plan


class Allocation:
    """Finds the customers and the limits on sites. `recourse()` then builds the fast form."""

    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        refuse_rows(shape.mixed, "it has operating variables of both signs")
        self._find_customers()
        self._find_limits()

    def _find_customers(self) -> None:
        s = self._shape
        required = s.lower > 0
        covered = s.per_column(required) > 0
        # Without a lower limit, a row that spans sites (or is all a column has) is optional demand.
        packing = s.unlinked & ~required & (s.upper > 0) & (s.upper < np.inf)
        packing &= s.per_row(covered) == 0
        optional = packing & ~s.one_site
        covered |= s.per_column(optional) > 0
        optional |= packing & (s.count == 1) & (s.per_row(covered) == 0)
        self.is_demand = required | optional
        twice = s.per_column(self.is_demand) > 1
        overlap = self.is_demand & (s.per_row(twice) > 0)
        if overlap.any():
            most = np.where(overlap, s.per_row(twice), 0)
            refuse_rows(most == most.max(), "it ties together variables that serve other rows")

        self.rows = np.flatnonzero(self.is_demand)
        if len(self.rows) == 0:
            raise Mismatch("no row stands for a customer's demand")
        self._optional = optional[self.rows]
        self._demand = np.where(required, s.lower, s.upper)
        serving = self.is_demand[s.row]
        self._customer = np.full(s.width, -1)
        self._customer[s.column[serving]] = (np.cumsum(self.is_demand) - 1)[s.row[serving]]
        self._amount = np.zeros(s.width)
        self._amount[s.column[serving]] = self._demand[s.row[serving]] / s.factor[serving]
        idle = self._customer < 0
        s.refuse_columns(idle & (s.cost < 0), "earns something without serving a customer")

        # In the y[j, j] form of p-median, a site's own variable serves its own node.
        self._own = self.is_demand & ~s.unlinked
        whole = np.isclose(s.link_least, self._demand, rtol=ROUNDING, atol=0)
        simple = (s.link_count == 1) & whole & s.link_integer & (s.link_site >= 0)
        refuse_rows(self._own & ~simple, "its demand depends on the first stage")

    def _find_limits(self) -> None:
        s = self._shape
        limit = ~self.is_demand
        free = limit & (s.link_site == -1)
        self._floors = limit & (s.lower > s.link_lowest)
        least_throughput = (
            self._floors & (s.link_site >= 0) & (s.link_most < 0) & (s.upper == np.inf)
        )
        known = s.switch | least_throughput | (free & (s.upper >= 0))
        refuse_rows(limit & ~known, "it is no link or capacity of one site")

        # Demand that may be overshot bounds nothing, unless overshooting is pointless.
        overshoots = np.append(s.upper[self.rows] > self._demand[self.rows], True)[self._customer]
        self._overshoot = overshoots & (s.cost < 0)
        self._load = s.factor * self._amount[s.column]
        self._room = np.where(s.switch, np.where(s.link_integer, -s.link_most, 0.0), s.upper)
        reached = row_sums(s.matrix, self._load) > self._room * (1 + ROUNDING)
        if self._floors.any() or self._overshoot.any():
            reached |= (s.per_row(overshoots) > 0) & (s.upper < np.inf)
        self._binding = limit & (reached | self._floors | (free & ~s.unlinked))
        astray = (self._binding & ~s.one_site) | (least_throughput & (s.row_site != s.link_site))
        refuse_rows(astray, "it couples variables of different sites")

    def recourse(
        self, names: Callable[[Array], Sequence[Hashable]], is_shortfall: Array
    ) -> tuple[Assignment | Transport, Arcs]:
        s = self._shape
        used = self._customer >= 0
        # A limit on a site's only arc is that site's capacity.
        alone = used & (s.site >= 0) & (np.bincount(s.site + 1)[s.site + 1] == 1)
        shared = self._binding & ((s.count > 1) | ((s.per_row(alone) > 0) & ~self._floors))
        cap = s.column_upper.copy()
        single = (self._binding & (s.count == 1))[s.row]
        np.minimum.at(cap, s.column[single], self._room[s.row[single]] / s.factor[single])
        capped = used & (cap < self._amount * (1 - ROUNDING))
        limited = bool(self._binding.any() or capped.any())
        if self._own.any():
            refuse_rows(self._own & limited, "a site serves its own node, and capacities bind")
            earning = s.per_row(s.cost < 0) > 0
            refuse_rows(
                self._own & earning, "a site must serve its own node, though others pay more"
            )
        fractional = s.integer & used & (self._amount != np.round(self._amount))
        s.refuse_columns(fractional, "is integer, and cannot meet its demand exactly")
        single_source = limited and self._single_sourced(shared, cap)
        if not single_source:
            self._check_network(shared)

        fault = Mismatch if single_source else NetworkOnly
        plain = s.unlinked | (s.switch & (s.link_count == 1))
        refuse_rows(self._floors, "it sets a least throughput", fault)
        refuse_rows(~self.is_demand & ~plain, "its limit depends on more than one binary", fault)
        if not s.plain_sites:
            raise fault("a site has more than one binary variable, or one that is not binary")
        s.refuse_columns(self._overshoot, "gains by overshooting its demand", fault)
        refuse_rows(shared & (s.row_site < 0), "it limits what needs no site", fault)

        cost, column = self._cheapest_arcs(unique=limited, fault=fault)
        fallback = cost[:, -1]
        lost = np.append(is_shortfall[s.kept_columns], False)[column[:, -1]]
        declined = self._optional & (fallback >= 0)
        fallback[declined], lost[declined], column[declined, -1] = 0.0, True, -1
        own = np.flatnonzero(self._own[self.rows])
        own_column = s.gate[s.link_site[self.rows[own]]]
        cost[own, own_column], column[own, own_column] = 0.0, -1
        customers = names(s.kept_rows[self.rows])
        if not limited:
            recourse: Assignment | Transport
            recourse = Assignment(cost[:, :-1], fallback, s.site_of, customers, lost)
        else:
            load, capacity = self._capacities(shared, capped, cap, fault)
            recourse = Transport(
                cost[:, :-1], fallback, load, capacity, single_source, s.site_of, customers, lost
            )
        return recourse, Arcs(np.append(s.kept_columns, -1)[column], s.spread(self._amount), cost)

    def _single_sourced(self, shared: Array, cap: Array) -> bool:
        """Tell all-or-nothing arcs from continuous ones, and from flows that are whole anyway."""
        s = self._shape
        used = self._customer >= 0
        if not s.integer[used].any():
            return False
        arcs = used & (s.site >= 0)
        if np.all(s.integer[arcs] & (self._amount[arcs] == 1)):
            return True
        counted = shared | self.is_demand
        limits = np.concatenate([self._demand[self.rows], self._room[shared], cap[used]])
        unimodular = np.all(s.factor[counted[s.row]] == 1) and np.all(limits == np.round(limits))
        constant = s.plain_sites and not self._floors.any() and not s.links_without_site
        s.refuse_columns(s.integer & used & ~(unimodular & constant), "is integer under capacities")
        return False

    def _check_network(self, shared: Array) -> None:
        """Each customer must weigh the same at every site, up to that site's own unit."""
        s = self._shape
        weight = np.full(len(self.rows), np.nan)
        supports: dict[int, bytes] = {}
        pending = np.flatnonzero(shared).tolist()
        while pending:
            waiting: list[int] = []
            for position, row in enumerate(pending):
                entries = np.arange(s.matrix.indptr[row], s.matrix.indptr[row + 1])
                serving = self._customer[s.column[entries]] >= 0
                if self._floors[row] and not serving.all():
                    raise Mismatch("it counts variables that serve no customer", row)
                entries = entries[serving]
                customer, load = self._customer[s.column[entries]], self._load[entries]
                support = np.sort(s.column[entries]).tobytes()
                if supports.setdefault(int(s.row_site[row]), support) != support:
                    raise Mismatch("it is a second limit on part of one site's work", row)
                known = ~np.isnan(weight[customer])
                if not known.any() and (position < len(pending) - 1 or len(waiting) < position):
                    waiting.append(row)
                    continue
                unit = (load / weight[customer])[known][0] if known.any() else 1.0
                weight[customer[~known]] = load[~known] / unit
                if not np.allclose(load, weight[customer] * unit, rtol=1e3 * ROUNDING, atol=0):
                    raise Mismatch("customers weigh differently here than at other sites", row)
            pending = waiting

    def _cheapest_arcs(self, unique: bool, fault: type[Mismatch]) -> tuple[Array, Array]:
        s = self._shape
        used = np.flatnonzero(self._customer >= 0)
        price = s.cost[used] * self._amount[used]
        width = len(s.site_of) + 1
        gate = np.append(s.gate, width - 1)[s.site[used]]
        cell = self._customer[used] * width + gate
        cost = least(cell, price, len(self.rows) * width)
        column = np.full(len(cost), -1)
        best = price == cost[cell]
        column[cell[best]] = used[best]
        if unique:
            spare = np.zeros(s.width, dtype=bool)
            spare[used] = (column[cell] != used) & (s.site[used] >= 0)
            s.refuse_columns(spare, "is a second way from one site to one customer", fault)
        return cost.reshape(-1, width), column.reshape(-1, width)

    def _capacities(
        self, shared: Array, capped: Array, cap: Array, fault: type[Mismatch]
    ) -> tuple[Array, Array]:
        s = self._shape
        rows = np.flatnonzero(shared)
        repeated = np.bincount(s.row_site[rows], minlength=len(s.gate)) > 1
        refuse_rows(
            shared & np.append(repeated, False)[s.row_site], "its site has two limits", fault
        )
        capacity = np.zeros(len(s.site_of))
        capacity[s.gate[s.row_site[rows]]] = self._room[rows]
        entries = np.flatnonzero(shared[s.row] & (self._customer[s.column] >= 0))
        columns = s.column[entries]
        load = np.zeros((len(self.rows), len(s.site_of)))
        load[self._customer[columns], s.gate[s.site[columns]]] = self._load[entries]
        # A limit on one arc adds nothing if the site's capacity is used up first.
        implied = greatest(columns, s.factor[entries] / self._room[s.row[entries]], s.width, 0.0)
        finite = np.where(capped, cap, 0.0)
        s.refuse_columns(capped & (finite * implied < 1 - ROUNDING), "has its own limit", fault)
        return load, capacity
