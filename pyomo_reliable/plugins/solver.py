"""`SolverFactory("reliable")`: the tuned path, which leaves the model's structure alone."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.common.config import (
    Bool,
    ConfigDict,
    ConfigValue,
    NonNegativeFloat,
    document_kwargs_from_configdict,
)
from pyomo.opt import Solution as PyomoSolution
from pyomo.opt import SolutionStatus, SolverResults

from ..benders import loop
from ..benders.loop import Solution
from ..benders.search import Step, relative_gap
from ..block import untransformed_block
from ..clock import Clock, OutOfTime
from ..outcome import MESSAGES, in_own_sense, summarise
from ..parallel import thread_count
from ..problem import Problem
from ..progress import on_a_terminal
from ..reading.internals import key_by_names
from ..reading.reading import Answer, Reading
from ..version import __version__
from .checking import checked
from .mip import master_solver
from .rewriting import configured

_Condition, _Status = pyo.TerminationCondition, pyo.SolverStatus
_OUTCOMES = {
    "optimal": (_Status.ok, _Condition.optimal),
    "infeasible": (_Status.warning, _Condition.infeasible),
    "unbounded": (_Status.warning, _Condition.unbounded),
    "time_limit": (_Status.aborted, _Condition.maxTimeLimit),
    "interrupted": (_Status.aborted, _Condition.userInterrupt),
    "bounded": (_Status.warning, _Condition.feasible),
    "sampled": (_Status.warning, _Condition.feasible),
}
# Pipelines pass these to every solver. They concern files, which this one does not write.
_IGNORED = (
    "keepfiles",
    "symbolic_solver_labels",
    "report_timing",
    "logfile",
    "solnfile",
    "solver_io",
    "suffixes",
    "warmstart",
    "file_determinism",
    "executable",
)
_LOADING_SECONDS_PER_VARIABLE = 3e-7


@pyo.SolverFactory.register("reliable", doc="Benders decomposition for ReliableLocation models.")
class ReliableSolver:
    """Options can be given to the factory, set in `options`, or passed to `solve`."""

    CONFIG = ConfigDict("reliable")
    CONFIG.declare(
        "mip_solver",
        ConfigValue(
            "highs",
            None,
            "The solver of the master problem: the name of a Pyomo solver, or a solver object. "
            "The default talks to highspy directly.",
        ),
    )
    CONFIG.declare(
        "rel_gap",
        ConfigValue(1e-4, NonNegativeFloat, "Stop when the bounds are this close, relatively."),
    )
    CONFIG.declare(
        "time_limit",
        ConfigValue(None, NonNegativeFloat, "Seconds for the whole call, reading included."),
    )
    CONFIG.declare(
        "threads",
        ConfigValue(None, None, "Scenario problems to solve side by side. All cores by default."),
    )
    CONFIG.declare("tee", ConfigValue(False, Bool, "Print the iteration table."))
    CONFIG.declare(
        "load_solutions",
        ConfigValue(True, Bool, "Load the design and its normal plan into the model's variables."),
    )

    name = "reliable"

    def __init__(self, **options: Any) -> None:
        self.config = configured(self.CONFIG, _normalised(options))
        self.options = Bunch()

    @document_kwargs_from_configdict(CONFIG)
    def solve(self, model: Any, **options: Any) -> SolverResults:
        """Solve a model that has a `ReliableLocation` block, reading its data afresh."""
        given = {**_normalised(dict(self.options)), **_normalised(options)}
        given.setdefault("mip_solver", self.config.mip_solver)
        mip_solver = given.pop("mip_solver")  # kept out of the ConfigDict, which would copy it
        config = configured(self.config, given)
        clock = Clock(config.time_limit)
        block = untransformed_block(model)
        mip = master_solver(mip_solver)
        try:
            reading = block._read(model, clock.shifted(0.1))
            reading.check()
        except (OutOfTime, KeyboardInterrupt) as stop:
            status: loop.Status = "time_limit" if isinstance(stop, OutOfTime) else "interrupted"
            return _results(model, None, Solution(status, None, -math.inf, math.inf), clock)

        report = _start_table(reading) if config.tee else None
        reserve = _LOADING_SECONDS_PER_VARIABLE * len(reading.stages.variables)

        def search(problem: Problem) -> Solution:
            with on_a_terminal(problem.sense) as shown:
                limit, threads = clock.shifted(-reserve), thread_count(config.threads)
                return loop.solve(problem, config.rel_gap, limit, mip, report or shown, (), threads)

        reading, solution, answer = checked(reading, search, clock)
        if answer is not None:
            block._provenance.note_solved(reading.declared_values(answer))
            if config.load_solutions:
                reading.load_as_solved(answer)
        results = _results(model, reading, solution, clock)
        if answer is not None and answer.fault:
            results.solver.message = f"The answer is not proven, as {answer.fault}."
        if answer is not None and not config.load_solutions:
            _attach(results, reading, solution, answer)
        if config.tee:
            print(results.solver.message)
        return results

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return False

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".") if part.isdigit())

    def __enter__(self) -> ReliableSolver:
        return self

    def __exit__(self, *exception: object) -> None:
        pass


def _normalised(options: dict[str, Any]) -> dict[str, Any]:
    options = {**dict(options.get("options") or {}), **options}
    if (limit := options.pop("timelimit", None)) is not None:
        options.setdefault("time_limit", limit)
    return {name: value for name, value in options.items() if name not in (*_IGNORED, "options")}


def _start_table(reading: Reading) -> Callable[[Step], None]:
    problem = reading.problem
    print(f"{len(problem.sites)} sites. {reading.outline().headline}")
    print(f"{'iteration':>9} {'phase':<6} {'lower bound':>16} {'upper bound':>16}", end="")
    print(f" {'gap':>9} {'cuts':>7} {'seconds':>8}")
    printed: list[Step] = []

    def report(step: Step) -> None:
        printed.append(step)
        lower, upper = in_own_sense(problem.sense, step.lower, step.upper)
        print(
            f"{len(printed):>9} {step.phase:<6} {lower:>16,.2f} {upper:>16,.2f} "
            f"{relative_gap(step.lower, step.upper):>9.3%} {step.cuts:>7} {step.seconds:>8.2f}",
            flush=True,
        )

    return report


def _results(
    model: Any, reading: Reading | None, solution: Solution, clock: Clock
) -> SolverResults:
    results = SolverResults()
    problem, solver = results.problem, results.solver
    problem.name = model.name
    problem.lower_bound, problem.upper_bound = -math.inf, math.inf
    solver.name = "reliable"
    solver.status, solver.termination_condition = _OUTCOMES[solution.status]
    solver.message = MESSAGES[solution.status]
    solver.gap, solver.iterations = solution.gap, len(solution.steps)
    if reading is not None:
        stages, result = reading.stages, summarise(reading.problem, solution)
        problem.lower_bound, problem.upper_bound = result.lower_bound, result.upper_bound
        problem.sense = stages.objective.sense
        problem.number_of_objectives = 1
        problem.number_of_variables = int((~stages.source.fixed).sum())
        problem.number_of_constraints = len(stages.source.rows)
        if solution.status == "sampled":
            solver.estimate, solver.confidence_interval = result.total, result.interval
        # Not a results field, so that writing the results stays short.
        vars(results)["progress"] = result.progress
    solver.wallclock_time = clock.elapsed
    return results


def _attach(results: SolverResults, reading: Reading, solution: Solution, answer: Answer) -> None:
    """Put the solution where `model.solutions.load_from(results)` looks for it."""
    attached = PyomoSolution()
    attached.status = (
        SolutionStatus.optimal if solution.status == "optimal" else SolutionStatus.feasible
    )
    attached.gap = solution.gap
    key_by_names(attached)
    for variable, value in zip(*reading.values(answer), strict=True):
        attached.variable[variable.name] = {"Value": value}
    results.solution.insert(attached)
