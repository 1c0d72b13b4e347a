"""Fix an operating variable at its bound, where neither its cost nor a row wants it elsewhere."""

from __future__ import annotations

import numpy as np

from ...arrays.groups import marked
from ...arrays.two_stage import TwoStage
from .step import Step


def idle_columns(form: TwoStage) -> Step | None:
    program, columns = form.program, form.program.matrix.indices
    falls, rises = (~marked(columns[program.resists(way)], len(program.cost)) for way in (-1, 1))
    falls &= (program.cost >= 0) & np.isfinite(program.lower)
    rises &= (program.cost <= 0) & np.isfinite(program.upper) & ~falls
    idle = (falls | rises) & (program.lower < program.upper)
    if not idle.any():
        return None
    return Step(
        form.with_program(
            lower=np.where(rises, program.upper, program.lower),
            upper=np.where(falls, program.lower, program.upper),
        ),
        "Fixed what nothing moves from its bound, in {columns}.",
        columns=form.column_origin[idle],
    )
