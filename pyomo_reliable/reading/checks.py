"""Mistakes that show only in the model as a whole."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..arrays import highs
from ..arrays.groups import entry_rows, least, marked
from ..arrays.program import Program, mentions
from ..arrays.tolerances import FEASIBILITY
from ..arrays.types import Indices, Mask
from ..clock import Clock
from ..errors import InputWarning, ReliableLocationError, some, warn
from ..problem import Problem
from ..rewrites.scale import scale
from ..staging.switches import costly_switches
from .components import families
from .stages import Stages


def check_links(stages: Stages) -> None:
    form, sites = stages.form, stages.sites
    idle = np.flatnonzero(~marked(form.site_of[form.linked], len(sites) + 1)[:-1])
    if len(idle) == 0:
        return
    names = some(stages.first_variables[(form.site_of == j).argmax()].name for j in idle)
    if len(idle) < len(sites):
        warn(
            f"No operating row depends on {names}, so it changes nothing when the sites "
            f"{some(repr(sites[j]) for j in idle)} fail. Check their linking rows.",
            InputWarning,
        )
        return
    remedy = "Link operation to them, as in y[i, j] <= x[j], or pass the right Var as open."
    first = form.first
    covering = np.flatnonzero(
        first.asking & ~first.equality & mentions(first.matrix, form.site_of >= 0)
    )
    if len(covering):
        name = stages.first_rows[covering[0]].parent_component().name
        remedy = (
            f"If {name} says who must be covered, add penalty={{m.{name}: cost of going without}}. "
            f"Otherwise: {remedy}"
        )
    raise ReliableLocationError(
        f"No operating row depends on the open variables ({names}), so failures would change "
        f"nothing. {remedy}"
    )


def check_penalties(stages: Stages) -> None:
    source, form = stages.source, stages.form
    if (soft := source.named[source.verdict.lets_closed_sites_work]).size:
        warn(
            f"The penalty on {families(source.rows[n] for n in soft)} lets a site work while it "
            "is closed or down, as those rows are its links and no demand. Take them out of "
            "penalty; for overtime, add a variable that is itself linked to the site.",
            InputWarning,
        )
    if not stages.shortfalls:
        return
    program = form.program
    rows = np.array([shortfall.row for shortfall in stages.shortfalls])
    terms = program.matrix[rows]
    row = entry_rows(terms)
    reach = terms.data * np.array([shortfall.sign for shortfall in stages.shortfalls])[row]
    serves = (reach > 0) & ~form.unmet[terms.indices] & (program.upper[terms.indices] > 0)
    cheapest = least(row[serves], program.cost[terms.indices[serves]] / reach[serves], len(rows))
    penalty = program.cost[form.unmet]
    plain = (program.asking & form.second.unlinked)[rows] & ~marked(row[reach < 0], len(rows))
    low = np.flatnonzero(plain & (penalty < cheapest) & np.isfinite(cheapest))
    if len(low):
        warn(
            f"The penalty on {some(stages.rows[rows[n]].name for n in low)} is below the cost of "
            f"every way of serving it ({penalty[low[0]]:g} against {cheapest[low[0]]:g}), so it is "
            "never served. Check the units: a row that sums shares to 1 needs the cost of losing "
            "the whole customer.",
            InputWarning,
        )


def check_stages(stages: Stages) -> None:
    """Warn of variables that could be decided at either time."""
    columns, roles = stages.operating_columns, stages.roles
    price = np.append(roles.price[columns], np.zeros(len(stages.shortfalls)))
    switches = costly_switches(stages.form.second, price)[: len(columns)]
    doubtful = (switches | roles.doubtful[columns]) & ~stages.source.whole.pinned[columns]
    if doubtful.any():
        variables = [stages.variables[n] for n in np.flatnonzero(doubtful)]
        example = variables[0].parent_component().name
        warn(
            f"{families(variables)}: this has a cost and looks like part of the design, but is not "
            "in open, so it is chosen and paid for again in each scenario. If it is decided "
            f"beforehand, add first_stage=[m.{example}], or list it in open if it fails with a "
            f"site. If it is meant to be chosen again, add operating=[m.{example}].",
            InputWarning,
        )


def check_demand(stages: Stages, problem: Problem, clock: Clock) -> None:
    """Refuse demand that failures leave unmeetable whatever is opened.

    A model that is infeasible with nothing down is left for the solver to report.
    """
    program, recourse = stages.form.program, problem.recourse
    asking = program.asking & ~mentions(program.matrix, stages.form.unmet)
    if problem.conservativeness == 0 or not (asking.any() or (program.lower > 0).any()):
        return
    for up in np.unique(np.vstack([law.hardest for _, law in problem.laws]), axis=0):
        if recourse.surely_operates(np.where(recourse.alive(up), problem.first.upper, 0.0), clock):
            continue
        form = scale(stages.form).form
        first, alive = form.first, np.append(up, True)[form.site_of]
        low, high = np.where(alive, first.lower, 0.0), np.where(alive, first.upper, 0.0)
        unmet, curable = _unmet_rows(form.second.widened(low, high), form.program, asking, clock)
        if len(unmet) == 0:
            continue
        anyway = form.second.widened(first.lower, first.upper)
        if len(_unmet_rows(anyway, form.program, asking, clock)[0]):
            return
        down = "every site is" if not up.any() else f"{some(map(repr, problem.named(~up)))} are"
        keys = dict.fromkeys(stages.rows[n].parent_component().name for n in unmet)
        remedy = "Give them a priced variable that never fails, to take up the difference."
        if curable:
            wanted = ", ".join(f"m.{key}: cost of a unit of shortfall" for key in keys)
            remedy = f"Add penalty={{{wanted}}}, or a way to serve them that never fails."
        raise ReliableLocationError(
            f"{some(stages.rows[n].name for n in unmet)} cannot be met when {down} down, and "
            f"there is no penalty. {remedy}"
        )


def _unmet_rows(
    program: Program, as_written: Program, asking: Mask, clock: Clock
) -> tuple[Indices, bool]:
    """Rows that must give way, and whether a penalty would let them."""
    free = replace(program.relaxed(), cost=np.zeros_like(program.cost))
    asked = np.maximum(np.append(as_written.row_lower, -as_written.row_upper), 0.0)
    each = sparse.identity(len(asking), format="csr")
    for curable, most in ((True, asked * np.tile(asking, 2)), (False, np.inf)):
        elastic = free.with_columns(np.ones(len(asked)), 0.0, most, sparse.hstack([each, -each]))
        outcome = highs.solve(elastic, clock=clock)
        clock.check()
        if outcome.bound < math.inf and outcome.x is not None:
            violation = outcome.x[len(free.cost) :].reshape(2, -1).sum(axis=0)
            return np.flatnonzero(violation > FEASIBILITY), curable
    return np.zeros(0, dtype=int), False
