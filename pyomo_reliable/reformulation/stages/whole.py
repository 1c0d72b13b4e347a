"""A model as it was read, before it is split into stages."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...arrays.groups import entry_rows, marked, total, with_data
from ...arrays.program import Program
from ...arrays.types import Floats, Indices, Mask


@dataclass(frozen=True)
class Whole:
    """Every row and column. The columns of `open` and `first_stage` come first."""

    program: Program
    """Fixed variables are columns whose bounds meet."""
    site_of: Indices
    """Of each column: the site that it fails with, or -1."""
    declared: Mask
    """The columns of `open` and `first_stage`."""
    fixed: Mask
    """The other columns that the author has fixed."""
    pinned: Mask
    """The columns of `operating`."""
    low: Floats
    high: Floats
    """With `low`: each column's range, which for a declared one takes in zero and being unfixed."""
    indicator: Mask
    """The columns that are the indicator of a Disjunct."""
    families: Callable[[], Indices]
    """Gives `family`, which takes a look at every variable."""
    declared_rows: Mask
    pinned_rows: Mask
    """With `declared_rows`: the rows of `first_stage`, and those of `operating`."""
    penalised: Mask
    """The rows that may go unmet."""

    @cached_property
    def free(self) -> Mask:
        """The columns that are neither of the declared design nor constant."""
        return ~self.declared & ~self.fixed

    @cached_property
    def family(self) -> Indices:
        """Of each column: a number that the members of one Var share."""
        return self.families()

    def in_family_of(self, columns: Mask) -> Mask:
        return marked(self.family[columns], int(self.family.max()) + 1)[self.family]


def without(program: Program, constants: Mask) -> Program:
    """With the values of these columns moved to the rows' bounds."""
    if not constants.any():
        return program
    matrix = program.matrix
    shifted = program.shifted(matrix @ np.where(constants, program.lower, 0.0))
    return replace(shifted, matrix=with_data(matrix, matrix.data * ~constants[matrix.indices]))


class Limits:
    """A program's rows, each turned to read `terms <= limit`. An equality gives two.

    So an entry with a positive factor *uses* room, and one with a negative factor *makes* room.
    """

    def __init__(self, program: Program) -> None:
        upper, lower = (
            np.flatnonzero(np.isfinite(end)) for end in (program.row_upper, program.row_lower)
        )
        self.matrix = sparse.vstack([program.matrix[upper], -program.matrix[lower]], format="csr")
        self.limit = np.append(program.row_upper[upper], -program.row_lower[lower])
        self.source = np.append(upper, lower)
        """The program's row behind each limit."""
        self.row, self.column = entry_rows(self.matrix), self.matrix.indices
        self.factor = self.matrix.data
        self.uses, self.makes = self.factor > 0, self.factor < 0

    def rows_of(self, entries: Mask) -> Mask:
        return marked(self.row[entries], len(self.limit))

    def columns_of(self, entries: Mask) -> Mask:
        return marked(self.column[entries], self.matrix.shape[1])

    def by_row(self, per_entry: Any) -> Floats:
        return total(self.row, per_entry, len(self.limit))

    def by_column(self, per_entry: Any) -> Floats:
        return total(self.column, per_entry, self.matrix.shape[1])

    def demands(self, whole: Whole) -> Mask:
        """The limits that ask for something, if only for nothing, or that have a penalty."""
        other = whole.declared | (whole.low < 0)
        for_nothing = (self.limit == 0) & ~self.rows_of(self.uses | other[self.column])
        for_nothing &= np.diff(self.matrix.indptr) > 1
        return (self.limit < 0) | for_nothing | whole.penalised[self.source]

    def gated(self, whole: Whole) -> Mask:
        """The limits in which a site that is up makes room."""
        return self.rows_of(self.makes & (whole.site_of[self.column] >= 0))

    def needless(self, program: Program, whole: Whole) -> Mask:
        """The side of a balance that a surplus meets: `stock <= sent + left`, for any `left`."""
        row, column = self.row, self.column
        balance = (program.equality & (program.row_lower == 0))[self.source]

        def unmarked(chosen: Mask) -> Mask:
            return balance & ~marked(self.source[chosen], len(program.row_lower))[self.source]

        # Walk upstream from the demands, to tell each balance's outflows from its inflows.
        nearer = self.columns_of(self.makes & self.demands(whole)[row]) | (program.cost < 0)
        outflows, found = np.zeros_like(balance), np.zeros_like(balance)
        while (newly := unmarked(outflows) & self.rows_of(self.makes & nearer[column])).any():
            outflows |= newly
            nearer |= self.columns_of(self.uses & newly[row])
        spare = whole.free & (program.cost >= 0) & (program.lower == 0) & ~program.binary
        switched = self.rows_of(self.makes & whole.free[column]) & ~balance
        spare &= ~self.columns_of(switched[row])
        while True:  # a surplus may be carried through any number of periods
            owed = self.by_column(self.makes & balance[row]) - self.by_column(
                self.uses & found[row]
            )
            left = self.makes & (spare & (owed == 1))[column]
            if not (newly := outflows & ~found & self.rows_of(left)).any():
                return found
            found |= newly
