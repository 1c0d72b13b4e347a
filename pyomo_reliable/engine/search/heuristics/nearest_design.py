"""Find a design that obeys the side constraints, where plain rounding has not."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....arrays import highs
from ..state import Search
from .moment import Moment, Phase


def is_due(search: Search, moment: Moment) -> bool:
    return moment.phase is Phase.AFTER_ROOT and search.incumbent is None


def run(search: Search, moment: Moment) -> None:
    first, x = search.first, moment.x
    pull = np.where(first.binary, 0.25 - x, 0.0)
    outcome = highs.solve(replace(first, cost=pull), 0.1, search.patient_clock, **highs.SMALL_MIP)
    if outcome.x is not None:
        search.try_design(first.snap(outcome.x))
