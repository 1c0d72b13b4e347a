"""Uncapacitated assignment under the nested law, with no list of scenarios.

In one scenario, any price v gives  theta >= v - sum over j up of max(v - c[j], 0) * x[j].  The best
v is a falling step function of the uniform u that drives the law. Integrated over u, the constant
is the area under v, and j's coefficient is the area between v and c[j], from u = q[j] to where
the two meet.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...arrays.types import Floats, Indices
from ...common.clock import Clock
from ..recourse.ranking import critical_ranks
from .base import Moves
from .closed_form import ClosedForm

_MOST_ENTRIES = 1_000_000  # past this, a move takes about as long as a node of the tree


class NestedAssignment(ClosedForm):
    def expected_cost(self, opened: Indices, clock: Clock) -> tuple[float, float]:
        safest_first = opened[np.argsort(self.failure[opened])]
        offers = np.column_stack([self.assignment.fallback, self.assignment.cost[:, safest_first]])
        chance = np.diff(np.concatenate([[0.0], self.failure[safest_first], [1.0]]))
        cost = float(np.minimum.accumulate(offers, axis=1).sum(axis=0) @ chance)
        return cost, cost

    def moves(self, x: Floats) -> Moves | None:
        """The swap formula of Resende and Werneck (2007), over each range of u.

        A customer's two cheapest sites stay the same over a few such ranges, its spells.
        """
        assignment, failure = self.assignment, self.failure
        if self._strands(x):
            return None
        opened, ranking = np.flatnonzero(x > 0.5), assignment.ranking
        safest_first = np.append(len(opened), np.argsort(failure[opened], kind="stable"))
        ranks = np.column_stack([ranking.rank[:, opened], np.full(len(ranking.rank), len(x))])
        ranks, edges = ranks[:, safest_first], np.append(failure[opened], 0.0)[safest_first]
        # Customers by the number of sites that are up: the ranks of the best two.
        best = np.minimum.accumulate(ranks, axis=1)
        second = np.maximum(ranks, np.column_stack([ranks[:, 0], best[:, :-1]]))
        second = np.minimum.accumulate(second, axis=1)
        lasting = np.diff(edges, append=1.0) > 0
        best, second, edges = best[:, lasting], second[:, lasting], edges[lasting]
        customer, step = np.nonzero(np.diff(best + second, axis=1, prepend=-1))
        best, second, start = best[customer, step], second[customer, step], edges[step]
        end = np.where(np.append(step[1:], 0) > 0, np.append(start[1:], 0.0), 1.0)
        if second.sum() > _MOST_ENTRIES:
            return None
        near, far = ranking.sorted[customer, best], ranking.sorted[customer, second]
        if assignment.needy.any():  # no move may leave these without a site
            far = far + 10 * assignment.fallback.sum() * (
                assignment.needy[customer] & (second == len(x))
            )
        place = np.full(len(x) + 1, len(opened))
        place[opened] = np.arange(len(opened))
        column = ranking.order[customer, np.minimum(best, len(x) - 1)]
        holder = place[np.where(best < len(x), column, -1)]

        # An entry is a spell, and a site that would be among its best two.
        spell = np.repeat(np.arange(len(second)), second)
        cell = np.repeat(customer * len(x) - np.cumsum(second) + second, second) + np.arange(
            len(spell)
        )
        site = ranking.order.ravel()[cell]
        cost = ranking.sorted.ravel()[cell + customer[spell]]
        chance = (end[spell] - np.maximum(start[spell], failure[site])).clip(0.0)
        width, served = len(x) + 1, near[spell]
        gain = np.bincount(site, chance * (served - cost).clip(0.0), width)
        loss = np.bincount(holder, (end - start) * (far - near), len(opened) + 1)
        relief = chance * (far[spell] - np.maximum(cost, served))
        relief = np.bincount(holder[spell] * width + site, relief, len(loss) * width)
        change = loss[:, None] - gain - relief.reshape(-1, width)
        change[-1] = -gain
        work = 2.5e-4 + 3e-8 * len(spell) + 1.5e-8 * (ranks.size + change.size)
        return Moves(float((end - start) @ near), change, work)

    def covers(self, other: ClosedForm) -> bool:
        return True  # no law is worse than the nested one

    def customer_cuts(self, x: Floats, clock: Clock) -> tuple[Floats, sparse.csr_matrix]:
        ranking, failure = self.assignment.ranking, self.failure
        support = np.flatnonzero(x > 0)
        levels, level = np.unique(failure[support], return_inverse=True)
        edges = np.concatenate([[0.0], levels, [1.0]])
        steps = len(levels) + 1
        first_step = np.searchsorted(levels, failure, side="right")
        constants, counts, columns, slopes = [], [], [], []
        for block in ranking.blocks(clock):
            rank, cost = ranking.rank[block], ranking.cost[block]
            critical = critical_ranks(
                rank[:, support], x[support], level, len(levels), ranking.width
            )
            price = np.take_along_axis(ranking.sorted[block], critical, axis=1)
            area_beyond = np.zeros((len(price), steps + 1))
            area_beyond[:, :-1] = np.cumsum((price * np.diff(edges))[:, ::-1], axis=1)[:, ::-1]

            i, j = np.nonzero(price[:, first_step] > cost)
            # One sorted key per (customer, step) finds the meeting step of every entry at once.
            offset = np.arange(len(price)) * (ranking.width + 1)
            keys = (offset[:, None] + critical[:, ::-1]).ravel()
            meets = (i + 1) * steps - np.searchsorted(keys, offset[i] + rank[i, j], side="right")
            start, entry = first_step[j], cost[i, j]
            partial = (price[i, start] - entry) * (edges[start + 1] - failure[j])
            whole = area_beyond[i, start + 1] - area_beyond[i, meets]
            slopes.append(partial + whole - entry * (edges[meets] - edges[start + 1]))
            columns.append(j)
            counts.append(np.bincount(i, minlength=len(price)))
            constants.append(area_beyond[:, 0])
        pointers = np.append(0, np.cumsum(np.concatenate(counts)))
        slope = sparse.csr_matrix(
            (np.concatenate(slopes), np.concatenate(columns), pointers), shape=ranking.cost.shape
        )
        return np.concatenate(constants), slope
