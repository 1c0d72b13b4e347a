"""Any linear operating problem at all."""

from __future__ import annotations

import numpy as np

from ...arrays.two_stage import TwoStage
from ...common.clock import Clock
from ...engine.recourse.general import DemandRows, General
from .match import Match, Names
from .parts import rows_with


def general(form: TwoStage, names: Names, supermodular: bool, clock: Clock) -> Match:
    asking = form.program.asking & (form.row_origin >= 0)
    penalised = asking & rows_with(form, form.unmet)
    rows = np.flatnonzero(penalised if penalised.any() else asking)
    demand = DemandRows(rows, names(form.row_origin[rows]), form.unmet)
    recourse = General(form.second, form.site_of, form.low, form.high, demand, supermodular, clock)
    return Match(recourse, recourse.plan, form.row_origin[rows])
