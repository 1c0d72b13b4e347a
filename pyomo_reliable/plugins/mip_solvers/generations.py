"""One call to a solver, of whichever generation of Pyomo's interface."""

from __future__ import annotations

import contextlib
import copy
import math
from typing import Any, Literal, NamedTuple

import pyomo.environ as pyo
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from ...reading.internals import held_model, native_model
from . import as_pyomo
from .settings import options_of

Ending = Literal["optimal", "infeasible", "unbounded", "stopped", "interrupted", "failed"]
_ENDINGS: dict[Ending, str] = {
    "optimal": "optimal globallyOptimal convergenceCriteriaSatisfied",
    "infeasible": "infeasible provenInfeasible infeasibleOrUnbounded",
    "unbounded": "unbounded",
    "interrupted": "userInterrupt interrupted",
    "stopped": "maxTimeLimit maxIterations iterationLimit maxEvaluations feasible objectiveLimit "
    "intermediateNonInteger",
}
_GUROBI_OWN = ("OutputFlag", "LogToConsole", "QCPDual", "TimeLimit")  # Pyomo sets these itself


class Reply(NamedTuple):
    ending: Ending
    bound: Any
    """As the interface gave it, if it did."""
    loaded: bool
    """The model's variables hold a point."""
    words: str


def _reply(condition: Any, bound: Any, loaded: bool, words: Any = "") -> Reply:
    name = getattr(condition, "name", str(condition))
    ending: Ending = next((e for e, names in _ENDINGS.items() if name in names.split()), "failed")
    return Reply(ending, bound, loaded, f"{name} {words or ''}".strip())


def generation(solver: Any) -> str:
    bases = {f"{kind.__module__}.{kind.__name__}" for kind in type(solver).__mro__}
    if any(base.endswith((".LegacySolverWrapper", ".LegacySolverInterface")) for base in bases):
        return "legacy"
    if "pyomo.contrib.appsi.base.Solver" in bases:
        return "appsi"
    return "contrib" if "pyomo.contrib.solver.common.base.SolverBase" in bases else "legacy"


def call(solver: Any, model: Any, seconds: float) -> Reply:
    run = {"legacy": _legacy, "appsi": _appsi, "contrib": _contrib}[generation(solver)]
    return run(solver, model, seconds)


def _legacy(solver: Any, model: Any, seconds: float) -> Reply:
    keywords = {}
    if seconds < math.inf:
        keywords["timelimit"] = max(1, int(seconds)) if hasattr(solver, "executable") else seconds
    if isinstance(solver, PersistentSolver):
        solver.set_instance(model)
    results = solver.solve(model, load_solutions=False, **keywords)
    condition, loaded = results.solver.termination_condition, len(results.solution) > 0
    if loaded:
        results.solver.status = pyo.SolverStatus.ok  # Pyomo warns on loading a stopped run
        model.solutions.load_from(results)
    words = str(getattr(results.solver, "termination_message", ""))
    if "terminated by the user" in words or "nterrupt" in words:
        condition = "userInterrupt"
    return _reply(condition, results.problem.lower_bound, loaded, words)


def _appsi(solver: Any, model: Any, seconds: float) -> Reply:
    solver.config.load_solution = False
    solver.config.time_limit = seconds if seconds < math.inf else solver.config.time_limit
    results = solver.solve(model)
    if loaded := results.best_feasible_objective is not None:
        results.solution_loader.load_vars()
    return _reply(results.termination_condition, results.best_objective_bound, loaded)


def _contrib(solver: Any, model: Any, seconds: float) -> Reply:
    limit = {"time_limit": seconds} if seconds < math.inf else {}
    results = solver.solve(
        model, load_solutions=False, raise_exception_on_nonoptimal_result=False, **limit
    )
    if loaded := results.incumbent_objective is not None:
        results.solution_loader.load_vars()
    return _reply(results.termination_condition, results.objective_bound, loaded)


def stand_in(solver: Any) -> Any:
    """A new solver with the same settings, if this one would lose a model of the author's."""
    held = held_model(solver)
    holds = held is not None and held.name.strip("'") != as_pyomo.NAME
    if (holds or isinstance(solver, PersistentSolver)) and "solve" not in vars(solver):
        with contextlib.suppress(TypeError):  # a subclass whose arguments only its author knows
            twin = type(solver)()
            if hasattr(solver, "config"):
                twin.config = copy.deepcopy(solver.config)
            for name, value in dict(options_of(solver)).items():
                options_of(twin)[name] = value
            _copy_gurobi_parameters(native_model(solver), options_of(twin))
            return twin
    return solver


def _copy_gurobi_parameters(native: Any, options: Any) -> None:
    """`set_gurobi_param` writes to the held model, and not to the solver's options."""
    if hasattr(native, "getParamInfo"):
        known = (native.getParamInfo(name) for name in dir(native.Params) if name[0] != "_")
        for name, kind, value, *_, default in filter(None, known):
            if value != default and kind is not str and name not in _GUROBI_OWN:
                options.setdefault(name, value)
