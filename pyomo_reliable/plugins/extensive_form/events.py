"""The author's expressions with the values that events give. All other Params stay live."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import NPV_MaxExpression, NPV_MinExpression
from pyomo.core.expr.visitor import replace_expressions

from ...arrays.types import Mask
from ...reading.internals import has_live_bound
from ...reading.live import Row, Terms
from ...reading.split import Stages
from ...reading.symbolic import is_number
from ...reading.units import times, units_of


def at_least_zero(amount: Any) -> Any:
    return max(amount, 0) if is_number(amount) else NPV_MaxExpression((amount, 0))


class InState:
    def __init__(self, stages: Stages, up: Mask) -> None:
        self._values: dict[int, Any] = {}
        self._caps: list[tuple[int, float]] = []
        if triggers := stages.source.triggers:
            struck, changes = ~up[triggers.site_of], triggers.changes
            pairs = zip(*triggers.values_in(struck), strict=True)
            self._values = {id(param): times(value, units_of(param)) for param, value in pairs}
            caps, place = (
                changes.cap[struck],
                {c: n for n, c in enumerate(stages.layout.columns.tolist())},
            )
            self._caps = [
                (place[c], float(changes.caps[n - 1]))
                for c, n in zip(caps.indices, caps.data, strict=True)
            ]
        self.has_changes = bool(self._values)

    def __call__(self, expression: Any) -> Any:
        if expression is None or is_number(expression) or not self._values:
            return expression
        return replace_expressions(expression, self._values)

    def row(self, row: Row, keep_first: bool) -> Row:
        first, operating, constant = row.terms
        first = first if keep_first else [(self(factor), n) for factor, n in first]
        terms = Terms(first, [(self(factor), n) for factor, n in operating], self(constant))
        return row._replace(terms=terms, lower=self(row.lower), upper=self(row.upper))

    def bound(self, variables: Sequence[Any], copies: Sequence[Any]) -> None:
        for variable, copy in zip(variables if self._values else (), copies, strict=False):
            if copy is not None and has_live_bound(variable):
                copy.lower, copy.upper = self(variable.lower), self(variable.upper)
        for column, cap in self._caps:
            if (copy := copies[column]) is not None:
                both_ways = (copy.lb is None or copy.lb < 0) and (copy.ub is None or copy.ub > 0)
                unit = copy.get_units()
                copy.upper = _tighter(copy.upper, times(cap, unit), NPV_MinExpression)
                if both_ways:
                    copy.lower = _tighter(copy.lower, times(-abs(cap), unit), NPV_MaxExpression)


def _tighter(bound: Any, cap: Any, choice: Any) -> Any:
    if bound is None:
        return cap
    both = choice((bound, cap))
    return pyo.value(both) if is_number(bound) and is_number(cap) else both
