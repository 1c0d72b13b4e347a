"""Turn rows whose operating terms are all negative, and divide by a factor that they all share."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays.groups import marked
from ...arrays.two_stage import TwoStage
from .step import Step


def unit_rows(form: TwoStage) -> Step | None:
    matrix, (adds, takes) = form.program.matrix, form.signs
    size, divisor = np.abs(matrix.data), np.ones(len(adds))
    divisor[form.row] = size
    divisor[marked(form.row[size != divisor[form.row]], len(adds))] = 1.0
    divisor[takes & ~adds] *= -1
    if (divisor == 1).all():
        return None
    return Step(
        replace(form, second=form.second.scaled(divisor)),
        "Turned or divided {rows}.",
        rows=form.row_origin[divisor != 1],
    )
