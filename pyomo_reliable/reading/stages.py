"""Splitting a model into what is decided before the disruption and what is decided after."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays.bounds import implied_bounds
from ..arrays.groups import entry_rows, marked, with_data
from ..arrays.program import Program, SecondStage
from ..arrays.two_stage import TwoStage
from ..arrays.types import Floats, Indices, Mask
from ..staging.roles import Roles, infer
from .declaration import Penalty
from .source import Source


@dataclass(frozen=True)
class Shortfall:
    """A column that adds `sign` to an operating row."""

    row: int
    sign: float
    penalty: Penalty
    capped: bool
    """At what the row asks for."""


@dataclass(frozen=True)
class Stages:
    """The two-stage program as read, beside the components that it came from."""

    source: Source
    roles: Roles
    form: TwoStage
    """After the variables come, in the first stage, the twins, and in the second the shortfalls."""
    design_columns: Indices
    """The source's column behind each first-stage column. A twin is a copy that never fails."""
    first_variables: list[Any]
    """The declared ones, then those that were inferred."""
    first_rows: list[Any]
    operating_columns: Indices
    variables: list[Any]
    """The operating ones. A follower is here and in `first_variables`, as its row is in both."""
    rows: list[Any]
    shortfalls: list[Shortfall]
    in_full: set[tuple[int, int]]
    """The terms that see the design whatever is down: operating row, and id of the variable."""

    @property
    def sites(self) -> list[Hashable]:
        return self.source.sites

    @property
    def objective(self) -> Any:
        return self.source.objective

    @property
    def sense(self) -> int:
        return self.source.sense

    @property
    def declared(self) -> int:
        return int(self.source.whole.declared.sum())

    @property
    def replaced_rows(self) -> list[Any]:
        """The rows that scenarios take the place of."""
        kept = set(map(id, self.first_rows))
        return [row for row in self.rows if id(row) not in kept]

    def design_variable(self, column: int | np.integer[Any]) -> Any:
        return self.source.variables[self.design_columns[column]]

    def alive(self, up: Mask) -> list[Any]:
        """`first_variables`, with None for those of the sites that are down."""
        counts = np.append(up, True)[self.form.site_of].tolist()
        return [
            v if alive else None for v, alive in zip(self.first_variables, counts, strict=False)
        ]


def split(source: Source) -> Stages:
    whole, roles = source.whole, infer(source.whole)
    program, design = whole.program, roles.design
    operating, constant = ~design & ~source.fixed, ~design & source.fixed
    is_operating = _operating_rows(source, operating, constant) & ~roles.defining
    if constant.any():
        values = np.where(constant, program.lower, 0.0)
        offset = program.offset + float(program.cost @ values)
        program = replace(program.shifted(program.matrix @ values), offset=offset)

    first_rows, first_columns = np.flatnonzero(~is_operating), np.flatnonzero(design)
    first = program.take(first_rows, first_columns)
    rows, firm, copied = _routed(source, roles, is_operating)
    columns = np.flatnonzero(operating | copied)
    terms = program.matrix[rows]
    firm_terms = with_data(terms, terms.data * firm) if firm.any() else None
    if firm_terms is not None:
        terms = with_data(terms, terms.data * ~firm)
    second = Program(
        np.where(copied, 0.0, program.cost)[columns],
        np.where(copied, -np.inf, program.lower)[columns],
        np.where(copied, np.inf, program.upper)[columns],
        (program.integer & ~copied)[columns],
        terms[:, columns],
        program.row_lower[rows],
        program.row_upper[rows],
    )
    link = terms[:, first_columns]
    if copied.any():
        link = with_data(link, link.data * ~copied[first_columns][link.indices])
    site_of = whole.site_of[first_columns]
    low, high = _seen_range(first, whole.low[design], whole.high[design], whole.declared[design])
    in_full: set[tuple[int, int]] = set()
    if firm_terms is not None:
        pairs = zip(entry_rows(firm_terms).tolist(), firm_terms.indices.tolist(), strict=True)
        in_full = {(row, id(source.variables[column])) for row, column in pairs}
        first, link, twins = _with_twins(
            first, link, firm_terms[:, first_columns], site_of, low, high
        )
        site_of = np.append(site_of, np.full(len(twins), -1))
        low, high = np.append(low, low[twins]), np.append(high, high[twins])
        first_columns = np.append(first_columns, first_columns[twins])

    shortfalls = _shortfalls(source, rows)
    second = _with_shortfalls(second, shortfalls)
    unmet = np.arange(len(second.cost)) >= len(columns)
    return Stages(
        source,
        roles,
        TwoStage.of(first, SecondStage(second, link), site_of, low, high, unmet),
        first_columns,
        _picked(source.variables, np.flatnonzero(design)),
        _picked(source.rows, first_rows),
        columns,
        _picked(source.variables, columns),
        _picked(source.rows, rows),
        shortfalls,
        in_full,
    )


