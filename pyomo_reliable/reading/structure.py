"""Choosing the fastest recourse that is provably the author's problem, and saying why."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays.program import Array, row_sums
from ..clock import Clock
from ..recourse.assignment import Assignment
from ..recourse.base import Recourse
from ..recourse.general import DemandRows, General
from ..recourse.operator import Operator
from . import routing
from .allocation import Allocation, Arcs, NetworkOnly
from .shape import Mismatch, Shape
from .stages import Stages


@dataclass(frozen=True)
class Structure:
    """What was recognised in a model."""

    name: str
    """'assignment', 'capacitated', 'single sourcing', 'hub' or 'general'."""
    nested_is_exact: bool
    """Whether the nested scenarios are proven to be the worst case."""
    blocking_row: str | None = None
    """The row that kept a general model off the fast paths."""
    reason: str | None = None

    def __str__(self) -> str:
        worst = "are the worst case" if self.nested_is_exact else "give only a lower bound"
        text = f"Structure: {self.name}. Nested scenarios {worst}."
        where = f" at row '{self.blocking_row}'" if self.blocking_row else ""
        return f"{text} No fast path{where}: {self.reason}." if self.reason else text


@dataclass(frozen=True)
class Recognised:
    recourse: Recourse
    structure: Structure
    plan: Callable[[Array], Array]
    """Optimal values of the operating columns, at a design that can operate."""
    customer_rows: Array
    arcs: Arcs | None = None


def recognise(stages: Stages, clock: Clock) -> Recognised:
    named: list[Array] = []

    def names(rows: Array) -> list[Hashable]:
        named.append(rows)
        return _customer_names([stages.rows[n] for n in rows.tolist()])

    def by_solving(x: Array) -> Array:
        plan = Operator(stages.second).solve(x)[1]
        assert plan is not None
        return stages.second.program.snap(plan)

    first = stages.first
    whole = first.integer & (first.lower == np.round(first.lower))
    whole |= (first.lower == first.upper) & np.isin(first.lower, (0, 1)) & (stages.high <= 1)
    shape = Shape(stages.second, stages.site_of, stages.low, stages.high, whole)
    clock.check()
    try:
        shape.check_columns()
        if _looks_routed(shape):
            hub, legs = routing.recognise(shape, names)
            structure = Structure(hub.name, False)
            return Recognised(hub, structure, lambda x: legs.plan(hub, x), named[-1])
        recourse, arcs = Allocation(shape).recourse(names, stages.is_shortfall)
    except Mismatch as mismatch:
        rows = _demand_rows(stages)
        general = General(
            stages.second,
            stages.site_of,
            stages.low,
            stages.high,
            DemandRows(rows, names(rows), stages.is_shortfall),
            isinstance(mismatch, NetworkOnly),
        )
        structure = Structure(general.name, general.supermodular, *_blame(mismatch, shape, stages))
        return Recognised(general, structure, by_solving, rows)
    structure = Structure(recourse.name, recourse.supermodular)
    if isinstance(recourse, Assignment):
        return Recognised(
            recourse, structure, lambda x: arcs.plan(recourse.choice(x)), named[-1], arcs
        )
    return Recognised(recourse, structure, by_solving, named[-1])


def _looks_routed(shape: Shape) -> bool:
    """Only decides whose complaint is reported, if neither recogniser fits."""
    return bool((shape.mixed & (shape.lower == shape.upper)).sum() > 1)


def _blame(mismatch: Mismatch, shape: Shape, stages: Stages) -> tuple[str | None, str]:
    row = None if mismatch.row is None else stages.rows[shape.kept_rows[mismatch.row]].name
    if mismatch.column is None:
        return row, mismatch.reason
    column = shape.kept_columns[mismatch.column]
    subject = (
        "its shortfall" if stages.is_shortfall[column] else f"'{stages.variables[column].name}'"
    )
    return row, f"{subject} {mismatch.reason}"


def _demand_rows(stages: Stages) -> Array:
    """The rows that ask for something: doing nothing leaves them unmet."""
    program = stages.second.program
    asking = (program.row_lower > 0) | (program.row_upper < 0)
    penalised = row_sums(program.matrix, stages.is_shortfall[program.matrix.indices]) > 0
    return np.flatnonzero(asking & penalised if (asking & penalised).any() else asking)


def _customer_names(rows: list[Any]) -> list[Hashable]:
    """The rows' indices where that tells them apart, and otherwise their full names."""
    indices = [row.index() for row in rows]
    if None not in indices and len({id(row.parent_component()) for row in rows}) == 1:
        return indices
    return [row.name for row in rows]
