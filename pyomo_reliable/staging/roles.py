"""What each undeclared variable is: part of the design, or chosen again in each scenario.

A variable that is tied only to the design belongs to it if a failure would lower its cost, and is
an operating variable if a failure can only hurt.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays.groups import SEVERAL, entry_rows, greatest, least, marked, total, with_data
from ..arrays.presolve import block_labels
from ..arrays.program import Program, mentions
from ..arrays.substitution import Definitions
from ..arrays.tolerances import SAME
from ..arrays.types import Floats, Indices, Mask
from .accounts import Accounts, accounts
from .followers import is_flag, peeled, raises_cost, settled_complements
from .whole import Whole


@dataclass(frozen=True)
class Roles:
    design: Mask
    """The columns that are decided beforehand, declared or not."""
    defined_by: Indices
    """For a follower, the equality that ties it to the design; -1 for other columns."""
    in_full: Mask
    """The rows that count the design's cost, so that a failure takes nothing out of them."""
    sums: Mask
    """The rows that add up a cost. They see the design's value of a follower that has a price."""
    price: Floats
    """Of each undeclared column, with what the totals that it is part of pass on."""
    doubtful: Mask
    """The operating columns that could as well be part of the design."""

    @property
    def follows(self) -> Mask:
        return self.defined_by >= 0

    @property
    def defining(self) -> Mask:
        return marked(self.defined_by[self.follows], len(self.sums))


def infer(whole: Whole) -> Roles:
    program, (height, width) = whole.program, whole.program.matrix.shape
    no_rows, no_columns = np.zeros(height, dtype=bool), np.zeros(width, dtype=bool)
    unknown, defined_by = ~whole.declared & ~whole.fixed, np.full(width, -1)
    restricting = entry_rows(program.matrix)[whole.tightening]
    settled = settled_complements(whole) if len(restricting) else no_columns
    if not settled.any() and not unknown[program.matrix[restricting].indices].any():
        # Open sites only make room, as in every textbook model.
        return Roles(whole.declared, defined_by, no_rows, no_rows, program.cost, no_columns)

    constants = whole.fixed & ~settled
    program = program.shifted(program.matrix @ np.where(constants, program.lower, 0.0))
    program = replace(
        program,
        matrix=with_data(program.matrix, program.matrix.data * ~constants[program.matrix.indices]),
    )
    flags = peeled(whole, program, unknown | settled, lambda found: is_flag(whole, found))
    for found, program in flags:  # noqa: B007  (each round leaves the program for the next step)
        defined_by[found.columns] = found.rows
    unknown &= defined_by < 0

    books = accounts(whole, program, unknown)
    in_full = _rows_of(program, books, unknown)

    def describes_the_design(found: Definitions) -> Mask:
        hurts = books.price[found.columns] != 0
        hurts &= mentions(found.terms, whole.site_of >= 0) & ~books.standing[found.columns]
        return ~hurts | raises_cost(whole, found, books.price)

    for found, _ in peeled(whole, program, unknown, describes_the_design):
        defined_by[found.columns] = found.rows
    follows = defined_by >= 0
    design = whole.declared | follows
    design |= _helpers(whole, program, books, ~design & unknown)
    design |= _closed_accounts(whole, program, books, ~design & unknown)
    in_full |= _budgets(whole, program, books.price, ~design & unknown, follows)
    doubtful = books.doubtful & ~design
    return Roles(design, defined_by, in_full, books.head >= 0, books.price, doubtful)


def _rows_of(program: Program, books: Accounts, unknown: Mask) -> Mask:
    """The rows that hold or bound a column with a standing charge."""
    matrix = program.matrix
    alone = total(entry_rows(matrix), unknown[matrix.indices], matrix.shape[0]) == 1
    return (alone & mentions(matrix, books.standing)) | np.append(books.standing, False)[books.head]


def _closed_accounts(whole: Whole, program: Program, books: Accounts, unknown: Mask) -> Mask:
    """Standing charges whose terms, if they have any, are all part of the design."""
    matrix, rows = program.matrix, entry_rows(program.matrix)
    head, closed = books.head[rows], np.zeros_like(unknown)
    terms = (head >= 0) & (head != matrix.indices)
    while True:
        operating = unknown & ~closed
        charged = (books.price != 0) & ~operating
        ready = books.standing | marked(head[terms & charged[matrix.indices]], len(unknown))
        ready &= ~marked(head[terms & operating[matrix.indices]], len(unknown))
        ready &= operating & ~whole.pinned & (books.standing | ~_is_switched(whole, program))
        if not ready.any():
            return closed
        closed |= ready


def _is_switched(whole: Whole, program: Program) -> Mask:
    matrix = program.matrix
    linked = whole.site_of_rows(program) != -1
    return marked(matrix.indices[linked[entry_rows(matrix)]], matrix.shape[1])


def _helpers(whole: Whole, program: Program, books: Accounts, unknown: Mask) -> Mask:
    """Groups of yes-or-no or costless variables that only open sites force, as "region is used"."""
    rows, columns, data = entry_rows(program.matrix), program.matrix.indices, program.matrix.data
    height = len(program.row_lower)
    own = unknown[columns] & (books.head[rows] < 0)
    count, row_group, group = block_labels(with_data(program.matrix, own))

    failing = whole.site_of[columns] >= 0
    limit = np.where(data < 0, program.row_lower[rows], program.row_upper[rows])
    forced = marked(row_group[rows[failing & np.isfinite(limit)]], count)
    relieved = marked(row_group[rows[failing & np.isinf(limit)]], count)
    unsuitable = marked(row_group[whole.penalised], count) | marked(group[whole.pinned], count)
    unsuitable |= marked(group[books.head[books.head >= 0]], count)
    products = (total(rows, own, height) == 1) & (whole.site_of_rows(program) == SEVERAL)
    unsuitable |= marked(row_group[products & mentions(program.matrix, books.price != 0)], count)

    costless = ~marked(group[books.price != 0], count)
    costless &= ~marked(row_group[rows[failing & program.equality[rows]]], count)
    choices = ~marked(group[unknown & (~program.integer | (books.price < 0))], count)
    choices &= ~marked(row_group[program.asking], count)
    return unknown & (forced & ~relieved & ~unsuitable & (costless | choices))[group]


def _budgets(whole: Whole, program: Program, price: Floats, unknown: Mask, follows: Mask) -> Mask:
    """Rows that cap what the design and its operation cost together."""
    matrix, rows, height = program.matrix, entry_rows(program.matrix), len(program.row_lower)
    columns = matrix.indices
    spent = matrix.data * np.where(np.isinf(program.row_lower), 1.0, -1.0)[rows]
    capped = np.isinf(program.row_lower) != np.isinf(program.row_upper)
    capped &= ~whole.penalised & ~marked(rows[spent < 0], height)

    operating, failing = unknown[columns], whole.site_of[columns] >= 0
    rate = price[columns[operating]] / spent[operating]
    lowest, highest = least(rows[operating], rate, height), greatest(rows[operating], rate, height)
    as_priced = (lowest > 0) & (highest <= lowest * (1 + SAME))
    dear = np.unique(whole.site_of[(whole.site_of >= 0) & (program.cost > 0)])
    sites = total(rows, failing, height) >= max(len(dear) or whole.site_of.max() + 1, 2)
    # A follower that spans sites and uses up a limit is the design's own spending.
    spans = marked(columns[(whole.site_of_rows(program) == SEVERAL)[rows]], len(price)) & follows
    return capped & mentions(matrix, unknown) & ((sites & as_priced) | mentions(matrix, spans))
