"""The array forms of a linear model. Everything here is minimised."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .groups import entry_rows, row_sums, total, with_data
from .tolerances import FEASIBILITY, NOISE
from .types import Floats, Indices, Mask


@dataclass(frozen=True)
class Program:
    """Minimise `offset + cost @ x` with `row_lower <= matrix @ x <= row_upper`, within bounds.

    The first four fields have a value for each column. The matrix stores no zeros.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Mask
    matrix: sparse.csr_matrix
    row_lower: Floats
    row_upper: Floats
    offset: float = 0.0

    @property
    def binary(self) -> Mask:
        return self.integer & (self.lower >= 0) & (self.upper <= 1)

    @property
    def equality(self) -> Mask:
        return self.row_lower == self.row_upper

    @property
    def asking(self) -> Mask:
        """The rows that doing nothing leaves unmet."""
        return (self.row_lower > 0) | (self.row_upper < 0)

    @property
    def level(self) -> Floats:
        """The right-hand side of each equality or one-sided row."""
        return np.where(np.isfinite(self.row_lower), self.row_lower, self.row_upper)

    def resists(self, direction: float) -> Mask:
        """The stored entries whose row can break when their column rises (1) or falls (-1)."""
        rows, rising = entry_rows(self.matrix), direction * self.matrix.data > 0
        return np.where(
            rising, np.isfinite(self.row_upper)[rows], np.isfinite(self.row_lower)[rows]
        )

    def take(self, rows: Indices, columns: Indices) -> Program:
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

    def in_rows(self, rows: Indices | Mask) -> Program:
        lower, upper = self.row_lower[rows], self.row_upper[rows]
        return replace(self, matrix=self.matrix[rows], row_lower=lower, row_upper=upper)

    def shifted(self, activity: Floats) -> Program:
        """With a constant added to each row."""
        return replace(
            self, row_lower=self.row_lower - activity, row_upper=self.row_upper - activity
        )

    def scaled(self, divisor: Floats, unit: Floats | None = None) -> Program:
        """Each row over its divisor, which may be negative, and each column counted in `unit`s."""
        unit = np.ones(len(self.cost)) if unit is None else unit
        matrix = self.matrix
        ends = self.row_lower / divisor, self.row_upper / divisor
        return Program(
            self.cost * unit,
            self.lower / unit,
            self.upper / unit,
            self.integer,
            with_data(matrix, matrix.data / divisor[entry_rows(matrix)] * unit[matrix.indices]),
            np.where(divisor > 0, *ends) + 0.0,
            np.where(divisor < 0, *ends) + 0.0,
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

    def with_columns(
        self, cost: Floats, lower: Any, upper: Any, matrix: Any = None, integer: Any = False
    ) -> Program:
        count = len(cost)
        if matrix is None:
            matrix = sparse.csr_matrix((len(self.row_lower), count))
        return replace(
            self,
            cost=np.append(self.cost, cost),
            lower=np.append(self.lower, np.broadcast_to(lower, count)),
            upper=np.append(self.upper, np.broadcast_to(upper, count)),
            integer=np.append(self.integer, np.broadcast_to(integer, count)),
            matrix=sparse.hstack([self.matrix, matrix], format="csr"),
        )

    def relaxed(self) -> Program:
        return replace(self, integer=np.zeros_like(self.integer))

    def violated_rows(self, x: Floats, tolerance: float = FEASIBILITY, size: Any = 1.0) -> Indices:
        """A row may be off by `tolerance` of its terms, or of `size` if that is more."""
        activity = self.matrix @ x
        slack = tolerance * np.maximum(size, abs(self.matrix) @ np.abs(x))
        return np.flatnonzero(
            (activity < self.row_lower - slack) | (activity > self.row_upper + slack)
        )

    def admits(self, x: Floats) -> bool:
        within = np.all((x >= self.lower - FEASIBILITY) & (x <= self.upper + FEASIBILITY))
        return bool(within) and (not len(self.row_lower) or not len(self.violated_rows(x)))

    def rounded(self, x: Floats) -> Floats:
        """Whole where it must be, and within the bounds, in whatever units."""
        return np.clip(np.where(self.integer, np.round(x), x), self.lower, self.upper) + 0.0

    def snap(self, x: Floats) -> Floats:
        """A solver's point in a scaled program, without its rounding noise."""
        return self.rounded(np.where(np.abs(x) < NOISE, 0.0, x))


@dataclass(frozen=True)
class SecondStage:
    """The operating problem: `program`, with `link @ x` added to its rows.

    `x` is the first stage with the variables of down sites at zero.
    """

    program: Program
    link: sparse.csr_matrix
    """Operating rows by first-stage columns."""

    @property
    def unlinked(self) -> Mask:
        return np.diff(self.link.indptr) == 0

    @property
    def loosening(self) -> Mask:
        """The entries of `link` that only make room in their row as their column grows."""
        rows, program = entry_rows(self.link), self.program
        return np.isinf(
            np.where(self.link.data < 0, program.row_lower[rows], program.row_upper[rows])
        )

    def at(self, x: Floats) -> Program:
        return self.program.shifted(self.link @ x)

    def widened(self, low: Floats, high: Floats) -> Program:
        """A relaxation that admits every plan of every first stage between `low` and `high`."""
        least, most = activity_range(self.link, low, high)
        program = self.program
        return replace(
            program, row_lower=program.row_lower - most, row_upper=program.row_upper - least
        )

    def take(self, rows: Indices, columns: Indices) -> SecondStage:
        return SecondStage(self.program.take(rows, columns), self.link[rows])

    def scaled(self, divisor: Floats, unit: Floats | None = None) -> SecondStage:
        link = with_data(self.link, self.link.data / divisor[entry_rows(self.link)])
        return SecondStage(self.program.scaled(divisor, unit), link)

    def with_rows(self, matrix: Any, link: Any, lower: Any, upper: Any) -> SecondStage:
        return SecondStage(
            self.program.with_rows(matrix, lower, upper),
            sparse.vstack([self.link, link], format="csr"),
        )

    def joined(self, first: Program) -> Program:
        """One program with nothing down: the first stage's columns and rows, then these."""
        both = extensive(first, [self], [np.ones(len(first.cost), dtype=bool)])
        return replace(both, cost=np.append(first.cost, self.program.cost))


def extensive(first: Program, stages: Sequence[SecondStage], alive: Sequence[Mask]) -> Program:
    """The first stage beside one unpriced second stage for each scenario.

    Each entry of `alive` marks the first-stage columns that count in that scenario.
    """
    programs = [first, *(stage.program for stage in stages)]
    links = [
        stage.link @ sparse.diags(1.0 * mask) for stage, mask in zip(stages, alive, strict=True)
    ]
    operating = sparse.block_diag([program.matrix for program in programs[1:]])
    matrix = sparse.bmat([[first.matrix, None], [sparse.vstack(links), operating]], format="csr")
    matrix.eliminate_zeros()

    def stacked(name: str) -> Any:
        return np.concatenate([getattr(program, name) for program in programs])

    return Program(
        np.append(first.cost, np.zeros(operating.shape[1])),
        stacked("lower"),
        stacked("upper"),
        stacked("integer"),
        matrix,
        stacked("row_lower"),
        stacked("row_upper"),
        first.offset,
    )


def term_range(matrix: sparse.csr_matrix, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value of each stored entry times its column, over a box."""
    at_lower, at_upper = matrix.data * lower[matrix.indices], matrix.data * upper[matrix.indices]
    return np.minimum(at_lower, at_upper), np.maximum(at_lower, at_upper)


def activity_range(
    matrix: sparse.csr_matrix, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """The least and the greatest value of each row over a box."""
    rows, (least, most) = entry_rows(matrix), term_range(matrix, lower, upper)
    return total(rows, least, matrix.shape[0]), total(rows, most, matrix.shape[0])


def mentions(matrix: sparse.csr_matrix, columns: Mask) -> Mask:
    """The rows that have an entry in one of these columns."""
    return row_sums(matrix, columns[matrix.indices]) > 0
