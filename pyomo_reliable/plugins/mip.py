"""Solving a master problem with any Pyomo solver."""

from __future__ import annotations

import logging
import math
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from ..arrays import highs
from ..arrays.highs import Outcome
from ..arrays.program import Program
from ..clock import Clock
from ..errors import ReliableLocationError, ReliableLocationWarning, warn

_Condition = pyo.TerminationCondition
_GAP_OPTIONS = {
    "highs": "mip_rel_gap",
    "scip": "limits/gap",
    "gurobi": "MIPGap",
    "xpress": "miprelstop",
    "cplex": "mip_tolerances_mipgap",
}
"""GLPK and CBC are left at their default gap of zero, as Pyomo reads no bound back from them."""


def master_solver(solver: Any) -> PyomoMip | None:
    """None stands for the default, which needs no Pyomo interface."""
    return None if isinstance(solver, str) and solver == "highs" else PyomoMip(solver)


def _make_solver(solver: Any) -> Any:
    """A solver object from a name, or the object itself, checked to be usable."""
    made = solver
    if isinstance(solver, str):
        with LoggingIntercept(module="pyomo.opt", level=logging.WARNING):
            made = None if solver == "reliable" else pyo.SolverFactory(solver)
    if not hasattr(type(made), "solve") or not _is_available(made):
        raise ReliableLocationError(
            f"mip_solver {solver!r} is not an available MIP solver. Install it, or use the "
            "default, 'highs'."
        )
    return made


def _is_available(solver: Any) -> bool:
    try:
        return bool(solver.available(exception_flag=False))
    except TypeError:
        return bool(solver.available())
    except AttributeError:
        return True


class PyomoMip:
    def __init__(self, solver: Any) -> None:
        self._solver = _make_solver(solver)
        label = f"{type(self._solver).__name__} {getattr(self._solver, 'name', '')}".lower()
        label += " ".join(kind.__module__ for kind in type(self._solver).__mro__)
        self._gap_option = next((o for name, o in _GAP_OPTIONS.items() if name in label), None)

    def __call__(self, program: Program, gap: float, clock: Clock) -> Outcome:
        if np.any(program.lower > program.upper):
            return Outcome(math.inf)
        model = _as_model(program)
        clock.check()
        try:
            results = self._run(model, gap, clock)
        except subprocess.TimeoutExpired:
            return Outcome(-math.inf, None, finished=False)
        except ApplicationError:
            return _second_opinion(program, gap, clock, "a crash")
        condition = results.solver.termination_condition
        if condition in (_Condition.infeasible, _Condition.infeasibleOrUnbounded):
            return _second_opinion(program, gap, clock, condition)
        if condition == _Condition.unbounded:
            return Outcome(-math.inf)
        finished = condition in (_Condition.optimal, _Condition.globallyOptimal)
        x = None
        if len(results.solution):
            results.solver.status = pyo.SolverStatus.ok  # Pyomo warns on loading a stopped run
            model.solutions.load_from(results)
            x = np.array([variable.value or 0.0 for variable in model.x.values()])
            x = np.clip(x, program.lower, program.upper)
        if finished and x is not None:
            value = program.offset + float(program.cost @ x)
            return Outcome(min(value, _reported_bound(results, value)), x)
        if clock.remaining < 1 or condition in _STOPPED:  # some limits are in whole seconds
            return Outcome(-math.inf, x, finished=False)
        return _second_opinion(program, gap, clock, condition)

    def _run(self, model: Any, gap: float, clock: Clock) -> Any:
        solver, keywords = self._solver, {}
        if clock.limit < math.inf:
            whole_seconds = hasattr(solver, "executable")
            keywords["timelimit"] = (
                max(1, int(clock.remaining)) if whole_seconds else clock.remaining
            )
        if hasattr(solver, "set_instance") and "persistent" in type(solver).__name__.lower():
            solver.set_instance(model)
        with _setting_gap(solver, self._gap_option, gap):
            return solver.solve(model, load_solutions=False, **keywords)


def _second_opinion(program: Program, gap: float, clock: Clock, ending: object) -> Outcome:
    """An empty master ends the search, and numerical trouble can look just like one."""
    outcome = highs.solve(program, gap, clock)
    if outcome.x is not None:
        warn(
            f"mip_solver ended with {ending} on a master problem that has a solution, so HiGHS "
            "solved that one. The bounds hold. If this recurs, choose another mip_solver.",
            ReliableLocationWarning,
        )
    return outcome


_STOPPED = (
    _Condition.maxTimeLimit,
    _Condition.maxIterations,
    _Condition.maxEvaluations,
    _Condition.feasible,
    _Condition.userInterrupt,
    _Condition.intermediateNonInteger,
)


@contextmanager
def _setting_gap(solver: Any, option: str | None, gap: float) -> Iterator[None]:
    """Ask for the gap unless the author has set one, and leave their solver as it was."""
    options, config = getattr(solver, "options", None), getattr(solver, "config", None)
    limit = getattr(config, "time_limit", None)
    ours = option is not None and options is not None and option not in options
    if ours and options is not None:
        options[option] = gap
    try:
        yield
    finally:
        if ours:
            del solver.options[option]
        if hasattr(config, "time_limit"):
            solver.config.time_limit = limit


def _reported_bound(results: Any, value: float) -> float:
    try:
        bound = float(results.problem.lower_bound)
    except (TypeError, ValueError):
        return value
    return bound if math.isfinite(bound) and abs(value - bound) > 1e-7 * abs(value) else value


def _as_model(program: Program) -> Any:
    def finite(bounds: Any) -> list[float | None]:
        return [bound if math.isfinite(bound) else None for bound in bounds.tolist()]

    def linear(factors: Any, columns: Any) -> Any:
        pairs = zip(factors.tolist(), columns.tolist(), strict=True)
        return LinearExpression([MonomialTermExpression((f, x[n])) for f, n in pairs])

    model, matrix = pyo.ConcreteModel(), program.matrix
    lower, upper = finite(program.lower), finite(program.upper)
    model.x = pyo.Var(
        range(len(lower)),
        within=lambda _, n: pyo.Integers if program.integer[n] else pyo.Reals,
        bounds=lambda _, n: (lower[n], upper[n]),
    )
    # A variable in place of the constant, so that every solver counts it in its bound and gap.
    model.one = pyo.Var(bounds=(0, 2))
    model.rows = pyo.ConstraintList()
    model.rows.add(model.one == 1)
    x = list(model.x.values())
    for row, (low, high) in enumerate(
        zip(finite(program.row_lower), finite(program.row_upper), strict=True)
    ):
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        body = linear(matrix.data[entries], matrix.indices[entries])
        body = body if body.nargs() else model.one - 1
        if low is not None or high is not None:
            model.rows.add(body == low if low == high else (low, body, high))
    priced = np.flatnonzero(program.cost)
    model.cost = pyo.Objective(
        expr=linear(program.cost[priced], priced) + program.offset * model.one
    )
    return model
