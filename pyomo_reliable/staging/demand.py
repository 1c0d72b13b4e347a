"""Which of the rows that a penalty names may go unmet, which way, and by how much."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays.groups import entry_rows, greatest, least, marked, total
from ..arrays.program import Program
from ..arrays.types import Indices, Mask


@dataclass(frozen=True)
class Named:
    """The rows that `penalty` names. Every field has a value for each of them."""

    key: Indices
    """Which key named the row."""
    collective: Mask
    """The key is no single row."""
    assorted: Mask
    """The key is a list or a block, whose rows need not be of one kind."""


@dataclass(frozen=True)
class Verdict:
    """For each of the named rows."""

    rises: Mask
    falls: Mask
    """With `rises`: whether a shortfall may add to the row, or take from it. Or neither."""
    capped: Mask
    """The row balances flows, so that more shortfall than it asks for would make goods."""
    refused: Mask
    """A balance that asks for nothing, under a key that has no demand."""
    lets_closed_sites_work: Mask


def judge(rows: Program, operating: Mask, named: Named) -> Verdict:
    """`rows` are the named ones, with fixed columns taken out. `operating` marks columns."""
    matrix, row, count = rows.matrix, entry_rows(rows.matrix), len(named.key)
    lower, upper, flow = rows.row_lower, rows.row_upper, operating[matrix.indices]
    adds, takes = (marked(row[flow & side], count) for side in (matrix.data > 0, matrix.data < 0))
    linked = marked(row[~flow], count)

    def key_has(kind: Mask) -> Mask:
        return marked(named.key[kind], int(named.key.max(initial=0)) + 1)[named.key]

    # In a list, a row of sites alone is a side constraint, unless covering is all the list does.
    of_sites = ~adds & ~takes & linked
    side = of_sites & named.assorted & key_has(rows.asking & ~of_sites)
    side |= of_sites & named.assorted & rows.equality & key_has(rows.asking & ~rows.equality)
    # Nor is a row a demand if it only defines a "shut" flag or a total.
    flag = (total(row, flow, count) == 1) & marked(row[flow & rows.binary[matrix.indices]], count)
    sums = marked(row[flow & np.isinf(rows.lower[matrix.indices])], count)
    side |= named.assorted & rows.equality & ((flag & linked) | sums)
    demand = rows.asking & ~side
    every_term = ~marked(row[matrix.data < 0], count), ~marked(row[matrix.data > 0], count)
    asks_for_zero = ((lower == 0) & every_term[0]) | ((upper == 0) & every_term[1])

    size = np.abs(matrix.data)
    plain = ~linked & (least(row, size, count) == greatest(row, size, count))
    balance = adds & takes & (total(row, flow & (rows.lower[matrix.indices] != 0), count) == 0)
    unlimited = total(row, np.isfinite(rows.upper[matrix.indices]), count) == 0
    capped = balance & (rows.equality | named.collective | (plain & unlimited))
    bare = (lower == 0) | (upper == 0)
    refused = capped & bare & (rows.equality | plain) & ~key_has(demand)

    soft = demand | (asks_for_zero & ~side & ~(named.assorted & linked)) | ~key_has(demand)
    upward = (upper == np.inf) | (lower > 0)
    downward = ~upward & ((lower == -np.inf) | (upper < 0))
    either = ~upward & ~downward
    rises = soft & (upward | (either & ~(rows.equality & takes & ~adds)))
    falls = soft & (downward | (either & ~(rows.equality & adds & ~takes)))
    switch = linked & (((upper == 0) & adds & ~takes) | ((lower == 0) & takes & ~adds))
    return Verdict(rises, falls, capped & demand, refused, soft & switch & ~asks_for_zero)
