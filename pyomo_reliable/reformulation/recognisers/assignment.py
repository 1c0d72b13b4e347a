"""Uncapacitated assignment: an open site can serve all of every customer that it reaches."""

from __future__ import annotations

import numpy as np

from ...arrays.two_stage import TwoStage
from ...arrays.types import Floats
from ...common.clock import Clock
from ...engine.recourse.assignment import Assignment
from .match import Match, Names, refuse_columns, refuse_rows
from .parts import arcs, limited


def assignment(form: TwoStage, names: Names) -> Match:
    network = arcs(form)
    customers, ways = network.customers, network.ways
    refuse_rows(form, network.binding, "it is a capacity")
    refuse_columns(form, limited(form, customers), "has its own limit")

    rows = form.row_origin[customers.rows]
    recourse = Assignment(
        ways.cost[:, :-1], ways.cost[:, -1], form.site_of, names(rows), network.lost
    )

    def plan(x: Floats, clock: Clock) -> tuple[Floats, float]:
        used = ways.column[np.arange(customers.count), recourse.choice(x)]
        values = np.zeros(len(form.unmet))
        values[used] = customers.amount[used]
        return values, recourse.subproblems.cost(x)

    return Match(recourse, plan, rows, ways)
