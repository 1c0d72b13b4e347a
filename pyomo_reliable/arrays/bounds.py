"""What the rows imply about the range of each column."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from .groups import entry_rows, greatest, least, total
from .program import Program, SecondStage, term_range
from .tolerances import FEASIBILITY, ROUNDING
from .types import Floats, Indices, Mask

_PASSES = 4  # each carries a bound through one more echelon


def others_range(matrix: sparse.csr_matrix, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """For each stored entry, the least and the greatest value of the rest of its row."""
    rows, (low, high) = entry_rows(matrix), term_range(matrix, lower, upper)
    return -_most_without(rows, -low, matrix.shape[0]), _most_without(rows, high, matrix.shape[0])


def _most_without(rows: Indices, terms: Floats, height: int) -> Floats:
    endless = np.isinf(terms)
    terms = np.where(endless, 0.0, terms)
    # Taking a huge term from its row's sum would lose the small ones, so it is summed apart.
    size = np.abs(terms)
    huge = size > 0.75 * total(rows, size, height)[rows]
    small_sum, huge_sum = total(rows, terms * ~huge, height), total(rows, terms * huge, height)
    rest = np.where(huge, small_sum[rows], small_sum[rows] - terms + huge_sum[rows])
    return np.where(total(rows, endless, height)[rows] > endless, np.inf, rest)


def bounds_by_entry(program: Program) -> tuple[Floats, Floats]:
    """The bounds that each stored entry's row puts on its column."""
    matrix, rows = program.matrix, entry_rows(program.matrix)
    rest_low, rest_high = others_range(matrix, program.lower, program.upper)
    ends = (
        (program.row_lower[rows] - rest_high) / matrix.data,
        (program.row_upper[rows] - rest_low) / matrix.data,
    )
    return np.where(matrix.data > 0, *ends), np.where(matrix.data < 0, *ends)


def implied_bounds(program: Program, passes: int = _PASSES) -> tuple[Floats, Floats]:
    """Bounds that every solution meets, by carrying the columns' own through the rows."""
    columns, width = program.matrix.indices, len(program.cost)
    lower, upper = program.lower, program.upper
    for _ in range(passes):
        low, high = bounds_by_entry(replace(program, lower=lower, upper=upper))
        low, high = greatest(columns, low, width), least(columns, high, width)
        low = np.where(program.integer, np.ceil(low - FEASIBILITY), low) + 0.0
        high = np.where(program.integer, np.floor(high + FEASIBILITY), high)
        rises, falls = exceeds(low, lower), exceeds(upper, high)
        if not (rises.any() or falls.any()):
            break
        # Bounds that would cross belong to a program with no solution; any others hold for it too.
        lower = np.where(rises, np.minimum(low, upper), lower)
        upper = np.where(falls, np.maximum(high, lower), upper)
    return lower, upper


def bounds_by_equalities(stage: SecondStage) -> tuple[Floats, Floats]:
    """Those that the demands and balances imply: rows that no rewrite drops or loosens."""
    program = stage.program
    equalities = np.flatnonzero(stage.unlinked & program.equality)
    return implied_bounds(program.take(equalities, np.arange(len(program.cost))))


def exceeds(value: Floats, limit: Floats | float) -> Mask:
    """Greater by more than rounding. Either side may be infinite."""
    return value * (1 - ROUNDING * np.sign(value)) > limit