def _picked(components: list[Any], positions: Indices) -> list[Any]:
    if len(positions) and positions[-1] - positions[0] == len(positions) - 1:
        return components[positions[0] : positions[-1] + 1]
    return [components[n] for n in positions.tolist()]


def _operating_rows(source: Source, operating: Mask, constant: Mask) -> Mask:
    """Those that have a penalty or an operating variable, even one that is fixed."""
    counted = operating.copy()
    if constant.any():
        family = [id(variable.parent_component()) for variable in source.variables]
        counted |= constant & np.isin(family, np.array(family)[operating])
    rows, columns = source.mentioned
    return marked(rows[counted[columns]], len(source.rows)) | source.whole.penalised


def _routed(source: Source, roles: Roles, is_operating: Mask) -> tuple[Indices, Mask, Mask]:
    """The rows of the second stage, their firm entries, and the followers it copies."""
    matrix, copied = source.whole.program.matrix, np.zeros_like(roles.follows)
    if not roles.follows.any() and not roles.in_full.any():
        rows = np.flatnonzero(is_operating)
        return rows, np.zeros(0, dtype=bool), copied
    row, column = entry_rows(matrix), matrix.indices
    paid = roles.sums[row] & roles.follows[column] & (roles.price != 0)[column]
    firm = is_operating[row] & roles.design[column] & (roles.in_full[row] | paid)
    used = is_operating
    while (found := marked(column[used[row] & ~firm], len(copied)) & roles.follows & ~copied).any():
        copied |= found
        used = used | marked(roles.defined_by[found], len(used))
    return np.flatnonzero(used), firm[used[row]], copied


def _seen_range(first: Program, low: Floats, high: Floats, declared: Mask) -> tuple[Floats, Floats]:
    if declared.all():
        return low, high
    lower, upper = implied_bounds(replace(first, lower=low, upper=high))
    return np.where(declared, low, np.minimum(lower, 0)), np.where(
        declared, high, np.maximum(upper, 0)
    )


def _with_twins(
    first: Program,
    link: sparse.csr_matrix,
    firm: sparse.csr_matrix,
    site_of: Indices,
    low: Floats,
    high: Floats,
) -> tuple[Program, sparse.csr_matrix, Indices]:
    """A firm term on a column that can fail goes to a copy of that column, which cannot."""
    twins = np.unique(firm.indices[site_of[firm.indices] >= 0]).astype(np.intp)
    same = sparse.hstack(
        [sparse.identity(len(low), format="csr")[twins], -sparse.identity(len(twins))]
    )
    first = first.with_columns(
        np.zeros(len(twins)), low[twins], high[twins], None, first.integer[twins]
    )
    never_fails = with_data(firm, firm.data * (site_of[firm.indices] < 0))
    link = sparse.hstack([link + never_fails, firm[:, twins]], format="csr")
    return first.with_rows(same, 0.0, 0.0), link, twins


def _shortfalls(source: Source, rows: Indices) -> list[Shortfall]:
    verdict, position = source.verdict, np.searchsorted(rows, source.named).tolist()
    facts = zip(
        position, source.penalties, verdict.rises, verdict.falls, verdict.capped, strict=True
    )
    return [
        Shortfall(row, sign, penalty, bool(capped))
        for row, penalty, rises, falls, capped in facts
        for sign in (1.0,) * bool(rises) + (-1.0,) * bool(falls)
    ]


def _with_shortfalls(program: Program, shortfalls: list[Shortfall]) -> Program:
    if not shortfalls:
        return program
    rows, sign = [s.row for s in shortfalls], np.array([s.sign for s in shortfalls])
    columns = sparse.csr_matrix(
        (sign, (rows, np.arange(len(rows)))), shape=(len(program.row_lower), len(rows))
    )
    asked = np.where(sign > 0, program.row_lower[rows], -program.row_upper[rows])
    most = np.where([s.capped for s in shortfalls], asked, np.inf)
    return program.with_columns(np.array([s.penalty.cost for s in shortfalls]), 0.0, most, columns)
