"""Splitting a model into what is decided before the disruption and what is decided after."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays.bounds import implied_bounds
from ..arrays.groups import entry_rows, marked, with_data
from ..arrays.program import Program, SecondStage, mentions
from ..arrays.substitution import Definitions
from ..arrays.two_stage import TwoStage
from ..arrays.types import Floats, Indices, Mask
from ..reformulation.stages.meaning import Meaning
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
    askers: tuple[int, ...] = ()
    """The source's columns that add to what it asks for. A row then takes the place of the cap."""
    is_supply: bool = False
    """It is supply that stays at its origin, and no unmet demand."""


@dataclass(frozen=True)
class Stages:
    """The two-stage program as read, beside the components that it came from."""

    source: Source
    form: TwoStage
    """After the variables come, in the first stage, the twins, and in the second the shortfalls.
    After the rows come those that cap shortfalls."""
    design_columns: Indices
    """The source's column behind each first-stage column. A twin is a copy that never fails."""
    first_variables: list[Any]
    """The declared ones, then those that were inferred."""
    first_rows: list[Any]
    variables: list[Any]
    """The operating ones."""
    rows: list[Any]
    shortfalls: list[Shortfall]
    in_full: Mask
    """The operating rows that see the design whatever is down."""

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

    def design_variable(self, column: int | np.integer[Any]) -> Any:
        return self.source.variables[self.design_columns[column]]

    def row_of(self, row: int | np.integer[Any]) -> Any:
        """The author's row behind one of `form`."""
        return self.rows[self.form.row_origin[row]]

    def alive(self, up: Mask) -> list[Any]:
        """`first_variables`, with None for those of the sites that are down."""
        counts = np.append(up, True)[self.form.site_of].tolist()
        return [
            v if alive else None for v, alive in zip(self.first_variables, counts, strict=False)
        ]


def split(source: Source) -> Stages:
    whole, staging = source.whole, source.meaning.staging
    program, design = whole.program, staging.design
    rows, columns = np.flatnonzero(staging.operating_rows), np.flatnonzero(~design & ~whole.fixed)
    first_rows, first_columns = np.flatnonzero(~staging.operating_rows), np.flatnonzero(design)
    program = _with_names_written_out(program, source.meaning)
    if (constant := ~design & whole.fixed).any():
        values = np.where(constant, program.lower, 0.0)
        offset = program.offset + float(program.cost @ values)
        program = replace(program.shifted(program.matrix @ values), offset=offset)
    first = program.take(first_rows, first_columns)
    second = replace(program.take(rows, columns), offset=0.0)

    site_of, in_full = staging.site_of[first_columns], staging.in_full[rows]
    low, high = _seen_range(first, whole.low[design], whole.high[design], whole.declared[design])
    link = program.matrix[rows][:, first_columns]
    if in_full.any():
        first, link, twins = _with_twins(first, link, in_full, site_of, low, high)
        site_of = np.append(site_of, np.full(len(twins), -1))
        low, high = np.append(low, low[twins]), np.append(high, high[twins])
        first_columns = np.append(first_columns, first_columns[twins])

    shortfalls = _shortfalls(source, rows, second)
    second = _with_shortfalls(second, shortfalls)
    unmet = np.append(np.zeros(len(columns), bool), [not s.is_supply for s in shortfalls]) > 0
    form = TwoStage.of(first, SecondStage(second, link), site_of, low, high, unmet)
    return Stages(
        source,
        _with_caps(form, program, rows, columns, np.flatnonzero(design), shortfalls),
        first_columns,
        _picked(source.variables, np.flatnonzero(design)),
        _picked(source.rows, first_rows),
        _picked(source.variables, columns),
        _picked(source.rows, rows),
        shortfalls,
        in_full,
    )


def _picked(components: list[Any], positions: Indices) -> list[Any]:
    if len(positions) and positions[-1] - positions[0] == len(positions) - 1:
        return components[positions[0] : positions[-1] + 1]
    return [components[n] for n in positions.tolist()]


def _with_names_written_out(program: Program, meaning: Meaning) -> Program:
    """In the rows that follow the sites. A total is left free, for the rewrites to substitute."""
    staging, (height, width) = meaning.staging, program.matrix.shape
    if len(staging.written) == 0:
        return program
    following, written = staging.operating_rows & ~staging.in_full, marked(staging.written, width)
    names = Definitions.of(program, staging.defined_by[staging.written], staging.written)
    part = program.in_rows(following)
    while mentions(part.matrix, written).any():
        part = names.substituted(part)
    both = program.with_rows(part.matrix, part.row_lower, part.row_upper)
    program = both.in_rows(np.where(following, height + np.cumsum(following) - 1, range(height)))
    totals = written & ~staging.design & ~meaning.names.limited
    tight = marked(staging.defined_by[totals], height)
    return replace(
        program,
        lower=np.where(totals, -np.inf, program.lower),
        integer=program.integer & ~totals,
        row_lower=np.where(tight, program.level, program.row_lower),
        row_upper=np.where(tight, program.level, program.row_upper),
    )


