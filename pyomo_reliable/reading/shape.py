"""A second stage in a normal form, with the facts that every recogniser asks about."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..arrays.presolve import switched_on
from ..arrays.program import Array, SecondStage, activity_range, entry_rows, row_sums

ROUNDING = 1e-12


class Mismatch(Exception):
    """Why a structure does not fit, and the row or column of the `Shape` to blame."""

    def __init__(self, reason: str, row: int | None = None, column: int | None = None) -> None:
        super().__init__(reason)
        self.reason, self.row, self.column = reason, row, column


def refuse_rows(wrong: Array, reason: str, fault: type[Mismatch] = Mismatch) -> None:
    if wrong.any():
        raise fault(reason, row=int(wrong.argmax()))


def least(group: Array, values: Array, size: int, empty: float = np.inf) -> Array:
    result = np.full(size, empty)
    np.minimum.at(result, group, values.astype(float, copy=False))
    return result


def greatest(group: Array, values: Array, size: int, empty: float = -np.inf) -> Array:
    return -least(group, -values.astype(float, copy=False), size, -empty)


def common(group: Array, label: Array, size: int, empty: int = -1) -> tuple[Array, Array]:
    """A label from each group, and whether the whole group has it."""
    one = np.full(size, empty)
    one[group] = label
    return one, np.bincount(group, label != one[group], minlength=size) == 0


class Shape:
    """Without columns that are always zero or rows that always hold; rows are made positive."""

    def __init__(
        self, stage: SecondStage, site_of: Array, low: Array, high: Array, whole: Array
    ) -> None:
        """`whole` marks the first-stage columns that are integer."""
        self.site_of, self._full_width = site_of, len(stage.program.cost)
        stage, self.kept_rows, self.kept_columns = switched_on(stage, low, high)
        program = stage.program
        self.width, height = len(program.cost), len(program.row_lower)
        self.cost, self.integer = program.cost, program.integer
        self.column_lower, self.column_upper = program.lower, program.upper

        matrix = program.matrix
        self.row, self.column = entry_rows(matrix), matrix.indices
        self.count = np.diff(matrix.indptr)
        negative = row_sums(matrix, matrix.data < 0)
        self.mixed = (negative > 0) & (negative < self.count)
        sign = np.where((negative > 0) & ~self.mixed, -1.0, 1.0)
        self.factor = matrix.data * sign[self.row]
        self.matrix = sparse.csr_matrix((self.factor, self.column, matrix.indptr), matrix.shape)
        self.lower = np.where(sign > 0, program.row_lower, -program.row_upper)
        self.upper = np.where(sign > 0, program.row_upper, -program.row_lower)

        link = stage.link.copy()
        link_row = entry_rows(link)
        link.data *= sign[link_row]
        self.link_count = np.diff(link.indptr)
        self.unlinked = self.link_count == 0
        self.link_least = least(link_row, link.data, height)
        self.link_most = greatest(link_row, link.data, height)
        self.link_lowest = activity_range(link, low, high)[0]
        """The link's lowest value, under which a lower limit means nothing."""
        self.link_integer = row_sums(link, ~(whole & (low == 0))[link.indices]) == 0
        site, same = common(link_row, site_of[link.indices], height)
        self.link_site = np.where(same, site, -2)
        """The site of a row's first-stage terms: -1 if none fails, -2 if there are several."""
        self.switch = (self.link_site >= 0) & (self.upper == 0) & (self.link_most < 0) & ~self.mixed
        """Rows that hold their columns at zero while one site is closed or down."""

        linked = np.flatnonzero(np.bincount(link.indices, minlength=len(site_of)))
        self.links_without_site = bool((site_of[linked] < 0).any())
        linked = linked[site_of[linked] >= 0]
        self.gate = np.zeros(site_of.max() + 1, dtype=int)
        """The first-stage column that switches each site, if `plain_sites`."""
        self.gate[site_of[linked]] = linked
        binary = whole & (low == 0) & (high <= 1)
        self.plain_sites = len(set(site_of[linked])) == len(linked) and bool(binary[linked].all())

        switched = self.switch[self.row]
        self.site, self._has_one_site = common(
            self.column[switched], self.link_site[self.row[switched]], self.width
        )
        self.row_site, self.one_site = common(self.row, self.site[self.column], height)

    def check_columns(self) -> None:
        self.refuse_columns(self.column_lower != 0, "does not start at zero")
        self.refuse_columns(~self._has_one_site, "needs several sites at once")

    def per_row(self, per_column: Array) -> Array:
        return np.bincount(self.row, per_column[self.column], minlength=len(self.count))

    def per_column(self, per_row: Array) -> Array:
        return np.bincount(self.column, per_row[self.row], minlength=self.width)

    def spread(self, per_column: Array) -> Array:
        """Back over all the columns of the stage."""
        full = np.zeros(self._full_width)
        full[self.kept_columns] = per_column
        return full

    def refuse_columns(self, wrong: Array, reason: str, fault: type[Mismatch] = Mismatch) -> None:
        if wrong.any():
            column = int(wrong.argmax())
            rows = self.row[self.column == column]
            raise fault(reason, int(rows[-1]) if len(rows) else None, column)
