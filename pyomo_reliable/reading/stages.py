"""Splitting a model into what is decided before the disruption and what is decided after."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from ..arrays.program import Array, Program, SecondStage, row_sums
from ..clock import Clock
from ..errors import ReliableLocationError, some
from .declaration import Declaration, Penalty
from .linear import coefficients, domains


@dataclass(frozen=True)
class Shortfall:
    """A column that adds `sign` to an operating row."""

    row: int
    sign: float
    penalty: Penalty


@dataclass(frozen=True)
class Stages:
    """Arrays beside the components that they came from. Shortfall columns come last in `second`."""

    sites: list[Hashable]
    site_of: Array
    first: Program
    first_variables: list[Any]
    first_rows: list[Any]
    low: Array
    high: Array
    """With `low`: the first stage as operating rows may see it, fixed or not, up or down."""
    second: SecondStage
    variables: list[Any]
    rows: list[Any]
    shortfalls: list[Shortfall]
    objective: Any
    sense: int

    @property
    def is_shortfall(self) -> Array:
        return np.arange(len(self.second.program.cost)) >= len(self.variables)


def split(declaration: Declaration, rows: Sequence[Any], objective: Any, clock: Clock) -> Stages:
    sites, first_variables, site_of = declaration.first_variables()
    penalties = declaration.penalties()
    read = coefficients(rows, objective, first_variables, clock)
    domain, count = domains(read.variables, clock), len(first_variables)
    clock.check()
    fixed = ~np.isnan(domain.value)
    later = np.arange(len(fixed)) >= count
    operating = np.flatnonzero(later & ~fixed)
    variables = [read.variables[n] for n in operating.tolist()]

    # A row is an operating row if it mentions an operating variable, even one that is fixed.
    mentions = later & ~fixed
    if (later & fixed).any():
        families = {id(variable.parent_component()) for variable in variables}
        for n in np.flatnonzero(later & fixed):
            mentions[n] = id(read.variables[n].parent_component()) in families
    is_operating = row_sums(read.matrix, mentions[read.matrix.indices])[:-1] > 0
    identities = np.fromiter(map(id, rows), dtype=np.intp, count=len(rows))
    penalised = np.isin(identities, list(penalties))
    is_operating |= penalised

    sense = 1 if objective.sense == pyo.minimize else -1
    shift = read.matrix @ np.where(later & fixed, domain.value, 0.0)
    read.matrix.eliminate_zeros()
    whole = Program(
        sense * read.matrix[-1].toarray()[0],
        np.where(fixed, domain.value, domain.lower),
        np.where(fixed, domain.value, domain.upper),
        domain.integer,
        read.matrix,
        read.lower - shift,
        read.upper - shift,
    )
    first_rows, second_rows = np.flatnonzero(~is_operating), np.flatnonzero(is_operating)
    first = replace(whole.take(first_rows, np.arange(count)), offset=-sense * whole.row_lower[-1])
    program = whole.take(second_rows, operating)
    clock.check()
    shortfalls = [
        Shortfall(row, sign, penalties[identities[second_rows[row]]])
        for row in np.flatnonzero(penalised[second_rows]).tolist()
        for sign in _directions(program, row)
    ]
    program = _with_shortfalls(program, shortfalls)
    return Stages(
        sites,
        site_of,
        first,
        first_variables,
        [rows[n] for n in first_rows.tolist()],
        np.minimum(np.minimum(domain.lower[:count], first.lower), 0.0),
        np.maximum(np.maximum(domain.upper[:count], first.upper), 0.0),
        SecondStage(program, read.matrix[:, :count][second_rows]),
        variables,
        [rows[n] for n in second_rows.tolist()],
        shortfalls,
        objective,
        sense,
    )


def _directions(program: Program, row: int) -> tuple[float, ...]:
    """Which way a row falls short: toward its one finite side, or else toward zero."""
    lower, upper = program.row_lower[row], program.row_upper[row]
    if upper == np.inf or lower > 0:
        return (1.0,)
    if lower == -np.inf or upper < 0:
        return (-1.0,)
    matrix = program.matrix
    signs = np.sign(matrix.data[matrix.indptr[row] : matrix.indptr[row + 1]])
    one_way = lower == upper and len(signs) and np.all(signs == signs[0])
    return (float(signs[0]),) if one_way else (1.0, -1.0)


def _with_shortfalls(program: Program, shortfalls: list[Shortfall]) -> Program:
    if not shortfalls:
        return program
    columns = sparse.csr_matrix(
        ([s.sign for s in shortfalls], ([s.row for s in shortfalls], np.arange(len(shortfalls)))),
        shape=(len(program.row_lower), len(shortfalls)),
    )
    return program.with_columns(
        np.array([s.penalty.cost for s in shortfalls]), 0.0, np.inf, columns
    )


def active_parts(model: Any, skip: Any) -> tuple[list[Any], list[Any]]:
    """The active rows and objectives of a model, leaving out the block `skip`."""
    rows: list[Any] = []
    objectives: list[Any] = []
    shared = False
    pending = [model]
    while pending:
        block = pending.pop(0)
        for component in block.component_objects(active=True, descend_into=False):
            kind = component.ctype
            if component is skip or not hasattr(component, "deactivate") or kind is pyo.Suffix:
                continue
            members = [member for member in _members(component) if member.active]
            shared |= component.is_reference()
            if kind is pyo.Constraint:
                rows += members
            elif kind is pyo.Objective:
                objectives += members
            elif kind is pyo.Block or component.ctype.__name__ == "Piecewise":
                pending += members
            elif members:
                raise ReliableLocationError(
                    f"'{component.name}' is a {kind.__name__}, which ReliableLocation cannot read. "
                    "Turn it into linear constraints first, with a transformation such as "
                    "gdp.bigm or core.logical_to_linear, or deactivate it."
                )
    if shared:
        rows, objectives = (list({id(c): c for c in part}.values()) for part in (rows, objectives))
    return rows, objectives


def _members(component: Any) -> Any:
    """`values()` looks each member up by its index, which costs as much as reading the row."""
    stored = getattr(component, "_data", None)
    return stored.values() if type(stored) is dict else component.values()


def only_objective(objectives: Sequence[Any]) -> Any:
    if not objectives:
        raise ReliableLocationError("The model has no active objective. Add or activate one.")
    if len(objectives) > 1:
        raise ReliableLocationError(
            f"The model has {len(objectives)} active objectives: "
            f"{some(repr(o.name) for o in objectives)}. Deactivate all but one."
        )
    return objectives[0]
