"""A model as it was read, before it is split into stages."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays.groups import common, entry_rows
from ..arrays.program import Program
from ..arrays.types import Floats, Indices, Mask


@dataclass(frozen=True)
class Whole:
    """Every row and column. The columns of `open` and `first_stage` come first."""

    program: Program
    """Fixed variables are columns whose bounds meet."""
    site_of: Indices
    """Of each column: the site that it fails with, or -1."""
    declared: Mask
    """The columns of `open` and `first_stage`."""
    pinned: Mask
    """The columns of `operating`."""
    low: Floats
    high: Floats
    """With `low`: each column's range, which for a declared one takes in zero and being unfixed."""
    penalised: Mask
    """The rows that may go unmet."""
    indicator: Mask
    """The columns that are the indicator of a Disjunct."""

    @cached_property
    def fixed(self) -> Mask:
        return ~self.declared & (self.program.lower == self.program.upper)

    def site_of_rows(self, program: Program) -> Indices:
        """The one site whose columns each row has: -1 for none, or SEVERAL."""
        matrix = program.matrix
        site = self.site_of[matrix.indices]
        return common(entry_rows(matrix)[site >= 0], site[site >= 0], matrix.shape[0])

    @cached_property
    def tightening(self) -> Mask:
        """The stored entries by which a site that is up leaves less room in an unpenalised row."""
        program, matrix = self.program, self.program.matrix
        entries = np.flatnonzero(self.site_of[matrix.indices] >= 0)
        rows = np.searchsorted(matrix.indptr, entries, "right") - 1
        limit = np.where(matrix.data[entries] < 0, program.row_lower[rows], program.row_upper[rows])
        result = np.zeros(matrix.nnz, dtype=bool)
        result[entries] = np.isfinite(limit) & ~self.penalised[rows]
        return result
