"""Costs and cuts for uncapacitated assignment under independent causes, with no list of scenarios.

A customer pays each step up to its next site times the chance that all nearer sites are closed or
down. For any set A of those, that chance is at least

    P(A is down) - sum over the other nearer sites j of  P(A is down, and j is up) * x[j]
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...arrays.groups import marked
from ...arrays.tolerances import NOISE
from ...arrays.types import Floats, Indices, Mask
from ...common.clock import Clock
from ...disruption import cells
from ...disruption.laws import Product
from ..recourse.ranking import Ranking
from .closed_form import ClosedForm

_MOST_CELLS = 20_000
_ENTRIES = 3_000_000  # in the largest working array


class ProductAssignment(ClosedForm):
    law: Product

    def expected_cost(self, opened: Indices, clock: Clock) -> tuple[float, float]:
        """The bounds meet, unless some states of the causes are left unlisted."""
        cost, fallback = self.assignment.cost, self.assignment.fallback
        members = _Members(self.law, self.links.site_of, opened)
        total = most = 0.0
        for block in members.blocks(len(cost), clock):
            offers = cost[block][:, members.columns]
            order = np.argsort(offers, axis=1, kind="stable")
            offers = np.column_stack([np.take_along_axis(offers, order, axis=1), fallback[block]])
            all_down = members.of(members.columns[order])[0]
            total += float(offers[:, 0].sum() + (np.diff(offers, axis=1) * all_down[:, 1:]).sum())
            most += members.unlisted * float((offers[:, -1] - offers[:, 0]).sum())
        return total, total + most

    def customer_cuts(self, x: Floats, clock: Clock) -> tuple[Floats, sparse.csr_matrix]:
        """Each step takes the best of a few sets A."""
        ranking, law, site_of = self.assignment.ranking, self.law, self.links.site_of
        sets = {
            chosen.tobytes(): np.flatnonzero(chosen) for chosen in (x >= 0.5, x > 1 - NOISE, x > 2)
        }
        candidates = [_Members(law, site_of, columns) for columns in sets.values()]
        constants, slopes = [], []
        for block in candidates[0].blocks(len(ranking.cost), clock):
            clock.check()
            options = [_Option(ranking, block, members, x) for members in candidates]
            bounds = np.array([option.bound for option in options])
            chosen = np.where(bounds.max(axis=0) > 0, bounds.argmax(axis=0), -1)
            step = np.diff(ranking.sorted[block], axis=1)
            parts = [option.cut(step * (chosen == n)) for n, option in enumerate(options)]
            constants.append(ranking.sorted[block, 0] + sum(constant for constant, _ in parts))
            slopes.append(sparse.csr_matrix(sum(slope for _, slope in parts)))
        return np.concatenate(constants), sparse.vstack(slopes, format="csr")


class _Members:
    """Some first-stage columns, and the chances that a customer's nearest of them are all down."""

    def __init__(self, law: Product, site_of: Indices, members: Indices) -> None:
        self.columns, self._law, self._site_of = members, law, site_of
        self._failure = np.append(law.failure, 0.0)[site_of]
        self.unlisted = 0.0
        """The probability of the causes' states that are left out, and count as all up."""
        if law.is_disjoint:
            self._cause = np.append(law.causes.argmax(axis=0), 0)[site_of]
            self.depth, self._chances = len(site_of), self._by_region
        else:
            sites = marked(site_of[members], len(law.failure) + 1)[:-1]
            self._cells, rest = cells.split(law.shared, sites, _MOST_CELLS)
            self.unlisted = float(rest.mass.sum())
            self.depth, self._chances = max(len(site_of), len(self._cells.mass)), self._by_cell

    def of(self, order: Indices) -> tuple[Floats, Callable[[int], Floats]]:
        """`order` has each customer's members, nearest first.

        Returns, by customer and m, the chance that the first m are down; and for an m, by customer
        and column, the chance of that with the column up.
        """
        site = self._site_of[order]
        earlier = np.tril(site[:, :, None] == site[:, None, :], -1).any(axis=2)
        return self._chances(order, earlier & (site >= 0))

    def _by_region(self, order: Indices, repeated: Mask) -> tuple[Floats, Callable[[int], Floats]]:
        # A region is down as far as needed when its draw is under its members' least chance.
        causes = np.unique(self._cause[self.columns])
        own = self._cause[order][:, :, None] == np.append(causes, -1)
        least = np.ones((len(order), order.shape[1] + 1, len(causes) + 1))
        least[:, 1:] = np.minimum.accumulate(np.where(own, self._failure[order][:, :, None], 1), 1)
        all_down = least.prod(axis=2)
        others = np.divide(all_down[:, :, None], least, out=np.zeros_like(least), where=least > 0)
        place = np.where(np.isin(self._cause, causes), np.searchsorted(causes, self._cause), -1)

        def with_one_up(m: int) -> Floats:
            return (all_down[:, m, None] - others[:, m][:, place] * self._failure).clip(0.0)

        return all_down, with_one_up

    def _by_cell(self, order: Indices, repeated: Mask) -> tuple[Floats, Callable[[int], Floats]]:
        # Within a cell, only local failures are left, and those are independent.
        mass, spared = self._cells.mass, self._cells.up * (1 - self._law.local)
        up = np.column_stack([spared, np.ones(len(mass))])[:, self._site_of]
        weight = np.empty((order.shape[1] + 1, len(order), len(mass)))
        weight[0] = mass
        for m, (columns, again) in enumerate(zip(order.T, repeated.T, strict=True)):
            weight[m + 1] = weight[m] * np.where(again[:, None], 1.0, 1 - up.T[columns])
        all_down = weight.sum(axis=2).T
        return all_down, lambda m: weight[m] @ up

    def blocks(self, customers: int, clock: Clock) -> list[slice]:
        per_customer = max(self.depth, len(self.columns)) * (len(self.columns) + 1)
        size = max(1, _ENTRIES // per_customer)
        clock.check()
        return [slice(start, start + size) for start in range(0, customers, size)]


class _Option:
    """The bounds that one set of members gives, for a block of customers. Step r follows rank r."""

    def __init__(self, ranking: Ranking, block: slice, members: _Members, x: Floats) -> None:
        self._rank, columns = ranking.rank[block], members.columns
        self._outside = ~marked(columns, len(x))
        self._passed = np.cumsum(~self._outside[ranking.order[block]], axis=1)
        """By customer and step: how many members are nearer."""
        order = columns[np.argsort(self._rank[:, columns], axis=1)]
        self._all_down, with_one_up = members.of(order)
        self._with_one_up = [with_one_up(m) for m in range(len(columns) + 1)]

        partial = np.flatnonzero((x > 0) & self._outside)
        rank, each = self._rank[:, partial], np.arange(len(order))[:, None]
        by_rank = np.argsort(rank, axis=1)
        relief = np.zeros((len(columns) + 1, len(order), len(partial) + 1))
        for m, chances in enumerate(self._with_one_up):
            relief[m, :, 1:] = np.cumsum((chances[:, partial] * x[partial])[each, by_rank], axis=1)
        nearer = np.cumsum(marked(partial, len(x))[ranking.order[block]], axis=1)
        self.bound = self._all_down[each, self._passed] - relief[self._passed, each, nearer]

    def cut(self, step: Floats) -> tuple[Floats, Floats]:
        each = np.arange(len(step))[:, None]
        constant = (step * self._all_down[each, self._passed]).sum(axis=1)
        # A column counts in the steps from its own on. Those between two members share one chance.
        paid = np.column_stack([np.zeros(len(step)), np.cumsum(step, axis=1)])
        before, slope = paid[each, self._rank], np.zeros_like(step)
        start = np.zeros((len(step), 1))
        for m, chances in enumerate(self._with_one_up):
            end = paid[each, (self._passed <= m).sum(axis=1, keepdims=True)]
            slope += chances * (end - np.maximum(before, start)).clip(0.0)
            start = end
        return constant, slope * self._outside
