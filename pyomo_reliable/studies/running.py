"""Running the cases of a study in chains, so that each solve can start from its neighbours'."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from typing import Any

from ..common.clock import Clock
from ..common.parallel import run_all, thread_count
from ..disruption.distributions import AtMost, Distribution, Scenarios
from ..engine import solving
from ..engine.problem import Problem
from ..engine.recourse.base import Recourse
from ..engine.result import MESSAGES
from ..engine.search.algorithm import Solution
from ..errors import require
from ..plugins.mip_solvers.mip import master_solver

_CHAIN = 6
_REMEMBERED = 4
_NAMES = {"none": "no failures", "worst_case": "worst case"}

Row = dict[str, Any]


class NoDesign(Exception):
    pass


def label(distribution: str | Distribution) -> str:
    if isinstance(distribution, Scenarios):
        return f"{len(distribution)} scenarios"
    if isinstance(distribution, AtMost):
        return f"at most {distribution.k} down"
    return _NAMES.get(str(distribution), str(distribution))


def need_pandas() -> None:
    """Say so before the work, not after it."""
    require("pandas", "studies")


def table(rows: Any, **options: Any) -> Any:
    return require("pandas", "studies").DataFrame(rows, **options)


@dataclass
class Solver:
    """The solver's options, and the last few solutions of a chain."""

    mip_solver: Any = "highs"
    rel_gap: float = 1e-4
    time_limit: float | None = None
    threads: int | None = 1
    _recent: list[Solution] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        master_solver(self.mip_solver)

    def solve(self, problem: Problem) -> Solution:
        clock, mip = Clock(self.time_limit), master_solver(self.mip_solver)
        solution = solving.solve(
            problem, self.rel_gap, clock, mip, None, self._recent, thread_count(self.threads)
        )
        if solution.x is None:
            raise NoDesign(f"{solution.status}: {MESSAGES[solution.status]}")
        self._recent = [*self._recent, solution][-_REMEMBERED:]
        return solution


def failure_row(error: Exception) -> Row:
    cause = str(error) if isinstance(error, NoDesign) else f"{type(error).__name__}: {error}"
    return {"status": "failed", "error": cause}


def run_cases(
    study: Callable[[Problem, Solver], Row],
    problems: Sequence[Problem | Row],
    solver: Solver,
    executor: Executor | None,
    progress: bool,
) -> list[Row]:
    """A row for each problem. Chains are the same with any executor, and so are the results."""
    tasks = [(study, problems[n : n + _CHAIN], solver) for n in range(0, len(problems), _CHAIN)]
    if executor is None:
        rows = (row for task in tasks for row in _chain(*task))
    else:
        rows = (row for chain in run_all(_whole_chain, tasks, executor) for row in chain)
    if progress and find_spec("tqdm"):
        bar = require("tqdm", "studies").tqdm
        return list(bar(rows, total=len(problems), unit="case", delay=1, leave=False))
    return list(rows)


def _whole_chain(*task: Any) -> list[Row]:
    return list(_chain(*task))


def _chain(
    study: Callable[[Problem, Solver], Row], problems: Sequence[Problem | Row], solver: Solver
) -> Iterator[Row]:
    solver = replace(solver)
    cold: dict[int, Recourse] = {}
    for problem in problems:
        if not isinstance(problem, Problem):
            yield problem
            continue
        # A copy has no warm LP from another chain, which could tip a tie.
        recourse = cold.setdefault(id(problem.recourse), copy.copy(problem.recourse))
        try:
            yield study(replace(problem, recourse=recourse), solver)
        except Exception as error:
            yield failure_row(error)


def percent(part: float, whole: float) -> float:
    return 100 * part / abs(whole) if whole and math.isfinite(whole) else math.nan


def worst_status(statuses: Sequence[str]) -> str:
    """'optimal' only if every solve was optimal and every cost exact."""
    return next((status for status in statuses if status not in ("optimal", "exact")), "optimal")
