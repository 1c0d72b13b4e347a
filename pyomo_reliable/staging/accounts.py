"""Variables that only count a cost, such as `rent >= fixed * open` or `total == rent + freight`.

The objective pushes a priced column one way, and the rows that stop it *hold* it. An account is a
column that its rows do no more than hold: it passes its price on to their other columns, its terms.
It has a standing charge if opening a site raises it even when nothing operates.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays.bounds import exceeds, others_range
from ..arrays.groups import SEVERAL, common, entry_rows, greatest, marked, total, with_data
from ..arrays.program import Program, activity_range
from ..arrays.types import Floats, Indices, Mask
from .whole import Whole


@dataclass(frozen=True)
class Accounts:
    price: Floats
    """Of each column: its own, plus what the accounts that it is a term of pass on."""
    head: Indices
    """Of each row: the account that sums it up, or -1."""
    standing: Mask
    """The columns with a standing charge."""
    doubtful: Mask
    """The columns that some sites raise, but that are not plainly a cost of the design."""


class _Holding:
    """The entries whose row holds their column, each turned so that the column is pushed down."""

    def __init__(
        self, whole: Whole, program: Program, unknown: Mask, price: Floats, head: Indices
    ) -> None:
        matrix = with_data(program.matrix, program.matrix.data * unknown[program.matrix.indices])
        link = with_data(program.matrix, program.matrix.data * ~unknown[program.matrix.indices])
        rows, columns, height = entry_rows(matrix), matrix.indices, matrix.shape[0]
        side = np.sign(price[columns] * matrix.data)
        limit = np.where(side > 0, program.row_lower[rows], -program.row_upper[rows])
        holds = (side != 0) & np.isfinite(limit) & ((head[rows] < 0) | (head[rows] == columns))
        holds &= ~_reporting(program, unknown)[rows]
        self.row, self.column, self.side = rows[holds], columns[holds], side[holds]
        self.factor = matrix.data[holds]
        size, up = np.abs(self.factor), self.side > 0

        terms = np.diff(matrix.indptr)[self.row] - 1
        self.has_terms = terms > 0
        least, most = activity_range(link, whole.low, whole.high)
        self.closed = limit[holds] / size
        """The level at which the row holds the column with nothing open and nothing operating."""
        self.opened = self.closed + np.where(up, -least[self.row], most[self.row]) / size
        self.floor = np.where(price > 0, program.lower, -program.upper)
        """Of each column: its own bound, on the side that it is pushed to."""

        # Free terms are accounts themselves, and say nothing of the sign of the sum.
        free = np.isinf(program.lower) & np.isinf(program.upper)
        low, high = (np.where(free, 0.0, bound) for bound in (program.lower, program.upper))
        rest_low, rest_high = (rest[holds] for rest in others_range(matrix, low, high))
        self.relief = np.where(up, rest_high, -rest_low) / size
        """The most by which the terms can lower the level."""
        flows = (program.lower >= 0)[columns]
        alike = np.where(
            self.factor > 0,
            total(rows, flows & (matrix.data > 0), height)[self.row],
            total(rows, flows & (matrix.data < 0), height)[self.row],
        )
        self.among_peers = self.has_terms & (alike - (program.lower >= 0)[self.column] == terms)
        self.alone_priced = total(rows, price[columns] != 0, height)[self.row] == 1


def _reporting(program: Program, unknown: Mask) -> Mask:
    """Equalities that give a value to an unpriced variable which nothing else uses."""
    matrix, rows, (height, width) = program.matrix, entry_rows(program.matrix), program.matrix.shape
    free = (np.isinf(program.lower) & np.isinf(program.upper))[matrix.indices]
    reports = (unknown & (program.cost == 0) & ~program.integer)[matrix.indices]
    reports &= program.equality[rows] & (free | (np.diff(matrix.indptr) == 2)[rows])
    found = np.zeros(height, dtype=bool)
    while True:
        uses = total(matrix.indices, ~found[rows], width)[matrix.indices]
        newly = rows[reports & (uses == 1) & ~found[rows]]
        if len(newly) == 0:
            return found
        found[newly] = True


def accounts(whole: Whole, program: Program, unknown: Mask) -> Accounts:
    """`unknown` marks the columns that are neither fixed nor known to be of the design."""
    matrix, rows, (height, width) = program.matrix, entry_rows(program.matrix), program.matrix.shape
    site = whole.site_of_rows(program)
    demanded = marked(matrix.indices[whole.penalised[rows]], width)
    price, head, accepted = program.cost * unknown, np.full(height, -1), np.zeros(width, dtype=bool)
    while True:
        held = _Holding(whole, program, unknown, price, head)
        # If the column's own bound can bind, the row limits its terms: it is a balance or a demand.
        floor = held.floor[held.column]
        only_sums = ~exceeds(floor, held.opened - held.relief)
        only_sums |= held.alone_priced & (site[held.row] < 0)
        only_sums &= ~(held.among_peers & np.isfinite(floor))
        candidate = ~demanded & ~marked(held.column[held.has_terms & ~only_sums], width)
        sums = held.has_terms & candidate[held.column]
        contested = total(held.row, sums, height)[held.row] > 1
        candidate &= ~marked(held.column[sums & contested], width)
        sums &= (candidate & ~accepted)[held.column]
        if not sums.any():
            break
        accepted[held.column[sums]] = True
        head[held.row[sums]] = held.column[sums]
        passed = total(held.row[sums], -price[held.column[sums]] / held.factor[sums], height)
        price = np.where(unknown & ~accepted, price + matrix.T @ passed, price)

    charged, mixed = _charges(whole, program, held)
    standing = charged & ~mixed & (candidate | accepted) & ~whole.pinned
    several = marked(held.column[site[held.row] == SEVERAL], width)
    alone = ~marked(held.column[held.has_terms], width)
    doubtful = charged & ~standing & ~demanded & ~whole.pinned & several
    doubtful &= alone | marked(held.column[held.alone_priced & ~held.among_peers], width)
    standing |= _siblings(program, unknown & ~whole.pinned, site, head, standing)
    return Accounts(price, head, standing, doubtful)


def _charges(whole: Whole, program: Program, held: _Holding) -> tuple[Mask, Mask]:
    """The columns that an open site raises, and those that are also held for another reason."""
    width, sites = len(program.cost), whole.site_of.max() + 1
    idle = np.maximum(held.floor, greatest(held.column, held.closed, width))
    links = program.matrix[held.row]
    entry, site = entry_rows(links), whole.site_of[links.indices]
    entry, site, push = (
        entry[site >= 0],
        site[site >= 0],
        -(held.side[entry] * links.data)[site >= 0],
    )
    bites = exceeds(held.opened, idle[held.column]) & marked(entry[push > 0], len(held.row))

    # `both >= x[j] + x[k] - 1` prices the traffic between two sites, which stops with either.
    step = push / np.abs(held.factor)[entry]
    count = total(entry, step == 1, len(held.row))
    bites &= ~((count >= 2) & (held.closed == 1 - count) & (held.opened == 1) & ~held.has_terms)

    pair = held.column[entry].astype(np.intp) * sites + site
    relieves = (push < 0) & ~program.equality[held.row[entry]] & ~(held.has_terms & bites)[entry]
    relieves &= ~np.isin(pair, pair[(push > 0) & bites[entry]])
    mixed = marked(held.column[entry[relieves]], width)
    return marked(held.column[bites], width), mixed | marked(
        held.column[held.has_terms & ~bites], width
    )


def _siblings(
    program: Program, unknown: Mask, site: Indices, head: Indices, standing: Mask
) -> Mask:
    """The hull of a Disjunction splits a site's cost in two: one part runs, and one is shut."""
    matrix, rows, (height, width) = program.matrix, entry_rows(program.matrix), program.matrix.shape
    columns = matrix.indices
    tied = unknown[columns] & (site[rows] != -1)
    own_site = common(columns[tied], site[rows[tied]], width)
    terms = unknown[columns] & (head[rows] >= 0) & (head[rows] != columns)
    parts = common(rows[terms], own_site[columns[terms]], height) >= 0
    parts &= marked(rows[terms & standing[columns]], height) & (site == -1)
    return marked(columns[terms & parts[rows]], width)
