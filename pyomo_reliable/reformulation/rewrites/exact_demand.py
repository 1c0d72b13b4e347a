"""`served >= demand` becomes `served == demand`, where serving more can never pay."""

from __future__ import annotations

import numpy as np

from ...arrays.groups import greatest, least, marked, total
from ...arrays.tolerances import NOISE
from ...arrays.two_stage import TwoStage
from ...arrays.types import Mask
from .step import Step


def exact_demand(form: TwoStage) -> Step | None:
    program, rows = form.program, form.row
    loose = form.second.unlinked & (program.row_lower > 0) & ~program.equality & ~form.signs[1]
    if not loose.any():
        return None
    loose &= ~marked(rows[~can_give_way(form)], len(loose))

    # Whole units can step down to the demand exactly only if they are alike and it is whole.
    whole = program.integer[program.matrix.indices]
    unit = least(rows[whole], program.matrix.data[whole], len(loose))
    alike = unit == greatest(rows[whole], program.matrix.data[whole], len(loose))
    steps = np.where(loose, program.row_lower, 0.0) / unit
    loose &= np.isinf(unit) | (alike & (np.abs(steps - np.round(steps)) < NOISE))
    if not loose.any():
        return None
    return Step(
        form.with_program(row_upper=np.where(loose, program.row_lower, program.row_upper)),
        "Read {rows} as exact, since serving more never pays.",
        rows=form.row_origin[loose],
    )


def can_give_way(form: TwoStage) -> Mask:
    """The stored entries whose column can fall at no cost, if their own row does not mind.

    A balance row that the fall upsets is put right by the flows on its other side, and so on
    upstream.
    """
    program, rows, height = form.program, form.row, len(form.row_origin)
    columns, positive = program.matrix.indices, program.matrix.data > 0
    harmless = ((program.cost >= 0) & (program.lower == 0))[columns]
    balance = form.second.unlinked & ~program.asking & form.signs[0] & form.signs[1]
    balance &= (program.row_lower == 0) | (program.row_upper == 0)
    stuck = program.resists(-1.0)
    while True:
        free = harmless & (total(columns, stuck, len(program.cost))[columns] == stuck)
        rigid = ~free | program.integer[columns]
        rigid_side = (marked(rows[rigid & side], height)[rows] for side in (~positive, positive))
        eased = stuck & balance[rows] & ~np.where(positive, *rigid_side)
        if not eased.any():
            return free
        stuck = stuck & ~eased
