"""Reductions that find what a down or closed site switches off, and what then falls apart."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .program import Array, Program, SecondStage, activity_range, entry_rows, row_sums


def forced_to_zero(program: Program, usable_rows: Array | None = None) -> Array:
    """Mark the columns that must be zero because a row of like-signed terms leaves no room."""
    matrix, rows = program.matrix, entry_rows(program.matrix)
    zero = (program.lower == 0) & (program.upper == 0)
    usable = np.ones(matrix.shape[0], dtype=bool) if usable_rows is None else usable_rows
    signed = program.lower[matrix.indices] != 0
    while True:
        free = ~zero[matrix.indices]
        can_fall = row_sums(matrix, free & (signed | (matrix.data < 0))) > 0
        can_rise = row_sums(matrix, free & (signed | (matrix.data > 0))) > 0
        shut = ((program.row_upper == 0) & ~can_fall) | ((program.row_lower == 0) & ~can_rise)
        newly = matrix.indices[(shut & usable)[rows] & free]
        if len(newly) == 0:
            return zero
        zero[newly] = True


def implied_upper(program: Program) -> Array:
    """Upper bounds on columns, tightened by rows whose terms are all non-negative."""
    matrix, rows = program.matrix, entry_rows(program.matrix)
    upper = program.upper.copy()
    nonnegative = program.lower[matrix.indices] >= 0
    for sign, limit in ((1.0, program.row_upper), (-1.0, -program.row_lower)):
        packing = row_sums(matrix, ~(nonnegative & (sign * matrix.data > 0))) == 0
        entries = packing[rows]
        np.minimum.at(
            upper, matrix.indices[entries], limit[rows[entries]] / (sign * matrix.data[entries])
        )
    return upper


def without_slack_rows(stage: SecondStage) -> SecondStage:
    """Drop unlinked rows that bounds and the equalities already satisfy."""
    program = stage.program
    unlinked = np.diff(stage.link.indptr) == 0
    equality = unlinked & (program.row_lower == program.row_upper)
    everything = np.arange(len(program.cost))
    upper = implied_upper(program.take(np.flatnonzero(equality), everything))
    least, most = activity_range(program.matrix, program.lower, np.maximum(upper, program.lower))
    slack = unlinked & ~equality & (least >= program.row_lower) & (most <= program.row_upper)
    return stage.take(np.flatnonzero(~slack), everything)


def switched_on(stage: SecondStage, low: Array, high: Array) -> tuple[SecondStage, Array, Array]:
    """The part of `stage` that some first stage between `low` and `high` can use.

    Also returns the positions of the rows and of the columns that are kept.
    """
    program = stage.program
    least, most = activity_range(stage.link, low, high)
    kept = ~forced_to_zero(stage.widened(low, high))
    occupied = row_sums(program.matrix, kept[program.matrix.indices]) > 0
    needed = occupied | (least < program.row_lower) | (most > program.row_upper)
    rows, columns = np.flatnonzero(needed), np.flatnonzero(kept)
    return stage if needed.all() and kept.all() else stage.take(rows, columns), rows, columns


def block_labels(matrix: sparse.csr_matrix) -> tuple[int, Array, Array]:
    """How many blocks share no row or column, and the block of each row and of each column."""
    height, width = matrix.shape
    pointers = np.append(matrix.indptr, np.full(width, matrix.nnz))
    graph = sparse.csr_matrix(
        (np.ones(matrix.nnz), matrix.indices + height, pointers), shape=(height + width,) * 2
    )
    count, label = connected_components(graph, directed=False)
    return count, label[:height].astype(int), label[height:].astype(int)
