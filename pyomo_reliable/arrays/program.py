"""The array forms of a linear model. Everything here is minimised."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[Any]

FEASIBILITY_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Program:
    """Minimise `offset + cost @ x` with `row_lower <= matrix @ x <= row_upper`, within bounds."""

    cost: Array
    lower: Array
    upper: Array
    integer: Array
    matrix: sparse.csr_matrix
    row_lower: Array
    row_upper: Array
    offset: float = 0.0

    @property
    def binary(self) -> Array:
        return self.integer & (self.lower >= 0) & (self.upper <= 1)

    def take(self, rows: Array, columns: Array) -> Program:
        """The program in these rows and columns, with the other columns at zero."""
        return Program(
            self.cost[columns],
            self.lower[columns],
            self.upper[columns],
            self.integer[columns],
            self.matrix[rows][:, columns],
            self.row_lower[rows],
            self.row_upper[rows],
            self.offset,
        )

    def with_rows(self, matrix: Any, lower: Any, upper: Any) -> Program:
        matrix = sparse.csr_matrix(matrix)
        count = matrix.shape[0]
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], format="csr"),
            row_lower=np.append(self.row_lower, np.broadcast_to(lower, count)),
            row_upper=np.append(self.row_upper, np.broadcast_to(upper, count)),
        )

    def with_columns(self, cost: Array, lower: Any, upper: Any, matrix: Any = None) -> Program:
        """Add continuous columns."""
        count = len(cost)
        if matrix is None:
            matrix = sparse.csr_matrix((len(self.row_lower), count))
        return replace(
            self,
            cost=np.append(self.cost, cost),
            lower=np.append(self.lower, np.broadcast_to(lower, count)),
            upper=np.append(self.upper, np.broadcast_to(upper, count)),
            integer=np.append(self.integer, np.zeros(count, dtype=bool)),
            matrix=sparse.hstack([self.matrix, matrix], format="csr"),
        )

    def relaxed(self) -> Program:
        return replace(self, integer=np.zeros_like(self.integer))

    def violated_rows(self, x: Array, tolerance: float = FEASIBILITY_TOLERANCE) -> Array:
        activity = self.matrix @ x
        slack = tolerance * np.maximum(1.0, np.abs(activity))
        return np.flatnonzero(
            (activity < self.row_lower - slack) | (activity > self.row_upper + slack)
        )

    def admits(self, x: Array) -> bool:
        slack = FEASIBILITY_TOLERANCE
        within = np.all((x >= self.lower - slack) & (x <= self.upper + slack))
        return bool(within) and len(self.violated_rows(x)) == 0

    def snap(self, x: Array) -> Array:
        """A solver's point without its rounding noise."""
        x = np.where(self.integer, np.round(x), np.where(np.abs(x) < 1e-9, 0.0, x))
        return np.clip(x, self.lower, self.upper) + 0.0


@dataclass(frozen=True)
class SecondStage:
    """The operating problem: `program`, with `link @ x` added to its rows.

    `x` is the first stage with the variables of down sites at zero.
    """

    program: Program
    link: sparse.csr_matrix

    def at(self, x: Array) -> Program:
        shift = self.link @ x
        program = self.program
        return replace(
            program, row_lower=program.row_lower - shift, row_upper=program.row_upper - shift
        )

    def widened(self, low: Array, high: Array) -> Program:
        """A relaxation that admits every plan of every first stage between `low` and `high`."""
        least, most = activity_range(self.link, low, high)
        program = self.program
        return replace(
            program, row_lower=program.row_lower - most, row_upper=program.row_upper - least
        )

    def take(self, rows: Array, columns: Array) -> SecondStage:
        return SecondStage(self.program.take(rows, columns), self.link[rows])


def extensive(first: Program, second: SecondStage, alive: Sequence[Array]) -> Program:
    """The first stage beside one unpriced copy of the second per scenario.

    Each entry of `alive` marks the first-stage columns that count in that scenario.
    """
    program, copies = second.program, len(alive)
    links = [second.link @ sparse.diags(mask.astype(float)) for mask in alive]
    matrix = sparse.bmat(
        [
            [first.matrix, None],
            [sparse.vstack(links), sparse.kron(sparse.identity(copies), program.matrix)],
        ],
        format="csr",
    )
    matrix.eliminate_zeros()

    def stacked(name: str) -> Array:
        return np.append(getattr(first, name), np.tile(getattr(program, name), copies))

    return Program(
        np.append(first.cost, np.zeros(copies * len(program.cost))),
        stacked("lower"),
        stacked("upper"),
        stacked("integer"),
        matrix,
        stacked("row_lower"),
        stacked("row_upper"),
        first.offset,
    )


def entry_rows(matrix: sparse.csr_matrix) -> Array:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def row_sums(matrix: sparse.csr_matrix, per_entry: Array) -> Array:
    return np.bincount(entry_rows(matrix), per_entry, minlength=matrix.shape[0]).astype(float)


def activity_range(matrix: sparse.csr_matrix, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The least and the greatest value of each row over a box. No entry may be a stored zero."""
    at_lower, at_upper = matrix.data * lower[matrix.indices], matrix.data * upper[matrix.indices]
    return (
        row_sums(matrix, np.minimum(at_lower, at_upper)),
        row_sums(matrix, np.maximum(at_lower, at_upper)),
    )
