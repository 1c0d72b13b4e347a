"""Reductions that find what a down or closed site switches off, and what then falls apart."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .bounds import bounds_by_equalities
from .groups import entry_rows, marked
from .program import Program, SecondStage, activity_range, mentions
from .types import Floats, Indices, Mask


def forced_to_zero(program: Program, usable_rows: Mask | None = None) -> Mask:
    """Mark the columns that must be zero because a row of like-signed terms leaves no room."""
    matrix, height = program.matrix, len(program.row_lower)
    zero = (program.lower == 0) & (program.upper == 0)
    no_room = (program.row_upper == 0) | (program.row_lower == 0)
    rows = entry_rows(matrix)
    entries = np.flatnonzero((no_room if usable_rows is None else no_room & usable_rows)[rows])
    rows, columns, rising = rows[entries], matrix.indices[entries], matrix.data[entries] > 0
    signed = program.lower[columns] != 0
    while len(entries):
        free = ~zero[columns]
        can_fall = marked(rows[free & (signed | ~rising)], height)
        can_rise = marked(rows[free & (signed | rising)], height)
        shut = ((program.row_upper == 0) & ~can_fall) | ((program.row_lower == 0) & ~can_rise)
        newly = columns[shut[rows] & free]
        if len(newly) == 0:
            break
        zero[newly] = True
    return zero


def stopped_by(stage: SecondStage, low: Floats, high: Floats, groups: Mask) -> sparse.csr_matrix:
    """Groups by operating columns: those that stop when a group of first-stage columns is zero.

    This is `forced_to_zero` for all groups at once. Each row of `groups` marks one group.
    """
    program, link = stage.program, stage.link
    matrix, signed = program.matrix, program.lower[program.matrix.indices] != 0
    members = sparse.csr_matrix(groups, dtype=float)

    def pattern(of: sparse.csr_matrix, kept: Mask) -> sparse.csr_matrix:
        result = sparse.csr_matrix((kept * 1.0, of.indices, of.indptr), of.shape, copy=True)
        result.eliminate_zeros()
        return result

    sides = []
    for sign, limit in ((1.0, program.row_upper), (-1.0, program.row_lower)):
        # A row stops its columns once every term that could make room in it is zero.
        usable, usable_link = (limit == 0)[entry_rows(matrix)], (limit == 0)[entry_rows(link)]
        makes_room = signed | (sign * matrix.data < 0)
        link_room = np.where(sign * link.data < 0, high[link.indices], -low[link.indices]) > 0
        room, room_link = (
            pattern(matrix, usable & makes_room),
            pattern(link, usable_link & link_room),
        )
        needed = np.diff(room.indptr) + np.diff(room_link.indptr)
        sides.append((members @ room_link.T, room.T, needed, pattern(matrix, usable & ~makes_room)))

    stopped = sparse.csr_matrix((len(groups), len(program.cost)))
    while True:
        found = stopped
        for gone_from_link, room, needed, stops in sides:
            gone = sparse.csr_matrix(gone_from_link + stopped @ room)
            found = found + pattern(gone, gone.data == needed[gone.indices]) @ stops
        if found.nnz == stopped.nnz:
            return stopped
        stopped = pattern(found, found.data > 0)


def without_slack_rows(stage: SecondStage) -> SecondStage:
    """Drop unlinked rows that bounds and the equalities already satisfy."""
    program = stage.program
    equality, everything = stage.unlinked & program.equality, np.arange(len(program.cost))
    least, most = activity_range(program.matrix, *bounds_by_equalities(stage))
    slack = stage.unlinked & ~equality & (least >= program.row_lower) & (most <= program.row_upper)
    return stage.take(np.flatnonzero(~slack), everything)


def switched_on(
    stage: SecondStage, low: Floats, high: Floats
) -> tuple[SecondStage, Indices, Indices]:
    """The part of `stage` that some first stage between `low` and `high` can use.

    Also returns the positions of the rows and of the columns that are kept.
    """
    program = stage.program
    least, most = activity_range(stage.link, low, high)
    widened = replace(
        program, row_lower=program.row_lower - most, row_upper=program.row_upper - least
    )
    kept = ~forced_to_zero(widened)
    occupied = np.diff(program.matrix.indptr) > 0 if kept.all() else mentions(program.matrix, kept)
    needed = occupied | (least < program.row_lower) | (most > program.row_upper)
    rows, columns = np.flatnonzero(needed), np.flatnonzero(kept)
    return stage if needed.all() and kept.all() else stage.take(rows, columns), rows, columns


def block_labels(matrix: sparse.csr_matrix) -> tuple[int, Indices, Indices]:
    """How many blocks share no row or column, and the block of each row and of each column."""
    height, width = matrix.shape
    pointers = np.append(matrix.indptr, np.full(width, matrix.nnz))
    graph = sparse.csr_matrix(
        (np.ones(matrix.nnz), matrix.indices + height, pointers), shape=(height + width,) * 2
    )
    count, label = connected_components(graph, directed=False)
    return count, label[:height].astype(int), label[height:].astype(int)
