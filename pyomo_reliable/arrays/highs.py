"""Talking to HiGHS through highspy."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from ..clock import UNLIMITED, Clock, OutOfTime
from .program import Array, Program

_Status = highspy.HighsModelStatus
_SETTLED = (_Status.kOptimal, _Status.kInfeasible, _Status.kUnbounded, _Status.kObjectiveBound)

# On a small MIP these take longer than the whole search.
SMALL_MIP: dict[str, Any] = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
}
# Cheaper pivots, for LPs that are re-solved in a few of them.
DEVEX = {"simplex_dual_edge_weight_strategy": 1}


class SolverFailure(RuntimeError):
    """A solver ended with neither an answer nor a proof that there is none."""


def load(program: Program, **options: Any) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)
    matrix = program.matrix
    status = highs.passModel(
        len(program.cost),
        matrix.shape[0],
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        program.offset,
        program.cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data.astype(float),
        program.integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise SolverFailure("HiGHS rejected the model. Look for coefficients beyond 1e15.")
    return highs


def set_row_bounds(highs: highspy.Highs, rows: Array, lower: Array, upper: Array) -> None:
    if hasattr(highs, "changeRowsBounds"):
        highs.changeRowsBounds(len(rows), rows, lower, upper)
    else:
        for bounds in zip(rows.tolist(), lower.tolist(), upper.tolist(), strict=True):
            highs.changeRowBounds(*bounds)


def reoptimise(highs: highspy.Highs, clock: Clock = UNLIMITED) -> float:
    """Solve a loaded LP from its last basis: inf if infeasible or cut off, -inf if unbounded."""
    for attempt in range(3):
        clock.check()
        # The limit applies to the instance's total running time.
        highs.setOptionValue("time_limit", highs.getRunTime() + clock.remaining)
        highs.run()
        status = highs.getModelStatus()
        if status == _Status.kTimeLimit:
            raise OutOfTime
        if status in _SETTLED:
            if attempt:
                highs.setOptionValue("simplex_strategy", 1)
            if status == _Status.kOptimal:
                return float(highs.getObjectiveValue())
            return -math.inf if status == _Status.kUnbounded else math.inf
        # A warm basis can be ill-conditioned: start cold, and then try the primal method.
        highs.clearSolver()
        if attempt:
            highs.setOptionValue("simplex_strategy", 4)
    raise SolverFailure(
        f"HiGHS ended an LP with status {highs.modelStatusToString(status)!r}. "
        "Rescale the model so that its coefficients span fewer orders of magnitude."
    )


@dataclass(frozen=True)
class Outcome:
    """What a MIP solve found. `bound` is inf if infeasible, and `x` None without a solution."""

    bound: float
    x: Array | None = None
    finished: bool = True


MipSolver = Callable[[Program, float, Clock], Outcome]
"""Solves a program to a relative gap, within a time limit."""


def solve(program: Program, gap: float = 0.0, clock: Clock = UNLIMITED, **options: Any) -> Outcome:
    """Solve an LP or a MIP from scratch."""
    if len(program.cost) == 0:
        empty = np.zeros(0)
        return Outcome(program.offset, empty) if program.admits(empty) else Outcome(math.inf)
    clock.check()
    highs = load(program, mip_rel_gap=gap, mip_abs_gap=0.0, time_limit=clock.remaining, **options)
    is_mip = bool(program.integer.any())
    if is_mip:
        _run_interruptibly(highs)
    else:
        highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    if status == _Status.kInfeasible:
        return Outcome(math.inf)
    if status == _Status.kUnbounded:
        return Outcome(-math.inf)
    if status == _Status.kUnboundedOrInfeasible:
        highs.changeColsCost(
            len(program.cost), np.arange(len(program.cost)), np.zeros(len(program.cost))
        )
        highs.run()
        return Outcome(-math.inf if highs.getModelStatus() == _Status.kOptimal else math.inf)
    if status not in (_Status.kOptimal, _Status.kTimeLimit):
        if "presolve" not in options:
            return solve(program, gap, clock, presolve="off", **options)
        raise SolverFailure(f"HiGHS ended with status {highs.modelStatusToString(status)!r}.")
    finished = status == _Status.kOptimal
    found = finished or info.primal_solution_status == highspy.kSolutionStatusFeasible
    linear_bound = info.objective_function_value if finished else -math.inf
    return Outcome(
        float(info.mip_dual_bound if is_mip else linear_bound),
        np.array(highs.getSolution().col_value) if found else None,
        finished,
    )


def _run_interruptibly(highs: highspy.Highs) -> None:
    """Run in a second thread, because Python sees Ctrl-C only between its own instructions."""
    stop = threading.Event()

    def poll(event: Any) -> None:
        if stop.is_set():
            event.interrupt()

    highs.cbMipInterrupt.subscribe(poll)
    worker = threading.Thread(target=highs.run)
    worker.start()
    try:
        while worker.is_alive():
            worker.join(0.1)
    finally:
        stop.set()
        worker.join()
        highs.cbMipInterrupt.clear()
