"""Closed-form cuts for uncapacitated assignment, one per customer. docs/method.md derives them.

Customers are taken in blocks, so that the working arrays stay in cache and a time limit is seen.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ...arrays.tolerances import NOISE
from ...arrays.types import Floats, Indices
from ...common.clock import Clock

_BLOCK = 200_000  # entries: a few arrays of this size fit in cache
_ONE = 1 - NOISE


class Ranking:
    """Each customer's sites from cheapest to dearest, with its fallback last."""

    def __init__(self, cost: Floats, fallback: Floats) -> None:
        self.cost = cost
        self.width = cost.shape[1]
        self.order = np.argsort(cost, axis=1).astype(np.int32)
        self.sorted = np.column_stack([np.take_along_axis(cost, self.order, axis=1), fallback])
        self.rank = np.empty_like(self.order)
        np.put_along_axis(self.rank, self.order, np.arange(self.width, dtype=np.int32), axis=1)

    def blocks(self, clock: Clock) -> Iterator[slice]:
        size = max(1, _BLOCK // self.width)
        for start in range(0, len(self.cost), size):
            clock.check()
            yield slice(start, start + size)


def _critical_ranks(rank: Indices, x: Floats, level: Indices, levels: int, width: int) -> Indices:
    """Where the sites of level below t, nearest first, add up to one unit, for t = 0..levels.

    `rank`, `x` and `level` cover the support of x. The rank `width` stands for the fallback.
    """
    order = np.argsort(rank, axis=1)
    ranks = np.column_stack([np.take_along_axis(rank, order, axis=1), np.full(len(rank), width)])
    amount, level = x[order], level[order]
    position = np.full((len(rank), levels + 1), len(x))
    reach, t = len(x), 1
    while t <= levels:
        # More sites up can only bring the critical site nearer, so `reach` shrinks.
        states = np.arange(t, min(t + max(1, _BLOCK // (len(rank) * reach)), levels + 1))
        counted = amount[:, None, :reach] * (level[:, None, :reach] < states[:, None])
        position[:, states] = np.count_nonzero(np.cumsum(counted, axis=2) < _ONE, axis=2)
        t = states[-1] + 1
        reach = max(1, position[:, t - 1].max())
    return np.take_along_axis(ranks, position, axis=1)


def prices(ranking: Ranking, x: Floats) -> Floats:
    """Each customer's dual price in a single scenario."""
    support = np.flatnonzero(x > 0)
    rank = _critical_ranks(
        ranking.rank[:, support],
        x[support],
        np.zeros(len(support), dtype=int),
        min(len(support), 1),
        ranking.width,
    )
    return np.take_along_axis(ranking.sorted, rank[:, -1:], axis=1)[:, 0]


def nested_cuts(
    ranking: Ranking, failure: Floats, x: Floats, clock: Clock
) -> tuple[Floats, sparse.csr_matrix]:
    """Integrate the single-scenario cut over the uniform u that drives the nested law.

    The price is a falling step function of u, so site j's coefficient is the area between the
    price and its cost, from u = failure[j] to where the two meet.
    """
    support = np.flatnonzero(x > 0)
    levels, level = np.unique(failure[support], return_inverse=True)
    edges = np.concatenate([[0.0], levels, [1.0]])
    steps = len(levels) + 1
    first_step = np.searchsorted(levels, failure, side="right")
    constants, counts, columns, slopes = [], [], [], []
    for block in ranking.blocks(clock):
        rank, cost = ranking.rank[block], ranking.cost[block]
        critical = _critical_ranks(rank[:, support], x[support], level, len(levels), ranking.width)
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


def independent_cuts(
    ranking: Ranking, failure: Floats, x: Floats, clock: Clock
) -> tuple[Floats, sparse.csr_matrix]:
    """Bound the chance that a customer's r nearest sites are all closed or down, for each r.

    For any set A that chance is at least `prod(q[A]) * (1 - sum((1 - q) * x outside A))`.
    Each r takes the best of a few sets, which is stronger than one set for the whole customer.
    """
    candidates = {members.tobytes(): members for members in (x > _ONE, x >= 0.5, x > 2)}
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
