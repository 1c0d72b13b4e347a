"""`served <= demand` becomes `served + declined == demand`, where declining costs nothing."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...arrays.groups import marked
from ...arrays.program import mentions
from ...arrays.two_stage import TwoStage
from .step import Step, truncating


def optional_demand(form: TwoStage) -> Step | None:
    program, width = form.program, len(form.unmet)
    columns = program.matrix.indices
    serves = marked(columns[program.asking[form.row]], width)
    optional = form.second.unlinked & ~form.signs[1] & np.isinf(program.row_lower)
    optional &= ~mentions(program.matrix, serves | (program.lower != 0))
    # A customer that has only one source may have only a bound.
    alone = ~serves & ~marked(columns[optional[form.row]], width)
    lone = np.flatnonzero(
        alone & (program.cost < 0) & (program.lower == 0) & (program.upper < np.inf)
    )
    if not optional.any() and len(lone) == 0:
        return None

    limited = form.with_rows(
        sparse.identity(width, format="csr")[lone],
        sparse.csr_matrix((len(lone), len(form.low))),
        -np.inf,
        program.upper[lone],
    )
    optional = np.append(optional, np.ones(len(lone), dtype=bool))
    limits = limited.program
    exact = limited.with_program(row_lower=np.where(optional, limits.row_upper, limits.row_lower))
    return Step(
        exact.with_columns(np.flatnonzero(optional), 1.0, 0.0, unmet=True),
        "Read {rows} as demand that may be declined.",
        rows=limited.row_origin[optional],
        undo=truncating(form),
    )
