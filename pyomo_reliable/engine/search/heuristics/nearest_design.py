"""Find a design that obeys the side constraints, where plain rounding has not."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....arrays import highs
from ..state import Search
from .moment import Moment, Phase


def is_due(search: Search, moment: Moment) -> bool:
    if search.incumbent is not None and not search.account(__name__).runs:
        return False  # rounding serves this model
    if moment.phase is Phase.ROOT_ROUND:
        return moment.is_a_milestone
    return moment.phase is Phase.AFTER_ROOT


def run(search: Search, moment: Moment) -> None:
    search.account(__name__).runs += 1
    first, x = search.first, moment.x
    pull = np.where(first.binary, 0.25 - x, 0.0)
    outcome = highs.solve(replace(first, cost=pull), 0.1, search.patient_clock, **highs.SMALL_MIP)
    if outcome.x is not None:
        search.try_design(first.snap(outcome.x))
