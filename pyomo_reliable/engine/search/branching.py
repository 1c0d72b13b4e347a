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
from .pseudocosts import Pseudocosts
from .reduced_cost_fixing import tightened_bounds
from .state import Search

_WORTH_A_ROUND = 0.05  # of what a node lacks to be cut off
_WORTH_ANOTHER = 0.1  # likewise. Further rounds halve the time with at most one site down
_FOR_PROBING = 0.4  # of all work, at most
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

    def children(self, column: int, start: float) -> list[_Node]:
        below = self._replace(depth=self.depth + 1, column=column, start=start)
        return [below._replace(side=side) for side in (0, 1)]


class Tree:
    """Best bound first, with dives, and reliability branching (Achterberg and others 2005)."""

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
        self._pseudocosts = Pseudocosts(len(lower))
        self._probing = 0.0
        """The work that has gone to strong branching."""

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
        separates = node.depth < settings.cut_depth or count % settings.cut_period == 0
        recalls, before_cuts = 1, -math.inf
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
                is_rising = point.value - before_cuts >= _WORTH_ANOTHER * self._lacking(point)
                if separates and is_rising and search.separate(point):
                    separates, before_cuts = settings.cuts_are_cheap, point.value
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

    def _lacking(self, point: Point) -> float:
        return max(min(self._search.cutoff - point.value, abs(point.value)), self._search.slack)

    def _least_depth(self, point: Point) -> float:
        return max(self._search.slack, _WORTH_A_ROUND * self._lacking(point))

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
            self._pseudocosts.record(node.column, node.side, node.start, value - node.bound)

    def _probe(self, node: _Node, x: Floats, fractional: Indices) -> None:
        """Strong branching: solve both children of the columns whose pseudocosts are not known.

        With at most two sites down, that nearly halves the gap left at a time limit.
        """
        search = self._search
        for column in self._pseudocosts.unreliable(x, fractional):
            if self._probing > _FOR_PROBING * search.work:
                return
            before = search.work
            for child in node.children(column, x[column]):
                self._enter(child)
                self._update_pseudocosts(child, self._master.solve(search.clock).value)
            self._probing += search.work - before

    def _branch(self, node: _Node, x: Floats, fractional: Indices) -> _Node | None:
        search = self._search
        self._probe(node, x, fractional)
        column = self._pseudocosts.best(x, fractional, search.master.noise)
        down, up = (
            child._replace(number=next(self._numbers)) for child in node.children(column, x[column])
        )
        near, far = (up, down) if x[column] % 1 > 0.3 else (down, up)
        heapq.heappush(self._open, far)
        if search.incumbent is None or node.bound - search.dual_bound < 0.5 * (
            search.primal_bound - search.dual_bound
        ):
            return near
        heapq.heappush(self._open, near)
        return None
