"""The supply side of a flow network. Undelivered goods stay there, and are charged only once."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...arrays.groups import entry_rows, greatest, least, marked, total
from ...arrays.program import Program, mentions
from ...arrays.types import Mask
from .demand import Named
from .whole import Whole


def origins(whole: Whole, program: Program, penalties: Named, soft: Mask) -> tuple[Mask, Mask]:
    """The rows that supply what the `soft` ones demand, and those of them that were a guess."""
    matrix, height = program.matrix, len(program.row_lower)
    named, price = marked(penalties.rows[soft], height), np.zeros(height)
    price[penalties.rows] = penalties.price
    nodes = (program.equality | named) & (np.diff(matrix.indptr) > 0)
    row, column = entry_rows(matrix), matrix.indices
    ends = nodes[row] & whole.free[column]
    degree = total(column, ends, len(whole.free))
    if not (named & mentions(matrix, degree > 1)).any():
        return np.zeros(height, dtype=bool), np.zeros(height, dtype=bool)
    kin = penalties.kin()
    siblings = ends & np.isin(kin, kin[named])[row]
    arcs = np.where(total(column, siblings, len(degree))[column] == 2, siblings, ends)
    arcs &= total(column, arcs, len(degree))[column] == 2

    # Each row is a node twice, once each way round. An arc leaves one node and enters another.
    one, other = np.flatnonzero(arcs)[np.argsort(column[arcs], kind="stable")].reshape(-1, 2).T
    turn = height * (matrix.data[one] * matrix.data[other] > 0)
    tails, heads = np.append(row[one], row[one] + height), np.append(turn, height - turn)
    edges = (np.ones(len(tails)), (tails, heads + np.tile(row[other], 2)))
    count, label = connected_components(sparse.csr_matrix(edges, (2 * height,) * 2), directed=False)
    wants = program.row_lower > 0
    side, opposite = np.where(wants, label.reshape(2, -1), label.reshape(2, -1)[::-1])

    # A node that can dump its surplus, or make up its own lack, forces nothing on the others.
    alone = total(column, np.ones(len(row)), len(degree))[column] == 1
    makes_up = ends & alone & np.isinf(program.upper)[column] & ((matrix.data > 0) == wants[row])
    asking = nodes & program.asking & (side != opposite)
    amount = np.where(asking, np.maximum(program.row_lower, -program.row_upper), 0.0)
    voting = asking & named & ~marked(row[makes_up], height)
    weight = total(side[voting], (amount * price)[voting], count)
    rank = np.lexsort((total(side, asking, count), np.round(weight / (weight.max() or 1), 9)))
    lesser = (
        asking
        & program.equality
        & (np.argsort(rank)[side] < np.argsort(rank)[opposite])
        & (weight[opposite] > 0)
    )

    is_open = marked(side[row[ends & ~arcs]], count)
    same_rule = np.isin(kin * count + opposite, (kin * count + side)[voting])
    own_price = marked(penalties.rows[penalties.alone], height) & ~np.isin(
        price, price[voting & ~lesser]
    )
    found = lesser & ~own_price & (same_rule | (~named & ~is_open[side] & ~is_open[opposite]))
    # Nothing in the rows says which way goods flow, which matters only if the prices differ.
    low, high = (pick(side[voting], price[voting], count) for pick in (least, greatest))
    uneven = np.maximum(high[side], high[opposite]) > np.minimum(low[side], low[opposite])
    return found, found & voting & (price > 0) & uneven
