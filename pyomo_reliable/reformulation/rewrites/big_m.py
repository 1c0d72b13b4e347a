"""Give each row that one site switches the least room that it needs, open and closed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...arrays.bounds import bounds_by_equalities
from ...arrays.groups import total, with_data
from ...arrays.presolve import stopped_by
from ...arrays.program import term_range
from ...arrays.two_stage import TwoStage
from ...arrays.types import Floats, Indices
from .step import Step

_WORTHWHILE = 1e-3  # of a row's room: smaller gains could go on for ever


def big_m(form: TwoStage) -> Step | None:
    program, link, height = form.program, form.second.link, len(form.row_origin)
    gates = np.flatnonzero(form.binary & form.linked & (form.high == 1))
    if len(gates) == 0 or not program.matrix.nnz:
        return None
    stopped = stopped_by(
        form.second, form.low, form.high, gates[:, None] == np.arange(len(form.low))
    )
    gate = np.where(form.second.unlinked, _common_gate(form, gates, stopped), form.gate_of_row)
    one_sided = np.isinf(program.row_lower) != np.isinf(program.row_upper)
    usable = one_sided & np.isin(gate, gates) & ~(form.second.unlinked & program.asking)

    # Each row is turned to read `terms <= room`, with one room for each state of its gate.
    sign = np.where(np.isinf(program.row_lower), 1.0, -1.0)
    closed = np.where(usable, np.where(sign > 0, program.row_upper, -program.row_lower), 0.0)
    opened = closed - sign * total(form.link_row, link.data, height)
    least, most = term_range(program.matrix, *bounds_by_equalities(form.second))
    peak = np.where(sign[form.row] > 0, most, -least)
    position = np.searchsorted(gates, np.where(usable, gate, gates[0]))
    stops = np.asarray(stopped[position[form.row], program.matrix.indices]).ravel() > 0
    needs_closed = _tighter(closed, total(form.row, np.where(stops, 0.0, peak), height))
    needs_opened = _tighter(opened, total(form.row, peak, height))
    changed = usable & ((needs_closed != closed) | (needs_opened != opened))
    if not changed.any():
        return None

    rows = np.flatnonzero(changed)
    factor = (sign * (needs_closed - needs_opened))[rows]
    new_link = with_data(link, link.data * ~changed[form.link_row])
    new_link += sparse.csr_matrix((factor, (rows, gate[rows])), shape=link.shape)
    tightened = replace(form, second=replace(form.second, link=new_link)).with_program(
        row_lower=np.where(changed & (sign < 0), -needs_closed + 0.0, program.row_lower),
        row_upper=np.where(changed & (sign > 0), needs_closed, program.row_upper),
    )
    return Step(tightened, "Tightened the big-M of {rows}.", rows=form.row_origin[rows])


def _tighter(room: Floats, needed: Floats) -> Floats:
    return np.where(needed < room - _WORTHWHILE * np.abs(room), needed, room) + 0.0


def _common_gate(form: TwoStage, gates: Indices, stopped: sparse.csr_matrix) -> Indices:
    """For each row, a gate that stops all of its columns, or -1."""
    matrix = form.program.matrix
    counts = sparse.coo_matrix(with_data(matrix, np.ones(matrix.nnz)) @ stopped.T)
    whole_row = counts.data == np.diff(matrix.indptr)[counts.row]
    gate = np.full(matrix.shape[0], -1)
    gate[counts.row[whole_row]] = gates[counts.col[whole_row]]
    return gate
