"""Carrying the names through the split into stages, without touching the author's coefficients.

A name's own variable holds what is paid for, with every site counted. Where it limits operation,
its definition is written out instead, so that the limit follows its site.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays.groups import entry_rows, marked
from ...arrays.program import mentions
from ...arrays.types import Indices, Mask
from .names import Names
from .roles import Roles, housed
from .whole import Whole


@dataclass(frozen=True)
class Staging:
    """The stage of every column and row, as the author wrote them."""

    site_of: Indices
    design: Mask
    operating_rows: Mask
    in_full: Mask
    """The operating rows in which a down site still counts."""
    defined_by: Indices
    """Of each column: the row that defines it, if it is a name that can be written out; or -1."""
    written: Indices
    """The names that are written out in the other operating rows, each after its own terms."""


def staging_of(whole: Whole, names: Names, roles: Roles, stirred: Mask, capped: Mask) -> Staging:
    """`stirred` rows operate anyway, through a term that is fixed or zero today.

    In `capped` rows every name is written out, since their constant is what they ask for.
    """
    matrix, left = whole.program.matrix, names.program.matrix
    design, defined_by, order = _in_order(whole, names, roles.design)
    operates = mentions(matrix, ~design & ~whole.fixed) | (stirred & ~names.rows)
    operates |= whole.penalised | whole.pinned_rows
    following = operates & ~roles.in_full & ~names.rows
    linked = marked(left.indices[following[entry_rows(left)]], len(design))
    site_of = housed(whole, names.program, ~operates, linked)
    if not names.columns.any():
        return Staging(site_of, design, operates, roles.in_full, defined_by, defined_by[:0])

    varies = site_of >= 0
    for column in order:
        varies[column] = varies[_terms(whole, defined_by[column])].any()
    # Names that define each other cannot be written out, so all their rows count in full.
    cyclic = names.rows & ~marked(defined_by[defined_by >= 0], len(operates))
    varies |= names.columns & (defined_by < 0) & mentions(matrix, varies)[cyclic].any()
    counted = (roles.in_full | ~operates) & ~names.rows
    paid = (whole.program.cost != 0) | marked(
        matrix.indices[counted[entry_rows(matrix)]], len(design)
    )
    in_full = roles.in_full | (cyclic & (paid & varies & names.columns & (defined_by < 0)).any())
    paid[matrix.indices[(in_full & cyclic)[entry_rows(matrix)]]] = True
    asked = marked(matrix.indices[capped[entry_rows(matrix)]], len(design))
    for column in reversed(order):
        if asked[column] or (paid[column] and varies[column]):
            terms = _terms(whole, defined_by[column])
            paid[terms] = in_full[defined_by[column]] = True
            asked[terms] |= asked[column]
    written = np.array(order, dtype=int)
    written = written[(asked | design | (varies & paid))[written]]
    return Staging(site_of, design, operates, in_full & operates, defined_by, written)


def _terms(whole: Whole, row: int) -> Indices:
    matrix = whole.program.matrix
    return matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]


def _in_order(whole: Whole, names: Names, design: Mask) -> tuple[Mask, Indices, list[int]]:
    """Match each name to a row whose other names come earlier, and add the design's names to it."""
    design, defined_by = design & ~names.columns, np.full(len(design), -1)
    order: list[int] = []
    rows = np.flatnonzero(names.rows)
    matrix = whole.program.matrix[rows]
    row, column = entry_rows(matrix), matrix.indices
    waiting = np.flatnonzero(names.columns[column])
    while len(ready := waiting[np.bincount(row[waiting])[row[waiting]] == 1]):
        ready = ready[np.unique(column[ready], return_index=True)[1]]
        defined_by[column[ready]] = rows[row[ready]]
        operating = ~(design | whole.fixed)[column] & ~marked(ready, len(column))
        design[column[ready]] = ~marked(row[operating], len(rows))[row[ready]]
        order += column[ready].tolist()
        waiting = waiting[defined_by[column[waiting]] < 0]
    return design, defined_by, order
