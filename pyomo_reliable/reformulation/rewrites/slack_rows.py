"""Drop each side of a row that the bounds and the equalities already satisfy."""

from __future__ import annotations

import numpy as np

from ...arrays.bounds import bounds_by_equalities, exceeds
from ...arrays.program import activity_range
from ...arrays.two_stage import TwoStage
from .step import Step


def slack_rows(form: TwoStage) -> Step | None:
    program, (link_least, link_most) = form.program, form.link_range
    least, most = activity_range(program.matrix, *bounds_by_equalities(form.second))
    exact = program.equality | (form.second.unlinked & program.asking)
    with np.errstate(invalid="ignore"):  # a side that is not there needs no keeping
        has_floor = exact | exceeds(program.row_lower - link_least, least)
        has_ceiling = exact | exceeds(most, program.row_upper - link_most)
    lower = np.where(has_floor, program.row_lower, -np.inf)
    upper = np.where(has_ceiling, program.row_upper, np.inf)
    needed = np.isfinite(lower) | np.isfinite(upper)
    changed = (lower != program.row_lower) | (upper != program.row_upper) | ~needed
    if not changed.any():
        return None
    return Step(
        form.with_program(row_lower=lower, row_upper=upper).take(needed),
        "Dropped limits that always hold, in {rows}.",
        rows=form.row_origin[changed],
    )
