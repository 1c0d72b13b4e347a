"""Uncapacitated assignment under independent failures, with no cap on backup levels.

A customer pays its cheapest cost, plus each step up to the next site times the chance that its r
nearer sites are all closed or down. For any set A of those, that chance is at least

    prod(q[A]) * (1 - sum over the other nearer j of (1 - q[j]) * x[j])

Each r takes the best of a few sets, which is stronger than one set for the whole customer.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...arrays.tolerances import NOISE
from ...arrays.types import Floats, Indices
from ...common.clock import Clock
from .closed_form import ClosedForm


class IndependentAssignment(ClosedForm):
    def expected_cost(self, opened: Indices, clock: Clock) -> tuple[float, float]:
        offers = np.column_stack([self.assignment.cost[:, opened], self.assignment.fallback])
        order = np.argsort(offers, axis=1, kind="stable")
        offers = np.take_along_axis(offers, order, axis=1)
        all_nearer_down = np.cumprod(np.append(self.failure[opened], 0.0)[order[:, :-1]], axis=1)
        cost = float(offers[:, 0].sum() + (np.diff(offers, axis=1) * all_nearer_down).sum())
        return cost, cost

    def covers(self, other: ClosedForm) -> bool:
        return type(other) is type(self) or super().covers(other)

    def customer_cuts(self, x: Floats, clock: Clock) -> tuple[Floats, sparse.csr_matrix]:
        ranking, failure = self.assignment.ranking, self.failure
        candidates = {members.tobytes(): members for members in (x > 1 - NOISE, x >= 0.5, x > 2)}
        constants, slopes = [], []
        for block in ranking.blocks(clock):
            order = ranking.order[block]
            step = np.diff(ranking.sorted[block], axis=1)
            q, reach = failure[order], ((1 - failure) * x)[order]
            best, chosen = np.zeros_like(step), np.full(step.shape, -1)
            options = []
            for number, members in enumerate(candidates.values()):
                inside = members[order]
                all_down = np.cumprod(np.where(inside, q, 1.0), axis=1)
                bound = all_down * (1 - np.cumsum(np.where(inside, 0.0, reach), axis=1))
                chosen[bound > best] = number
                np.maximum(best, bound, out=best)
                options.append((inside, all_down))
            constant, slope = ranking.sorted[block, 0].copy(), np.zeros_like(step)
            for number, (inside, all_down) in enumerate(options):
                beyond = np.cumsum((step * all_down * (chosen == number))[:, ::-1], axis=1)[:, ::-1]
                constant += beyond[:, 0]
                slope += np.where(inside, 0.0, beyond)
            constants.append(constant)
            slopes.append(
                sparse.csr_matrix(np.take_along_axis(slope * (1 - q), ranking.rank[block], axis=1))
            )
        return np.concatenate(constants), sparse.vstack(slopes, format="csr")
