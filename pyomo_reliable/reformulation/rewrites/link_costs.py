"""Give a home to the costs that substitutions have put on first-stage variables.

What never fails is paid with the design. The rest is paid while its site is up, through a variable.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...arrays.two_stage import TwoStage
from .step import Step, truncating


def link_costs(form: TwoStage) -> Step | None:
    if not form.link_cost.any():
        return None
    failing = np.where(form.site_of >= 0, form.link_cost, 0.0)
    first = replace(form.first, cost=form.first.cost + (form.link_cost - failing))
    moved = replace(form, first=first, link_cost=np.zeros_like(failing))
    if failing.any():
        size, row = np.abs(failing).max(), np.array([len(form.row_origin)])
        no_terms, link = sparse.csr_matrix((1, len(form.unmet))), sparse.csr_matrix(-failing / size)
        moved = moved.with_rows(no_terms, link, 0.0, 0.0).with_columns(row, 1.0, size, -np.inf)
    return Step(
        moved,
        "Moved the cost of {design} into the objective.",
        design=form.first_origin[form.link_cost != 0],
        undo=truncating(form),
    )