def _seen_range(first: Program, low: Floats, high: Floats, declared: Mask) -> tuple[Floats, Floats]:
    if declared.all():
        return low, high
    lower, upper = implied_bounds(replace(first, lower=low, upper=high))
    lower, upper = np.minimum(lower, 0), np.maximum(upper, 0)
    return np.where(declared, low, lower), np.where(declared, high, upper)


def _with_twins(
    first: Program,
    link: sparse.csr_matrix,
    in_full: Mask,
    site_of: Indices,
    low: Floats,
    high: Floats,
) -> tuple[Program, sparse.csr_matrix, Indices]:
    """In a row that counts in full, a column that can fail gives way to a copy that cannot."""
    moved = in_full[entry_rows(link)] & (site_of[link.indices] >= 0)
    twins = np.unique(link.indices[moved]).astype(np.intp)
    same = sparse.hstack(
        [sparse.identity(len(low), format="csr")[twins], -sparse.identity(len(twins))]
    )
    first = first.with_columns(
        np.zeros(len(twins)), low[twins], high[twins], None, first.integer[twins]
    )
    parts = [with_data(link, link.data * ~moved), with_data(link, link.data * moved)[:, twins]]
    return first.with_rows(same, 0.0, 0.0), sparse.hstack(parts, format="csr"), twins


def _shortfalls(source: Source, rows: Indices, second: Program) -> list[Shortfall]:
    meaning, position = source.meaning, np.searchsorted(rows, source.named).tolist()
    verdict, asks = meaning.verdict, meaning.verdict.asks
    askers = np.split(asks.indices, asks.indptr[1:-1]) if asks.nnz else None
    charged = ~meaning.origins[source.named]
    ways = zip((verdict.rises & charged).tolist(), (verdict.falls & charged).tolist(), strict=True)
    found = [
        Shortfall(
            position[n],
            sign,
            source.penalties[n],
            bool(verdict.capped[n]),
            tuple(askers[n]) if askers else (),
        )
        for n, (rises, falls) in enumerate(ways)
        for sign in (1.0,) * rises + (-1.0,) * falls
    ]
    for row in np.flatnonzero(meaning.origins[rows]).tolist():
        free = Penalty(source.rows[rows[row]], 0.0, 0.0, None)
        found.append(
            Shortfall(row, 1.0 if second.row_lower[row] > 0 else -1.0, free, True, (), True)
        )
    return found


def _asked(program: Program, rows: Any, sign: Any) -> Floats:
    return np.where(sign > 0, program.row_lower[rows], -program.row_upper[rows])


def _with_shortfalls(program: Program, shortfalls: list[Shortfall]) -> Program:
    if not shortfalls:
        return program
    rows, sign = [s.row for s in shortfalls], np.array([s.sign for s in shortfalls])
    columns = sparse.csr_matrix(
        (sign, (rows, np.arange(len(rows)))), shape=(len(program.row_lower), len(rows))
    )
    bounded = [s.capped and not s.askers for s in shortfalls]
    most = np.where(bounded, _asked(program, rows, sign).clip(0.0), np.inf)
    return program.with_columns(np.array([s.penalty.cost for s in shortfalls]), 0.0, most, columns)


def _with_caps(
    form: TwoStage,
    program: Program,
    rows: Indices,
    columns: Indices,
    first_columns: Indices,
    shortfalls: list[Shortfall],
) -> TwoStage:
    """`shortfall <= 5 * accept`, for a balance row that asks for `5 * accept`."""
    numbers = [n for n, shortfall in enumerate(shortfalls) if shortfall.askers]
    if not numbers:
        return form
    own, sign = (
        [shortfalls[n].row for n in numbers],
        np.array([shortfalls[n].sign for n in numbers]),
    )
    terms = program.matrix[rows[own]]
    row = entry_rows(terms)
    asks = [c in shortfalls[numbers[r]].askers for r, c in zip(row, terms.indices, strict=True)]
    terms = with_data(terms, terms.data * sign[row] * asks)
    itself = sparse.identity(len(shortfalls), format="csr")[numbers]
    link = terms[:, first_columns]
    link.resize(len(numbers), len(form.low))
    matrix = sparse.hstack([terms[:, columns], itself], format="csr")
    return form.with_rows(matrix, link, -np.inf, _asked(form.program, own, sign), own)
