"""Open the sites that are most open in the relaxation, about as many as it has in total.

Without it, 1,000 by 1,000 takes over five times as long.
"""

from __future__ import annotations

import math

import numpy as np

from ....arrays.tolerances import FEASIBILITY
from ..state import Search, relative_gap
from .moment import Moment, Phase

_NODES_APART = 100  # where designs are dear to try


def is_due(search: Search, moment: Moment) -> bool:
    is_cheap = search.settings.cuts_are_cheap
    if moment.phase is Phase.ROOT_ROUND:
        # A cheap try pays if it could end the search, or if the incumbent is poor.
        gap = relative_gap(search.dual_bound, search.primal_bound)
        return (
            search.incumbent is None or moment.number % 3 == 2 or (is_cheap and not 0.2 < gap < 0.5)
        )
    if moment.phase is Phase.NODE:
        return is_cheap or moment.number % _NODES_APART == 10
    return moment.phase is Phase.AFTER_ROOT


def run(search: Search, moment: Moment) -> None:
    first, x = search.first, moment.x
    free = np.flatnonzero(first.binary & (first.lower < first.upper))
    order = free[np.argsort(-x[free], kind="stable")]
    total = x[free].sum()
    counts = math.ceil(total - FEASIBILITY), round(total), int((x[free] > 0.5).sum())
    for count in sorted(set(counts if search.settings.cuts_are_cheap else counts[:1])):
        design = first.snap(x)
        design[order[:count]], design[order[count:]] = 1.0, 0.0
        search.try_design(design)
