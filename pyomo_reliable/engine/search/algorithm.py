"""The algorithm: root rounds, a good design, then integrality, until the bounds meet."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from ...arrays import highs
from ...arrays.highs import MipSolver
from ...arrays.tolerances import FEASIBILITY as TOLERANCE
from ...arrays.types import Floats
from ...common.clock import Clock, OutOfTime
from ..problem import Problem
from ..risk.base import Risk
from ..risk.cuts import Cuts
from ..risk.methods import risk_of, sampled_risk
from .branching import Tree, tighten
from .column_and_constraint import expand
from .conditioning import Point
from .mip_solver import solve_lazily, solve_masters
from .primal_heuristics import improve, nearest_design, round_off
from .root import cut_root
from .state import Search, Step, relative_gap

Status = Literal[
    "optimal", "infeasible", "unbounded", "time_limit", "interrupted", "bounded", "sampled"
]
"""`bounded` is a design whose worst case is only known between bounds."""

WIDEST_USEFUL_GAP = 0.01  # bounds from the likely states that are further apart lose to a sample
_MOST_NODES = 20_000  # past this, a MIP solver's own cuts and presolve pay for starting afresh


@dataclass(frozen=True)
class Solution:
    """`lower` and `upper` are true bounds on the minimised objective, and `x` achieves `upper`."""

    status: Status
    x: Floats | None
    lower: float
    upper: float
    steps: Sequence[Step] = ()
    root: tuple[Risk, Cuts] | None = field(default=None, repr=False)
    """The root's cuts and the risk that they bound, for a neighbouring solve to inherit."""
    remark: str = ""
    """Why the search stopped, where the status does not say."""

    @property
    def gap(self) -> float:
        return relative_gap(self.lower, self.upper)


def solve(
    problem: Problem,
    rel_gap: float = 1e-4,
    clock: Clock | None = None,
    mip: MipSolver | None = None,
    report: Callable[[Step], None] | None = None,
    neighbours: Sequence[Solution] = (),
    threads: int = 1,
    abs_gap: float = 0.0,
) -> Solution:
    """Without `mip`, integrality is left to our own tree. `neighbours` give a warm start."""
    clock = clock or Clock()
    problem.recourse.threads = threads
    search = Search(problem, risk_of(problem), rel_gap, clock, report)
    search.abs_gap = abs_gap
    solution = _attempt(search, mip, neighbours)
    if solution.status == "bounded" and search.size and (search.contradicted or search.closed):
        # The master's unit did not suit the optimum, whose size is now known.
        again = Search(problem, search.risk, rel_gap, clock, report, search.size)
        again.steps, again.abs_gap = search.steps, abs_gap
        solution = _attempt(again, mip, [replace(solution, root=None)])
    far_apart = solution.status == "bounded" and solution.gap > max(rel_gap, WIDEST_USEFUL_GAP)
    if far_apart and search.risk.is_partial and not problem.needs_a_search:
        again = Search(problem, sampled_risk(problem), rel_gap, clock, report)
        solution = _attempt(again, mip, [replace(solution, root=None)])
    return solution


def _attempt(search: Search, mip: MipSolver | None, neighbours: Sequence[Solution]) -> Solution:
    roots: list[tuple[Risk, Cuts]] = []
    status: Status
    remark = ""
    try:
        _warm_start(search, neighbours)
        status = "bounded" if _run(search, mip, roots) else "unbounded"
    except OutOfTime:
        status = "time_limit"
    except highs.OwnLimit as limit:
        status, remark = "bounded", f"mip_solver stopped at a limit of its own ({limit})."
    except KeyboardInterrupt:
        status = "interrupted"

    search.prefer_the_favourite()
    lower = -math.inf if search.contradicted else min(search.lower, search.upper)
    upper = search.upper
    if status == "unbounded":
        return Solution(status, None, -math.inf, -math.inf, search.steps)
    if lower == math.inf:
        status = "infeasible"
    elif upper - lower <= _allowed_gap(search):
        status = "optimal"
    elif status == "bounded" and search.clock.remaining <= 0:
        status = "time_limit"
    if search.risk.sampled and status != "infeasible":
        # The bounds hold for the sample only.
        status, lower, upper = "sampled" if status == "optimal" else status, -math.inf, math.inf
    x = search.best[1] if search.best else None
    return Solution(status, x, lower, upper, search.steps, roots[0] if roots else None, remark)


def _allowed_gap(search: Search) -> float:
    """What was asked for, or what LP tolerances alone can leave of the best design's costs."""
    if search.upper == math.inf:
        return 0.0
    rounding = TOLERANCE * search.size if search.size else search.master.noise
    return max(search.rel_gap * abs(search.upper), search.abs_gap, rounding)


def _warm_start(search: Search, neighbours: Sequence[Solution]) -> None:
    for neighbour in neighbours:
        if neighbour.x is not None and len(neighbour.x) == len(search.problem.first.cost):
            search.glance(search.problem.first.snap(neighbour.x))
    for neighbour in reversed(neighbours):
        if neighbour.root and search.risk.inherits_cuts_from(neighbour.root[0]):
            search.master.add(neighbour.root[1])
            break
    if search.best and search.risk.decomposes:
        search.separate(Point(search.upper, search.best[1], search.master.floor))


def _run(search: Search, mip: MipSolver | None, roots: list[tuple[Risk, Cuts]]) -> bool:
    """Returns False if the problem is unbounded."""
    if not search.risk.decomposes:
        return expand(search, mip or highs.solve)
    point, tactics = cut_root(search), search.tactics
    if point.value == -math.inf:
        return expand(search, mip or highs.solve)
    search.raise_lower(point.value)
    if point.value == math.inf:
        return True
    roots.append((search.risk, search.master.cuts))
    round_off(search, point.x)
    if search.best is None:
        nearest_design(search, point.x)
    if (search.tactics.opening == "greedy" or not search.risk.tight) and not search.closed:
        improve(search)
        search.appraise()
        if search.tactics is not tactics:  # the cuts have become stronger
            cut_root(search)
            improve(search)
            search.appraise()
        point = search.master.solve(search.clock)
        search.raise_lower(point.value)
    search.master.set_bounds(*tighten(search, point))
    if mip is None and not search.closed:
        Tree(search).explore(_MOST_NODES)
    if mip is not None or not search.closed:
        search.master.solve(search.clock)
        search.master.retire(patience=1)
        if (
            search.risk.tight
            and not search.closed
            and (tree := getattr(mip, "with_lazy_cuts", None))
        ):
            solve_lazily(search, tree)
            if search.closed:
                return True
        solve_masters(search, mip or highs.solve)
    return True
