"""A site that meets a demand just by being up gets a free arc to it.

That is the `y[j, j]` form of p-median, and set covering.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...arrays.bounds import exceeds
from ...arrays.groups import marked, total, with_data
from ...arrays.two_stage import TwoStage
from ...arrays.types import Floats
from .step import Step


def own_node(form: TwoStage) -> Step | None:
    program, link, link_row = form.program, form.second.link, form.link_row
    height, width = program.matrix.shape
    own = (program.row_lower > 0) & ~form.second.unlinked & ~form.signs[1]
    if not own.any():
        return None
    demand = program.row_lower[link_row]
    suffices = form.binary[link.indices] & ~exceeds(demand, link.data)
    exactly = (np.diff(link.indptr) == 1)[link_row] & ~exceeds(
        link.data, program.row_upper[link_row]
    )
    own &= ~marked(link_row[~suffices | ~(exactly | np.isinf(program.row_upper)[link_row])], height)
    # While the site is up, the row's other columns must be glad to rest.
    columns, resists = program.matrix.indices, program.resists(-1)
    rests = (program.cost >= 0) & (program.lower == 0) & (total(columns, resists, width) == 1)
    own &= ~marked(form.row[~rests[columns]], height)
    if not own.any():
        return None

    arcs = np.flatnonzero(own[link_row])
    count, each = len(arcs), np.arange(len(arcs))
    second = replace(form.second, link=with_data(link, link.data * ~own[link_row]))
    with_arcs = replace(form, second=second).with_columns(link_row[arcs], demand[arcs], 0.0)
    with_arcs = with_arcs.with_rows(
        sparse.csr_matrix((np.ones(count), (each, width + each)), shape=(count, width + count)),
        sparse.csr_matrix((-np.ones(count), (each, link.indices[arcs])), (count, link.shape[1])),
        -np.inf,
        0.0,
    )

    def undo(x: Floats, plan: Floats) -> tuple[Floats, Floats]:
        served = own & (link @ x > 0)
        return x, np.where(marked(columns[served[form.row]], width), 0.0, plan[:width])

    return Step(
        with_arcs,
        "Gave {rows} a free arc from each site that meets it just by being up.",
        rows=form.row_origin[own],
        undo=undo,
    )
