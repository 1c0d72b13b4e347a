"""Costly yes-or-no variables that switch flows. Nothing in the rows says when those are decided."""

from __future__ import annotations

import numpy as np

from ..arrays.groups import common, entry_rows, marked, total
from ..arrays.program import SecondStage
from ..arrays.types import Floats, Mask


def costly_switches(stage: SecondStage, price: Floats) -> Mask:
    """Leaves out what plainly operates: a choice of source, or a lane from a site to a customer."""
    program, matrix = stage.program, stage.program.matrix
    costly = program.integer & (price > 0)
    if not costly.any():
        return costly
    rows, columns, (height, width) = entry_rows(matrix), matrix.indices, matrix.shape
    use = matrix.data * np.where(np.isinf(program.row_lower), 1.0, -1.0)[rows]
    limits = np.isinf(program.row_lower) != np.isinf(program.row_upper)
    makes_room = costly[columns] & limits[rows] & ~program.asking[rows] & (use < 0)
    switched = marked(rows[makes_room], height)[rows] & (use > 0)

    serving = program.asking[rows]
    customer = common(columns[serving], rows[serving], width)
    from_a_site = marked(columns[~stage.unlinked[rows]], width)
    lane = common(rows[switched], np.where(from_a_site, customer, -1)[columns[switched]], height)
    works = total(rows, switched, height) > 0
    return marked(columns[makes_room & (works & (lane < 0))[rows]], width) & (customer == -1)
