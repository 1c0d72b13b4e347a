"""Which of the rows that a penalty names may go unmet, which way, and by how much."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...arrays.groups import entry_rows, greatest, least, marked, total, with_data
from ...arrays.program import Program
from ...arrays.types import Floats, Indices, Mask
from .whole import Whole


@dataclass(frozen=True)
class Named:
    """The rows that `penalty` names. Every field has a value for each of them."""

    rows: Indices
    key: Indices
    """A number that the rows of one key share, as do those that one rule made."""
    price: Floats
    alone: Mask
    """The key is this one row."""
    collective: Mask
    """The row is one of many alike."""
    assorted: Mask
    """The key is a list or a block, whose rows need not be of one kind."""
    kin: Callable[[], Indices]
    """Of every row of the model: a number that those of one Constraint share."""


@dataclass(frozen=True)
class Verdict:
    """For each of the named rows."""

    rises: Mask
    falls: Mask
    """With `rises`: whether a shortfall may add to the row, or take from it. Or neither."""
    capped: Mask
    """The row balances flows, so that more shortfall than it asks for would make goods."""
    asks: sparse.csr_matrix
    """By the model's columns: what a unit of each adds to what a capped row asks for."""
    refused: Mask
    """A balance that asks for nothing, under a key that has no demand."""
    lets_closed_sites_work: Mask


def judge(whole: Whole, program: Program, named: Named, defining: Mask) -> Verdict:
    """`program` has its names written out, by the rows `defining`."""
    rows = program.in_rows(named.rows)
    matrix, row, count = rows.matrix, entry_rows(rows.matrix), len(named.key)
    lower, upper, flow = rows.row_lower, rows.row_upper, ~whole.declared[matrix.indices]
    positive, signed = matrix.data > 0, flow & (rows.lower[matrix.indices] < 0)

    def has(entries: Mask) -> Mask:
        return marked(row[entries], count)

    def key_has(kind: Mask) -> Mask:
        return marked(named.key[kind], int(named.key.max(initial=0)) + 1)[named.key]

    adds, takes, linked = has(flow & positive), has(flow & ~positive), has(~flow)
    # In a list, a row of sites alone is a side constraint, unless covering is all the list does.
    of_sites = ~adds & ~takes & linked
    side = of_sites & named.assorted & key_has(rows.asking & ~of_sites)
    side |= of_sites & named.assorted & rows.equality & key_has(rows.asking & ~rows.equality)
    side |= defining[named.rows]

    # `served >= 5 * accept` asks as much as `served >= 5` does. In a list, a site's row does not.
    chosen = ~flow & ((whole.site_of[matrix.indices] < 0) | ~named.assorted[row])
    chosen |= flow & rows.binary[matrix.indices] & has(flow & ~rows.integer[matrix.indices])[row]
    asks_up = (lower == 0) & has(chosen & ~positive) & has(flow & ~chosen & positive)
    asks_down = (upper == 0) & has(chosen & positive) & has(flow & ~chosen & ~positive)
    asks_up &= ~has(chosen & positive) & ~rows.asking
    asks_down &= ~has(chosen & ~positive) & ~rows.asking
    demand = (rows.asking | asks_up | asks_down) & ~side

    asks_for_zero = ((lower == 0) & ~has(~positive)) | ((upper == 0) & ~has(positive))
    asks_for_zero &= ~has(signed)
    size = np.abs(matrix.data)
    plain = least(row[~chosen], size[~chosen], count) == greatest(
        row[~chosen], size[~chosen], count
    )
    plain &= ~linked | asks_up | asks_down
    balance = (has(flow & ~chosen & positive) & has(flow & ~chosen & ~positive)) | has(signed)
    balance |= adds & takes & rows.asking
    capped = balance & (rows.equality | named.collective | plain)
    bare = (lower == 0) | (upper == 0)
    plain &= ~has(np.isfinite(rows.upper[matrix.indices]) | signed) | named.collective
    refused = capped & bare & (rows.equality | plain) & ~key_has(demand) & ~side

    soft = demand | (asks_for_zero & ~(named.assorted & linked)) | ~key_has(demand)
    soft &= ~defining[named.rows]
    upward = (upper == np.inf) | (lower > 0) | asks_up
    downward = ~upward & ((lower == -np.inf) | (upper < 0) | asks_down)
    either = ~upward & ~downward
    rises = soft & (upward | (either & ~(rows.equality & takes & ~adds)))
    falls = soft & (downward | (either & ~(rows.equality & adds & ~takes)))
    switch = has(whole.site_of[matrix.indices] >= 0) & ~demand
    switch &= ((upper == 0) & adds & ~takes) | ((lower == 0) & takes & ~adds)
    capped &= demand
    asks = (np.where(rises, -1.0, 1.0)[row] * matrix.data).clip(0.0) * (chosen & capped[row])
    switch &= soft & ~asks_for_zero
    return Verdict(rises, falls, capped, with_data(matrix, asks), refused, switch)


def may_define(whole: Whole, named: Named) -> Mask:
    """The rows that can define a name. In a list with a penalty, those that ask for nothing."""
    program, matrix = whole.program, whole.program.matrix
    definable = ~whole.pinned_rows
    definable[named.rows] = False
    if named.assorted.any():
        rows, free, height = entry_rows(matrix), whole.free[matrix.indices], len(definable)
        flag = (total(rows, free, height) == 1) & (np.diff(matrix.indptr) > 1)
        flag &= marked(rows[free & program.binary[matrix.indices]], height)
        sums = marked(rows[free & np.isinf(program.lower[matrix.indices])], height)
        plain = ~program.asking | (program.equality & (flag | sums))
        definable |= plain & marked(named.rows[named.assorted], height) & ~whole.pinned_rows
    return definable
