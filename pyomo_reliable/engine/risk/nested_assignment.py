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
from .closed_form import ClosedForm


class NestedAssignment(ClosedForm):
    def expected_cost(self, opened: Indices, clock: Clock) -> tuple[float, float]:
        safest_first = opened[np.argsort(self.failure[opened])]
        offers = np.column_stack([self.assignment.fallback, self.assignment.cost[:, safest_first]])
        chance = np.diff(np.concatenate([[0.0], self.failure[safest_first], [1.0]]))
        cost = float(np.minimum.accumulate(offers, axis=1).sum(axis=0) @ chance)
        return cost, cost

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
