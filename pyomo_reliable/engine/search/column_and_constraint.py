"""For problems that cuts cannot close: copy the second stage for each scenario that matters.

That is integer recourse on a continuous first stage, or a cost with no lower bound to start from.
Each round adds the law that is worst for the last design (column-and-constraint generation).
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...arrays.highs import MipSolver, Outcome, in_a_fitting_unit
from ...arrays.program import Program
from ..risk.extensive_form import extensive_form
from .state import Search

_FOR_VALUING = 0.1  # of the time that is left, so that the design of a stopped MIP is not lost
_BOXES = (1e4, 1e7)  # half-widths, in scaled units, that stand in for an endless first stage


def generate(search: Search, mip: MipSolver) -> bool:
    """Solve the problem. Returns False if it is unbounded."""
    first = search.first
    known = [search.risk.law]
    needed = [search.risk.law.weighted(0.0)]
    tried: set[bytes] = set()
    boxes = list(_BOXES)

    def solved(program: Program) -> Outcome:
        clock = search.clock.shifted(-min(_FOR_VALUING * search.clock.remaining, 60.0))
        return in_a_fitting_unit(program, lambda p, _: mip(p, search.settings.rel_gap / 2, clock))

    while True:
        program = extensive_form(search.risk, known, needed)
        outcome = solved(program)
        endless = outcome.finished and outcome.bound == -math.inf
        if endless:
            # The laws so far may only be too mild. A far-off design shows the law that it meets.
            outcome = solved(_boxed(program, len(first.cost), boxes[0])) if boxes else outcome
            if outcome.finished and outcome.bound == -math.inf:
                return False
        else:
            search.raise_dual_bound(outcome.bound)
        x = None if outcome.x is None else first.snap(outcome.x[: len(first.cost)])
        if x is not None:
            valuation = search.value(x, exactly=endless)
            (needed if valuation.lower == math.inf else known).append(valuation.law or known[0])
        search.record("expand")
        outcome.raise_if_stopped()
        repeated = x is None or x.tobytes() in tried
        if endless and repeated:
            boxes.pop(0)
        elif not endless and (repeated or search.closed):
            return True
        tried.add(b"" if x is None else x.tobytes())


def _boxed(program: Program, columns: int, width: float) -> Program:
    boxed = np.arange(len(program.cost)) < columns
    return replace(
        program,
        lower=np.where(boxed & np.isinf(program.lower), -width, program.lower),
        upper=np.where(boxed & np.isinf(program.upper), width, program.upper),
    )
