"""One search tree over the master's LP, with cuts added as they are found.

HiGHS has no lazy constraints, and solving the master MIP afresh for each design repeats most work.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from ...arrays.types import Floats, Indices
from . import primal_heuristics
from .conditioning import Point
from .cut_pool import CutPool
from .heuristics.moment import Moment, Phase
from .reduced_cost_fixing import tightened_bounds
from .state import Search

_WORTH_A_ROUND = 0.05  # of what a node lacks to be cut off
_FAR = 10  # times the master's magnitude: cuts made that far above it would spoil its scale


class _Node(NamedTuple):
    """The parent's bounds, with `column` moved down (side 0) or up (side 1) from `start`."""

    bound: float
    number: int
    lower: Floats
    upper: Floats
    depth: int = 0
    column: int = -1
    side: int = 0
    start: float = 0.0

    def box(self) -> tuple[Floats, Floats]:
        lower, upper = self.lower.copy(), self.upper.copy()
        if self.column >= 0 and self.side:
            lower[self.column] = math.ceil(self.start)
        elif self.column >= 0:
            upper[self.column] = math.floor(self.start)
        return lower, upper


class Tree:
    """Best bound first, with dives, branching on pseudocosts."""

    def __init__(self, search: Search) -> None:
        self._search, self._master = search, search.master
        # The counts follow the columns, in everything that the tree branches on.
        self._width, counts = len(search.master.lower), search.master.counts.sum(axis=1)
        self._integer = np.flatnonzero(np.append(search.first.integer, counts > 0))
        lower, upper = (
            np.append(self._master.lower, 0 * counts),
            np.append(self._master.upper, counts),
        )
        self._pool = CutPool(self._width) if search.settings.pools_cuts else None
        self._numbers = itertools.count()
        self._open = [_Node(search.dual_bound, -1, lower, upper)]
        self._gains = np.zeros((2, len(lower)))
        self._trials = np.zeros_like(self._gains)

    def explore(self, most_nodes: int) -> None:
        search, node = self._search, None
        root = self._open[0]
        for count in range(most_nodes):
            if node is None and not self._open:
                search.raise_dual_bound(math.inf)
                break
            node = node or heapq.heappop(self._open)
            search.raise_dual_bound(min(node.bound, self._least_open))
            if search.closed:
                break
            upper, estimate = search.primal_bound, search.best_estimate
            node = self._process(node, count)
            if search.candidate and search.best_estimate < estimate:
                primal_heuristics.run(search, Moment(Phase.NEW_CANDIDATE, search.candidate.x))
                search.value_the_candidate()
            if search.primal_bound < upper or count % 200 == 199:
                search.record("tree")
        self._enter(root)
        search.record("tree")

    def _enter(self, node: _Node) -> tuple[Floats, Floats]:
        lower, upper = node.box()
        self._master.set_bounds(lower[: self._width], upper[: self._width])
        if len(lower) > self._width:
            self._master.limit_counts(lower[self._width :], upper[self._width :])
        return lower, upper

    @property
    def _least_open(self) -> float:
        return self._open[0].bound if self._open else math.inf

    def _process(self, node: _Node, count: int) -> _Node | None:
        """Bound a node, and return the child to dive into, if any."""
        search, master = self._search, self._master
        if node.bound >= search.cutoff:
            search.prune(node.bound)
            return None
        lower, upper = self._enter(node)
        settings = search.settings
        separations = int(node.depth < settings.cut_depth or count % settings.cut_period == 0)
        recalls = 1
        visits: Counter[bytes] = Counter()
        for attempt in itertools.count():
            point = master.solve(search.clock)
            # A point comes back if the LP's tolerances hide its cuts, and more would not move it.
            visits[key := point.x.tobytes() + point.theta.tobytes()] += 1
            if point.value >= search.cutoff:
                self._update_pseudocosts(node, point.value)
                search.prune(point.value)
                return None
            if point.value - self._least_open > _FAR * master.magnitude:
                # Cuts made here would be on another scale, and it may never come to that.
                return self._postpone(node, point, lower, upper)
            counts = np.round(master.counts @ point.x, 5)
            x = np.append(point.x, np.clip(counts, lower[self._width :], upper[self._width :]))
            fractional = self._integer[x[self._integer] % 1 != 0]
            if attempt == 0 and count % 10 == 0:
                master.retire(3, self._pool)
            if visits[key] == 1 and self._add_from_the_pool(point):
                continue
            if len(fractional):
                if separations and search.separate(point):
                    separations -= 1
                elif recalls and self._add_from_memory(point):
                    recalls -= 1
                else:
                    break
            elif visits[key] > 1 or not search.separate(point):
                search.try_design(point.x)
                if self._least_open + master.noise < point.value < search.cutoff:
                    # Valuing it is dear, and a node with a lower bound may make that needless.
                    return self._postpone(node, point, lower, upper)
                if visits[key] > 2 or point.value >= search.cutoff or not self._enforce(point):
                    search.prune(point.value)
                    return None
        self._update_pseudocosts(node, point.value)
        lower[: self._width], upper[: self._width] = tightened_bounds(search, point)
        primal_heuristics.run(search, Moment(Phase.NODE, point.x, count))
        node = node._replace(bound=point.value, lower=lower, upper=upper)
        return self._branch(node, x, fractional)

    def _least_depth(self, point: Point) -> float:
        lacking = min(self._search.cutoff - point.value, abs(point.value))
        return max(self._search.slack, _WORTH_A_ROUND * lacking)

    def _add_from_the_pool(self, point: Point) -> int:
        cuts = self._pool.take_violated(point, self._least_depth(point)) if self._pool else None
        return 0 if cuts is None else self._master.add(cuts)

    def _add_from_memory(self, point: Point) -> int:
        search = self._search
        cuts = search.risk.cuts_from_memory(point.x, search.clock)
        if cuts is None or cuts.violation(point.x, point.theta)[0] < self._least_depth(point):
            return 0
        return self._master.add_violated(cuts, point)

    def _enforce(self, point: Point) -> int:
        search = self._search
        added = search.enforce(point, max(self._least_open, point.value))
        return added or (0 if search.has_valued(point.x) else search.enforce(point))

    def _postpone(self, node: _Node, point: Point, lower: Floats, upper: Floats) -> _Node | None:
        later = _Node(point.value, next(self._numbers), lower, upper, node.depth)
        heapq.heappush(self._open, later)
        return None

    def _update_pseudocosts(self, node: _Node, value: float) -> None:
        value = min(value, self._search.primal_bound)
        if node.column >= 0 and value < math.inf:
            moved = (-node.start if node.side else node.start) % 1
            self._gains[node.side, node.column] += max(value - node.bound, 0.0) / max(moved, 1e-3)
            self._trials[node.side, node.column] += 1

    def _branch(self, node: _Node, x: Floats, fractional: Indices) -> _Node | None:
        search = self._search
        gains, trials = self._gains[:, fractional], self._trials[:, fractional]
        usual = (self._gains.sum(axis=1) + search.master.noise) / (self._trials.sum(axis=1) + 1)
        rate = np.where(trials > 0, gains / np.maximum(trials, 1), usual[:, None])
        part = x[fractional] % 1
        rise = np.maximum(rate * [part, 1 - part], 1e-3 * usual.min() * np.minimum(part, 1 - part))
        chosen = int(rise.prod(axis=0).argmax())
        column = int(fractional[chosen])
        down, up = (
            _Node(
                node.bound,
                next(self._numbers),
                node.lower,
                node.upper,
                node.depth + 1,
                column,
                side,
                x[column],
            )
            for side in (0, 1)
        )
        near, far = (up, down) if part[chosen] > 0.3 else (down, up)
        heapq.heappush(self._open, far)
        if search.incumbent is None or node.bound - search.dual_bound < 0.5 * (
            search.primal_bound - search.dual_bound
        ):
            return near
        heapq.heappush(self._open, near)
        return None
