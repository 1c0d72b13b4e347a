"""Mistakes that show only in the model as a whole."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..arrays import highs
from ..arrays.program import Array, Program, entry_rows, row_sums
from ..clock import Clock
from ..errors import InputWarning, ReliableLocationError, some, warn
from ..problem import Problem
from .shape import common, least
from .stages import Stages


def check_links(stages: Stages) -> None:
    matters = np.zeros(len(stages.sites) + 1, dtype=bool)
    matters[stages.site_of[stages.second.link.indices]] = True
    idle = np.flatnonzero(~matters[:-1])
    names = some(stages.first_variables[(stages.site_of == j).argmax()].name for j in idle)
    if len(idle) == len(stages.sites):
        raise ReliableLocationError(
            f"No operating row depends on the open variables ({names}), so failures would change "
            "nothing. Link operation to them, as in y[i, j] <= x[j], or pass the right Var as open."
        )
    if len(idle):
        warn(
            f"No operating row depends on {names}, so it changes nothing when the sites "
            f"{some(repr(stages.sites[j]) for j in idle)} fail. Check their linking rows.",
            InputWarning,
        )


def check_penalties(stages: Stages) -> None:
    if not stages.shortfalls:
        return
    program = stages.second.program
    rows = np.array([shortfall.row for shortfall in stages.shortfalls])
    terms = program.matrix[rows]
    row = entry_rows(terms)
    reach = terms.data * np.array([shortfall.sign for shortfall in stages.shortfalls])[row]
    serves = (reach > 0) & ~stages.is_shortfall[terms.indices] & (program.upper[terms.indices] > 0)
    cheapest = least(row[serves], program.cost[terms.indices[serves]] / reach[serves], len(rows))
    asks = (program.row_lower[rows] > 0) | (program.row_upper[rows] < 0)
    own = np.diff(stages.second.link.indptr)[rows] > 0
    penalty = program.cost[stages.is_shortfall]
    low = np.flatnonzero(asks & ~own & (penalty < cheapest) & np.isfinite(cheapest))
    if len(low):
        warn(
            f"The penalty on {some(stages.rows[rows[n]].name for n in low)} is below the cost of "
            f"every way of serving it ({penalty[low[0]]:g} against {cheapest[low[0]]:g}), so it is "
            "never served. Check the units: a row that sums shares to 1 needs the cost of losing "
            "the whole customer.",
            InputWarning,
        )


def check_accounting(stages: Stages) -> None:
    """A row such as `total == fixed costs + shipping` refunds a site's cost while it is down."""
    program, link = stages.second.program, stages.second.link
    matrix, row = program.matrix, entry_rows(program.matrix)
    failing = stages.site_of[link.indices] >= 0
    _, one_site = common(
        entry_rows(link)[failing], stages.site_of[link.indices][failing], link.shape[0]
    )
    if one_site.all():
        return
    charged = program.cost > 0
    for _ in range(3):  # through totals of subtotals
        for sign, limit in ((1, program.row_lower), (-1, program.row_upper)):
            # Rows that hold one charged variable at or above a sum of the others.
            above = sign * matrix.data > 0
            defines = np.isfinite(limit) & (row_sums(matrix, above) == 1)
            defines &= row_sums(matrix, above & charged[matrix.indices]) == 1
            refunds = defines & ~one_site & (row_sums(link, failing & (sign * link.data > 0)) == 0)
            if refunds.any():
                warn(
                    f"{some(stages.rows[n].name for n in np.flatnonzero(refunds))} counts a cost "
                    "of open sites in an operating row, so it is not paid while they are down. To "
                    "pay it in full, put it in the objective, directly or through an Expression.",
                    InputWarning,
                )
                return
            charged[matrix.indices[defines[row]]] = True


def check_demand(stages: Stages, problem: Problem, clock: Clock) -> None:
    """Refuse demand that failures leave unmeetable whatever is opened.

    A model that is infeasible with nothing down is left for the solver to report.
    """
    program, first = stages.second.program, stages.first
    excused = row_sums(program.matrix, stages.is_shortfall[program.matrix.indices]) > 0
    asking = ((program.row_lower > 0) | (program.row_upper < 0)) & ~excused
    if problem.conservativeness == 0 or not (asking.any() or (program.lower > 0).any()):
        return
    recourse = problem.recourse
    states = np.unique(np.vstack([law.hardest for _, law in problem.laws]), axis=0)
    for up in states:
        alive = recourse.alive(up)
        low, high = np.where(alive, first.lower, 0.0), np.where(alive, first.upper, 0.0)
        if recourse.name != "general" and recourse.planes(np.minimum(high, 1.0), clock) is not None:
            continue
        unmet = _unmet_rows(stages.second.widened(low, high), asking, clock)
        if len(unmet) == 0:
            continue
        if len(_unmet_rows(stages.second.widened(first.lower, first.upper), asking, clock)):
            return
        down = "every site is" if not up.any() else f"{some(map(repr, problem.named(~up)))} are"
        raise ReliableLocationError(
            f"{some(stages.rows[n].name for n in unmet)} cannot be met when {down} down, and "
            f"there is no penalty. Add penalty={{{stages.rows[unmet[0]].parent_component().name}: "
            "cost of a unit of shortfall}, or a way to serve them that never fails."
        )


def _unmet_rows(program: Program, asking: Array, clock: Clock) -> Array:
    """Rows that must give way, preferring those that ask for something."""
    free = replace(program.relaxed(), cost=np.zeros_like(program.cost))
    for rows in (np.flatnonzero(asking), np.arange(len(asking))):
        each = sparse.identity(len(asking), format="csc")[:, rows]
        elastic = free.with_columns(
            np.ones(2 * len(rows)), 0.0, np.inf, sparse.hstack([each, -each])
        )
        outcome = highs.solve(elastic, clock=clock)
        clock.check()
        if outcome.bound < math.inf and outcome.x is not None:
            return rows[outcome.x[len(free.cost) :].reshape(2, -1).sum(axis=0) > 1e-6]
    return np.zeros(0, dtype=int)
