"""Cost against the degree of correlation, and against the degree of caution."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..disruption.distributions import AtMost, GaussianCopula, Mixture
from ..engine.evaluation import design_for, evaluate
from ..engine.problem import Problem
from ..errors import ReliableLocationError
from .comparison import design_row, plain, total_under
from .running import Row, Solver, label, need_pandas, percent, run_cases, table, worst_status
from .subject import Design, Model, subject_of

if TYPE_CHECKING:
    from pandas import DataFrame

_TENTHS = tuple(n / 10 for n in range(11))


def correlation_curve(
    model: Model,
    betas: Iterable[float] = _TENTHS,
    designs: Mapping[str, Design] | None = None,
    *,
    copula: bool = False,
    executor: Executor | None = None,
    progress: bool = True,
    **solver_options: Any,
) -> DataFrame:
    """The total of each design as failures go from independent (beta 0) to nested (beta 1).

    `designs` maps names to lists of sites; by default they are the optima for independence and for
    the worst case. The law is the exact mixture, or with `copula` a sampled Gaussian copula.
    """
    need_pandas()
    subject, solver = subject_of(model), Solver(**solver_options)
    laws = [(GaussianCopula if copula else Mixture)(float(beta)) for beta in betas]
    if designs is None:
        found = {
            f"{label(law)} design": design_row(plain(subject.problem, law), solver)
            for law in ("independent", "worst_case")
        }
    else:
        found = {
            name: {"x": subject.design(sites), "status": "exact"} for name, sites in designs.items()
        }
    cases = [plain(subject.problem, law) for law in laws]
    rows = run_cases(_Totals(found), cases, solver, executor, progress)
    return table([{"beta": law.beta, **row} for law, row in zip(laws, rows, strict=True)])


class _Totals:
    def __init__(self, designs: dict[str, Row]) -> None:
        self._designs = designs

    def __call__(self, problem: Problem, solver: Solver) -> Row:
        row: Row = {}
        statuses = [design["status"] for design in self._designs.values()]
        for name, design in self._designs.items():
            evaluation = evaluate(problem, design["x"])
            if evaluation.achieved_beta is not None:
                row["achieved beta"] = evaluation.achieved_beta
            row[name] = evaluation.total
            statuses.append(evaluation.status)
        return row | {"status": worst_status(statuses)}


def design_columns(curve: Any) -> list[str]:
    return [
        name for name in curve.columns if name not in ("beta", "achieved beta", "status", "error")
    ]


def crossover(curve: DataFrame) -> float | None:
    """The beta at which a curve's first two designs change places, by linear interpolation.

    That is exact for the mixture. None if one design is never worse.
    """
    if len(design_columns(curve)) < 2:
        raise ReliableLocationError("crossover needs a correlation_curve with two designs.")
    first, second = design_columns(curve)[:2]
    curve = curve.dropna(subset=[first, second]).sort_values("beta")
    beta, lead = curve["beta"].to_numpy(), (curve[first] - curve[second]).to_numpy()
    apart = np.abs(lead) > 1e-9 * np.abs(curve[first].to_numpy())
    beta, lead = beta[apart], lead[apart]
    for n in np.flatnonzero(lead[:-1] * lead[1:] < 0):
        return float(beta[n] + (beta[n + 1] - beta[n]) * lead[n] / (lead[n] - lead[n + 1]))
    return None


def _frontier_row(problem: Problem, solver: Solver) -> Row:
    design = design_row(problem, solver)
    normal, disrupted = (
        total_under(problem, design["x"], law) for law in ("none", problem.distribution)
    )
    sites = problem.open_sites(design["x"])
    return {
        "sites": len(sites),
        "normal total": normal[0],
        "disrupted total": disrupted[0],
        "status": worst_status([design["status"], disrupted[1]]),
        "open": sites,
    }


def frontier(
    model: Model,
    gammas: Iterable[float] = _TENTHS,
    *,
    executor: Executor | None = None,
    progress: bool = True,
    **solver_options: Any,
) -> DataFrame:
    """The optimum for each `conservativeness`, with what it saves and what it costs.

    The benefit is the saving under the model's law, and the cost is the extra with nothing down,
    both against gamma 0. The percentages are of their values at gamma 1. `cvar` is ignored.
    """
    need_pandas()
    problem = subject_of(model).problem
    gammas = sorted({0.0, 1.0, *map(float, gammas)})
    cases = [replace(problem, conservativeness=gamma, cvar=None) for gamma in gammas]
    rows = run_cases(_frontier_row, cases, Solver(**solver_options), executor, progress)
    for name, total, sign in (("benefit", "disrupted total", -1), ("cost", "normal total", 1)):
        totals = [row.get(total, math.nan) for row in rows]
        changes = [sign * problem.sense * (value - totals[0]) + 0.0 for value in totals]
        for row, change in zip(rows, changes, strict=True):
            row |= {name: change, f"{name} %": percent(change, changes[-1])}
    columns = ["gamma", "sites", "normal total", "disrupted total", "benefit", "cost", "benefit %"]
    columns += ["cost %", "status", "open"] + ["error"] * any("error" in row for row in rows)
    return table(
        [{"gamma": g, **row} for g, row in zip(gammas, rows, strict=True)], columns=columns
    )


def _protection_row(problem: Problem, solver: Solver) -> Row:
    design = design_row(problem, solver)
    worst, sites = evaluate(problem, design["x"]), problem.open_sites(design["x"])
    return {
        "sites": len(sites),
        "normal total": total_under(problem, design["x"], "none")[0],
        "worst total": worst.total,
        "worst state": list(worst.scenarios[0].down),
        "status": worst_status([design["status"], worst.status]),
        "open": sites,
    }


def cost_of_protection(
    model: Model,
    ks: Iterable[int] = (0, 1, 2),
    *,
    executor: Executor | None = None,
    progress: bool = True,
    **solver_options: Any,
) -> DataFrame:
    """The optimum under `AtMost(k)` for each k, and what it costs with nothing down.

    The cost is the extra over k = 0. The benefit is what the design saves in its worst state,
    against the worst state of the design for k = 0. The model's `conservativeness` applies.
    """
    need_pandas()
    problem = subject_of(model).problem
    laws = sorted({AtMost(0), *map(AtMost, ks)}, key=lambda law: law.k)
    cases = [replace(problem, distribution=law, cvar=None) for law in laws]
    rows = run_cases(_protection_row, cases, Solver(**solver_options), executor, progress)
    if "open" in rows[0]:
        usual = design_for(cases[0], rows[0]["open"])
        for law, row in zip(laws, rows, strict=True):
            if "open" in row:
                cost = problem.sense * (row["normal total"] - rows[0]["normal total"]) + 0.0
                benefit = (
                    problem.sense * (total_under(problem, usual, law)[0] - row["worst total"]) + 0.0
                )
                row |= {
                    "cost": cost,
                    "cost %": percent(cost, rows[0]["normal total"]),
                    "benefit": benefit,
                }
    columns = ["k", "sites", "normal total", "worst total", "cost", "cost %", "benefit"]
    columns += ["worst state", "status", "open"] + ["error"] * any("error" in row for row in rows)
    return table(
        [{"k": law.k, **row} for law, row in zip(laws, rows, strict=True)], columns=columns
    )
