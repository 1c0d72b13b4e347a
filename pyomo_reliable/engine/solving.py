"""Solving a whole problem: choose its risk, search, and search again if that was in vain."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from ..arrays.highs import MipSolver
from ..common.clock import Clock
from .problem import Problem
from .risk.base import WIDEST_USEFUL_GAP, Risk
from .risk.methods import method_for, risk_of
from .risk.sampled import Sampled
from .search.algorithm import Solution, optimise
from .search.settings import Settings
from .search.state import Search, Step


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
    limit = clock or Clock()
    problem.recourse.subproblems.threads = threads

    def search_of(risk: Risk, size: float = 0.0) -> Search:
        return Search(problem.first, risk, Settings.of(risk, rel_gap, abs_gap), limit, report, size)

    search = search_of(risk_of(problem))
    solution = optimise(search, mip, neighbours)
    if solution.status == "bounded" and search.size and (search.contradicted or search.closed):
        # The master's unit did not suit the optimum, whose size is now known.
        again = search_of(search.risk, search.size)
        again.steps = search.steps
        solution = optimise(again, mip, [replace(solution, root=None)])
    far_apart = solution.status == "bounded" and solution.gap > max(rel_gap, WIDEST_USEFUL_GAP)
    if far_apart and search.risk.is_partial and not search.risk.law_varies:
        sample = Sampled(problem, problem.base_law, partial(method_for, problem))
        solution = optimise(search_of(sample), mip, [replace(solution, root=None)])
    return solution
