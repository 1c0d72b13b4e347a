"""Putting the rest of an equality row in place of one of its columns."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .groups import entry_rows, marked, with_data
from .program import Program
from .tolerances import ROUNDING
from .types import Floats, Indices


@dataclass(frozen=True)
class Definitions:
    """`x[columns] = constant + terms @ x`. No defined column is a term of another."""

    columns: Indices
    rows: Indices
    """The row that defines each: an equality, or a limit that is sure to be tight."""
    constant: Floats
    terms: sparse.csr_matrix

    @classmethod
    def of(cls, program: Program, rows: Indices, columns: Indices) -> Definitions:
        matrix = program.matrix[rows]
        row = entry_rows(matrix)
        own = matrix.indices == columns[row]
        pivot = matrix.data[own]
        terms = with_data(matrix, np.where(own, 0.0, -matrix.data / pivot[row]))
        return cls(columns, rows, program.level[rows] / pivot + 0.0, terms)

    def substituted(self, program: Program) -> Program:
        """The defined columns stay, in no row and at no cost. Each defining row is left empty."""
        matrix, defined = program.matrix, marked(self.columns, len(program.cost))
        uses = matrix[:, self.columns]
        rest = with_data(matrix, matrix.data * ~defined[matrix.indices])
        price = program.cost[self.columns]
        cost = _cancelled(program.cost * ~defined, self.terms.T @ price)
        shift = uses @ self.constant
        return replace(
            program,
            cost=cost,
            matrix=_sum_cancelled(rest, uses @ self.terms),
            row_lower=_cancelled(program.row_lower, -shift),
            row_upper=_cancelled(program.row_upper, -shift),
            offset=program.offset + float(price @ self.constant),
        )


def independent(matrix: sparse.csr_matrix, entries: Indices) -> tuple[Indices, Indices]:
    """Rows and columns of some pivots, none of whose columns is in another's row. The first win."""
    all_rows, all_columns = entry_rows(matrix), matrix.indices
    for label in (all_rows, all_columns):
        entries = entries[np.sort(np.unique(label[entries], return_index=True)[1])]
    rows, columns = all_rows[entries], all_columns[entries]
    of_row, of_column = (np.full(size, -1) for size in matrix.shape)
    of_row[rows] = of_column[columns] = np.arange(len(entries))
    one, other = of_row[all_rows], of_column[all_columns]
    clash = (one >= 0) & (other >= 0) & (one != other)
    kept = ~marked(np.maximum(one, other)[clash], len(entries))
    return rows[kept], columns[kept].astype(np.intp)


def _cancelled(first: Floats, second: Floats) -> Floats:
    """A sum, in which terms that cancel leave exactly zero."""
    both = first + second
    return np.where(np.abs(both) < ROUNDING * np.abs(second), 0.0, both)


def _sum_cancelled(first: sparse.csr_matrix, second: sparse.csr_matrix) -> sparse.csr_matrix:
    both = sparse.csr_matrix(first + second)
    both = sparse.csr_matrix(both.multiply(abs(both) > ROUNDING * abs(second)))
    both.eliminate_zeros()
    both.sort_indices()
    return both
