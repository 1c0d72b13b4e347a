"""Reductions over numbered groups, such as the entries of each row of a sparse matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .tolerances import ROUNDING
from .types import Floats, Indices, Mask

SEVERAL = -2
"""The label of a group whose members disagree."""


def entry_rows(matrix: sparse.csr_matrix) -> Indices:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def row_sums(matrix: sparse.csr_matrix, per_entry: Any) -> Floats:
    return total(entry_rows(matrix), per_entry, matrix.shape[0])


def total(group: Indices, values: Any, size: int) -> Floats:
    return np.bincount(group, values, minlength=size).astype(float, copy=False)


def marked(positions: Any, size: int) -> Mask:
    mask = np.zeros(size, dtype=bool)
    mask[positions] = True
    return mask


def least(group: Indices, values: Any, size: int, empty: float = np.inf) -> Floats:
    result = np.full(size, empty)
    np.minimum.at(result, group, values.astype(float, copy=False))
    return result


def greatest(group: Indices, values: Any, size: int, empty: float = -np.inf) -> Floats:
    return -least(group, -values.astype(float, copy=False), size, -empty)


def common(group: Indices, label: Any, size: int) -> Indices:
    """The label that a whole group has: -1 if the group is empty, SEVERAL if it has no one."""
    one = np.full(size, -1)
    one[group] = label
    one[group[label != one[group]]] = SEVERAL
    return one


def membership(label: Indices, count: int) -> sparse.csr_matrix:
    """A row for each label, with a 1 for each of its members."""
    size = len(label)
    return sparse.csr_matrix((np.ones(size), (label, np.arange(size))), shape=(count, size))


def with_data(matrix: sparse.csr_matrix, data: Any) -> sparse.csr_matrix:
    """The same pattern with other entries, less those that are zero."""
    result = sparse.csr_matrix((data, matrix.indices, matrix.indptr), matrix.shape, float, True)
    result.eliminate_zeros()
    return result


def power_of_two(size: Any) -> Floats:
    """The nearest, since scaling by one loses no digit; 1 for zero or infinity."""
    return np.exp2(np.round(np.log2(np.where((size > 0) & (size < np.inf), size, 1.0))))


def proportional_rows(matrix: sparse.csr_matrix) -> tuple[Indices, Floats]:
    """For each row, the first row that it is a multiple of (itself, if none), and the multiple."""
    matrix = matrix.sorted_indices()
    height, count, rows = matrix.shape[0], np.diff(matrix.indptr), entry_rows(matrix)
    lead = np.where(count > 0, np.append(matrix.data, 1.0)[matrix.indptr[:-1]], 1.0)
    unit = matrix.data / lead[rows]
    # Equal rows have equal sums under random weights, and those that do are then compared.
    weight = np.random.default_rng(0).uniform(1, 2, matrix.shape[1])[matrix.indices]
    key = total(rows, weight * (4 + np.arctan(unit.astype(np.float32))), height)
    _, first, group = np.unique(key + 1j * count, return_index=True, return_inverse=True)
    twin = first[group]
    other = np.arange(matrix.nnz) - matrix.indptr[rows] + matrix.indptr[twin[rows]]
    differs = matrix.indices != matrix.indices[other]
    differs |= np.abs(unit - unit[other]) > ROUNDING * np.abs(unit)
    twin = np.where(marked(rows[differs], height) | (count == 0), np.arange(height), twin)
    return twin, lead / lead[twin]
