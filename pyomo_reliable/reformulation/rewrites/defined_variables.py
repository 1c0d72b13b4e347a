"""Substitute an operating variable that an equality defines: a total, a slack, a "shut" flag."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays.groups import marked, total
from ...arrays.program import Program, SecondStage
from ...arrays.substitution import Definitions, independent
from ...arrays.two_stage import TwoStage
from ...arrays.types import Floats, Indices, Mask
from .step import Step

_MOST_FILL = 4  # times the entries that a substitution removes


def defined_variables(form: TwoStage) -> Step | None:
    program, width = form.program, len(form.unmet)
    rows, columns = independent(program.matrix, _pivots(form))
    if len(rows) == 0:
        return None
    # The first stage's columns stand after the operating ones, so that links are substituted too.
    both = program.with_columns(form.link_cost, form.low, form.high, form.second.link)
    found = Definitions.of(both, rows, columns)
    both = found.substituted(both).with_rows(
        found.terms, both.lower[columns] - found.constant, both.upper[columns] - found.constant
    )
    # Each defining row gives its place to the row that keeps the variable within its bounds.
    order = np.arange(len(form.row_origin))
    order[rows] = len(order) + np.arange(len(rows))
    kept = ~marked(columns, width)
    second = SecondStage(
        both.take(order, np.flatnonzero(kept)), both.matrix[order][:, width:].tocsr()
    )

    def undo(x: Floats, plan: Floats) -> tuple[Floats, Floats]:
        full = np.zeros(width)
        full[kept] = plan
        full[columns] = found.constant + found.terms @ np.append(full, x)
        return x, full

    return Step(
        replace(
            form,
            second=second,
            link_cost=both.cost[width:],
            unmet=form.unmet[kept],
            column_origin=form.column_origin[kept],
        ),
        "Substituted {columns} by {rows}.",
        rows=form.row_origin[rows],
        columns=form.column_origin[columns],
        undo=undo,
    )


def _pivots(form: TwoStage) -> Indices:
    """The stored entries whose row defines their column, the plainest first."""
    program, rows = form.program, form.row
    columns, factor = program.matrix.indices, program.matrix.data
    height, width = program.matrix.shape
    terms, uses = (
        np.diff(program.matrix.indptr)[rows] - 1,
        np.bincount(columns, None, width)[columns],
    )
    positives = total(rows, factor > 0, height)[rows]
    sums_the_rest = np.where(factor > 0, positives == 1, positives == terms)
    switched = marked(columns[form.switch[rows]], width)[columns]
    serves = marked(columns[program.asking[rows]], width)[columns]
    asks, mixed = program.asking[rows], (form.signs[0] & form.signs[1])[rows]

    free = (np.isinf(program.lower) & np.isinf(program.upper))[columns]
    slack = (uses == 1) & (terms > 0) & (program.cost[columns] == 0)
    # A flow from a site to a customer is what the recognisers look for, so it stays.
    total_of = sums_the_rest & ~(switched & serves & ((terms != 1) | asks))
    eligible = free | slack | total_of | ((uses == 1) & mixed & ~asks)
    eligible &= program.equality[rows] & ~form.unmet[columns]
    eligible &= (uses - 1) * terms <= _MOST_FILL * (uses + terms)
    eligible &= ~program.integer[columns] | _stays_whole(form, program)
    entries = np.flatnonzero(eligible)
    return entries[np.lexsort((uses[entries], ~slack[entries], ~free[entries]))]


def _stays_whole(form: TwoStage, program: Program) -> Mask:
    """The stored entries whose column is whole whenever the rest of their row is."""
    matrix, link, height = program.matrix, form.second.link, len(form.row_origin)
    whole = program.integer[matrix.indices] & (matrix.data == np.round(matrix.data))
    whole_link = form.first.integer[link.indices] & (link.data == np.round(link.data))
    rows = ~marked(form.row[~whole], height) & ~marked(form.link_row[~whole_link], height)
    rows &= program.row_lower == np.round(program.row_lower)
    return rows[form.row] & (np.abs(matrix.data) == 1)
