"""The implied links `flow <= its most * open`, written into each scenario of an extensive form."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo

from ...arrays.types import Mask
from ...reading.live import linear
from ...reading.split import Stages
from ...reading.units import bare
from ...reformulation.rewrites.exact_demand import exact_demand
from ...reformulation.rewrites.implied_links import missing_links
from ...reformulation.rewrites.normal_form import Rewritten
from ...reformulation.rewrites.unit_rows import unit_rows
from .nearest import if_changed
from .scenario import Template


class Links:
    """They hold for today's numbers, so they lift themselves once a mutable Param has changed."""

    def __init__(self, block: Any, stages: Stages, template: Template) -> None:
        form = Rewritten(stages.form).once(unit_rows, exact_demand).form
        self._stages, (self._gate, self._column, self._most) = stages, missing_links(form)
        self._slack: list[tuple[int, Any]] = []
        if len(self._gate) and not isinstance(lift := if_changed(template, 1e30), int):
            block.link_slack = pyo.Var(bounds=(0, lift), doc="Lifts the implied links.")
            self._slack = [(-1, block.link_slack)]

    def write(self, block: Any, scenario: int, up: Mask, operating: list[Any]) -> None:
        if len(self._gate) == 0:
            return
        if block.component("implied_link") is None:
            block.implied_link = pyo.Constraint(pyo.Any, doc="By scenario, flow and site variable.")
        first = self._stages.alive(up)
        for gate, column, most in zip(self._gate, self._column, self._most.tolist(), strict=True):
            if gate < len(first) and first[gate] is not None and operating[column] is not None:
                body = linear(bare([(1, operating[column]), (-most, first[gate]), *self._slack]))
                block.implied_link[scenario, int(column), int(gate)] = (None, body, 0)
