"""Designing for one law and meeting another."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from ..arrays.types import Floats
from ..disruption.distributions import Distribution, check_distribution
from ..engine.evaluation import CannotOperate, evaluate
from ..engine.problem import Problem
from ..errors import ReliableLocationError
from .running import (
    Row,
    Solver,
    failure_row,
    label,
    need_pandas,
    percent,
    run_cases,
    table,
    worst_status,
)
from .subject import Model, subject_of

if TYPE_CHECKING:
    from pandas import DataFrame

Laws = Sequence[str | Distribution]


def plain(problem: Problem, distribution: str | Distribution) -> Problem:
    """The expected value under a law, without `conservativeness` or `cvar`."""
    return replace(problem, distribution=distribution, conservativeness=1.0, cvar=None)


def total_under(problem: Problem, x: Floats, law: str | Distribution) -> tuple[float, str]:
    """A design's total and how exact that is. It is infinite where the design cannot operate."""
    try:
        evaluation = evaluate(plain(problem, law), x)
    except CannotOperate:
        return problem.sense * math.inf, "exact"
    return evaluation.total, evaluation.status


def design_row(problem: Problem, solver: Solver) -> Row:
    solution = solver.solve(problem)
    return {"x": solution.x, "status": solution.status, "gap": solution.gap}


def _regrets(problem: Problem, designs: Sequence[Row], law: str | Distribution) -> list[Row]:
    totals = [total_under(problem, design["x"], law) for design in designs]
    best = min(problem.sense * total for total, _ in totals)
    return [
        {
            "total": total,
            "regret": problem.sense * total - best,
            "regret %": percent(problem.sense * total - best, best),
            "status": worst_status([design["status"], status]),
        }
        for design, (total, status) in zip(designs, totals, strict=True)
    ]


def _checked(laws: Laws) -> list[str | Distribution]:
    listed: list[Any] = [laws] if isinstance(laws, str | Distribution) else list(laws)
    for law in listed:
        check_distribution(law)
    return listed


def compare(
    model: Model,
    laws: Laws | None = None,
    *,
    executor: Executor | None = None,
    progress: bool = True,
    **solver_options: Any,
) -> DataFrame:
    """Optimise a design for each law, and cost each design under each law.

    By default the laws are "none", "independent" and "worst_case", as far as there are
    probabilities, and the model's own `AtMost`.

    A row per design and law. The regret is against the best of these designs under that law.
    If the model sets `conservativeness` or `cvar`, its own optimum is one more design.
    """
    need_pandas()
    problem, solver = subject_of(model).problem, Solver(**solver_options)
    laws = usual_laws(problem) if laws is None else _checked(laws)
    return table(comparison_rows(problem, laws, solver, executor, progress))


def usual_laws(problem: Problem) -> list[str | Distribution]:
    laws: list[str | Distribution] = [
        "none",
        *["independent", "worst_case"] * problem.knows_failure,
    ]
    return laws + [problem.distribution] * problem.takes_the_worst_state


def comparison_rows(
    problem: Problem, laws: Laws, solver: Solver, executor: Executor | None, progress: bool
) -> list[Row]:
    cases, names = [plain(problem, law) for law in laws], list(map(label, laws))
    risk = [f"gamma {problem.conservativeness:g}"] * (problem.conservativeness < 1)
    risk += [f"CVaR {problem.cvar:g}"] if problem.cvar else []
    if risk:
        cases.append(problem)
        names.append(", ".join([label(problem.distribution), *risk]))
    designs = run_cases(design_row, cases, solver, executor, progress)
    found = [design for design in designs if "x" in design]
    costed = [iter(_regrets(problem, found, law) if found else ()) for law in laws]
    rows = []
    for designed_for, design in zip(names, designs, strict=True):
        for law, results in zip(laws, costed, strict=True):
            row: Row = {"designed for": designed_for, "actual law": label(law)}
            if "x" in design:
                sites = problem.open_sites(design["x"])
                row |= {"sites": len(sites), **next(results), "open": sites}
            rows.append(row if "x" in design else row | design)
    columns = [
        "designed for",
        "actual law",
        "sites",
        "total",
        "regret",
        "regret %",
        "status",
        "open",
    ]
    columns += ["error"] * (len(found) < len(designs))
    return [{name: row.get(name) for name in columns} for row in rows]


def _two_designs(laws: Laws, problem: Problem, solver: Solver) -> Row:
    designs = [design_row(plain(problem, law), solver) for law in laws]
    row: Row = {}
    statuses = []
    for own, (law, design) in enumerate(zip(laws, designs, strict=True)):
        results, sites = _regrets(problem, designs, law), problem.open_sites(design["x"])
        other = results[1 - own]
        statuses += [result["status"] for result in results]
        facts = {
            "sites": len(sites),
            "total": results[own]["total"],
            "regret": other["regret"],
            "regret %": other["regret %"],
            "gap": design["gap"],
            "open": sites,
        }
        row |= {f"{label(law)}: {name}": fact for name, fact in facts.items()}
    return row | {"status": worst_status(statuses), "error": None}


def sweep(
    build: Callable[..., Model],
    cases: Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]],
    laws: Laws = ("worst_case", "independent"),
    *,
    executor: Executor | None = None,
    progress: bool = True,
    **solver_options: Any,
) -> DataFrame:
    """Compare the designs for two laws on `build(**case)`, for every case.

    `cases` is a list of keyword mappings, or one mapping of lists whose product is taken. A law's
    regret is what it costs to have built the other law's design when this one holds.
    """
    need_pandas()
    laws = _checked(laws)
    if len(laws) != 2 or laws[0] == laws[1]:
        raise ReliableLocationError(f"laws is {laws!r}. Give the two laws to compare.")
    if isinstance(cases, Mapping):
        cases = [dict(zip(cases, case, strict=True)) for case in itertools.product(*cases.values())]
    cases, solver = list(cases), Solver(**solver_options)
    problems: list[Problem | Row] = []
    for case in cases:
        try:
            problems.append(subject_of(build(**case)).problem)
        except Exception as error:
            problems.append(failure_row(error))
    rows = run_cases(partial(_two_designs, laws), problems, solver, executor, progress)
    result = table([{**case, **row} for case, row in zip(cases, rows, strict=True)])
    last = [name for name in ("status", "error") if name in result]
    return result[[*result.columns.drop(last), *last]]
