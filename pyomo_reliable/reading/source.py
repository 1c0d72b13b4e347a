"""The one reading of a declared model: its numbers, beside the components that they came from."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp.disjunct import AutoLinkedBinaryVar

from ..arrays.groups import marked, with_data
from ..arrays.program import Program
from ..arrays.types import Floats, Indices, Mask
from ..clock import Clock
from ..errors import ReliableLocationError, some
from ..staging.demand import Named, Verdict, judge
from ..staging.whole import Whole
from . import penalty_keys, units
from .declaration import Declaration, Penalty
from .linear import coefficients, domains


@dataclass(frozen=True)
class Source:
    sites: list[Hashable]
    variables: list[Any]
    rows: list[Any]
    objective: Any
    sense: int
    whole: Whole
    fixed: Mask
    """The undeclared variables that the author has fixed."""
    mentioned: tuple[Indices, Indices]
    """The row and the column of each term, even one whose coefficient is zero today."""
    named: Indices
    """The rows that `penalty` names."""
    penalties: list[Penalty]
    verdict: Verdict
    """With `penalties`: for each of `named`."""


def read_source(
    declaration: Declaration, rows: Sequence[Any], objective: Any, clock: Clock
) -> Source:
    sites, first_variables, site_of = declaration.first_variables()
    penalties = declaration.penalties()
    read = coefficients(rows, objective, first_variables, clock)
    variables, count, height = read.variables, len(first_variables), len(rows)
    domain = domains(variables, clock)
    clock.check()
    fixed, declared = ~np.isnan(domain.value), np.arange(len(variables)) < count
    sense = 1 if objective.sense == pyo.minimize else -1
    terms = read.matrix[:-1]
    program = Program(
        sense * read.matrix[-1].toarray()[0] + 0.0,
        np.where(fixed, domain.value, domain.lower),
        np.where(fixed, domain.value, domain.upper),
        domain.integer,
        terms if terms.data.all() else with_data(terms, terms.data),
        read.lower[:-1],
        read.upper[:-1],
        -sense * read.lower[-1],
    )

    identities = np.fromiter(map(id, rows), dtype=np.intp, count=height)
    named = np.flatnonzero(np.isin(identities, list(penalties)))
    listed = [penalties[identity] for identity in identities[named].tolist()]
    listed = units.converted(listed, objective)
    if (
        scaling := units.scaling_of(declaration.owner)
    ) is not None and scaling is not declaration.scaling:
        listed = units.rescaled(listed, objective, scaling)
    verdict = _judged(program, named, listed, declared, fixed & ~declared)
    low, high = program.lower.copy(), program.upper.copy()
    low[:count], high[:count] = _seen_range(first_variables, domain.lower, domain.upper, program)
    whole = Whole(
        program,
        np.append(site_of, np.full(len(variables) - count, -1)),
        declared,
        _among(variables, declaration.operating_variables()),
        low,
        high,
        marked(named[verdict.rises | verdict.falls], height),
        _indicators(variables, program.binary, program),
    )
    mentioned = np.repeat(np.arange(height), np.diff(terms.indptr)), terms.indices
    return Source(
        sites,
        variables,
        list(rows),
        objective,
        sense,
        whole,
        fixed & ~declared,
        mentioned,
        named,
        listed,
        verdict,
    )


def _seen_range(
    variables: Sequence[Any], lower: Floats, upper: Floats, program: Program
) -> tuple[Floats, Floats]:
    """A declared variable can be down, and what bars a site today may be lifted after a solve."""
    count = len(variables)
    binary = [variable.domain is pyo.Binary for variable in variables]
    low = np.minimum(np.minimum(lower, program.lower)[:count], 0.0)
    return low, np.maximum(np.maximum(upper, program.upper)[:count], binary)


def _among(variables: Sequence[Any], chosen: Sequence[Any]) -> Mask:
    if not chosen:
        return np.zeros(len(variables), dtype=bool)
    return np.isin(np.fromiter(map(id, variables), dtype=np.intp), list(map(id, chosen)))


def _indicators(variables: Sequence[Any], binary: Mask, program: Program) -> Mask:
    """A Disjunction's row has few terms, which spares a look at every assignment variable."""
    matrix = program.matrix
    short = matrix[program.equality & (np.diff(matrix.indptr) <= 10)].indices
    columns = np.unique(short[binary[short]]).tolist()
    return marked(
        [n for n in columns if isinstance(variables[n], AutoLinkedBinaryVar)], len(binary)
    )


def _judged(
    program: Program, named: Indices, penalties: list[Penalty], declared: Mask, fixed: Mask
) -> Verdict:
    rows = replace(
        program,
        matrix=program.matrix[named],
        row_lower=program.row_lower[named],
        row_upper=program.row_upper[named],
    )
    if fixed.any():
        rows = rows.shifted(rows.matrix @ np.where(fixed, program.lower, 0.0))
        rows = replace(
            rows, matrix=with_data(rows.matrix, rows.matrix.data * ~fixed[rows.matrix.indices])
        )
    keys = list({id(penalty.key): penalty.key for penalty in penalties}.values())
    number = {id(key): n for n, key in enumerate(keys)}
    key = np.array([number[id(penalty.key)] for penalty in penalties], dtype=int)
    single = np.array([penalty_keys.is_one_row(key) for key in keys], dtype=bool)
    assorted = np.array([penalty_keys.is_assorted(key) for key in keys], dtype=bool)
    verdict = judge(rows, ~declared, Named(key, ~single[key], assorted[key]))
    if verdict.refused.any():
        refused = some(penalties[n].row.name for n in np.flatnonzero(verdict.refused))
        raise ReliableLocationError(
            f"penalty names {refused}, which balance flows and ask for nothing, so a shortfall "
            "there would make goods from nothing. Take them out of penalty, and put it on the "
            "rows that state the demand."
        )
    return verdict
