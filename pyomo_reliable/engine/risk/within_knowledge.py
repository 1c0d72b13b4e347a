"""The worst law of one design, among whichever laws the planner's knowledge leaves possible."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays.types import Floats
from ...common.clock import UNLIMITED, Clock, OutOfTime
from ...disruption import laws
from ...disruption.laws import Blend, Finite, Nested, PairLimits, Product
from ..recourse.base import Recourse
from .adversary.column_generation import WorstCase, worst_case
from .adversary.state_table import StateTable, state_table
from .worst_correlated import worst_within_limits
from .worst_product import worst_product


def worst_within(
    known: Nested | Product | PairLimits,
    base: Blend,
    recourse: Recourse,
    x: Floats,
    clock: Clock,
    tolerance: float = 0.0,
) -> WorstCase:
    """`base` is one of those laws. Past a table's limits, the marginals alone give a bound."""
    failure = known.failure

    def by_marginals() -> WorstCase:
        if recourse.supermodular:
            nested = Nested(failure)
            return WorstCase(nested.listed(), *recourse.expected_bracket(x, nested, clock))
        return worst_case(recourse, x, failure, failure, clock, tolerance)

    if isinstance(known, Nested):
        return by_marginals()
    try:
        table = state_table(recourse, x, failure, clock, tolerance)
        found = None if table is None else _from_a_table(table, known, clock)
    except OutOfTime:
        found, clock, tolerance = None, Clock(), math.inf
    if found is not None and (found.upper < math.inf or found.lower == math.inf):
        return found
    widest = by_marginals()
    if widest.lower == math.inf:
        return widest
    found = found or _under_the_base(base, recourse, x, clock)
    is_closed = widest.upper - found.lower <= 1e-9 * abs(found.lower)
    return replace(found, upper=found.lower if is_closed else widest.upper)


def worst_in_time(
    known: Nested | Product | PairLimits,
    base: Blend,
    recourse: Recourse,
    x: Floats,
    clock: Clock,
    tolerance: float = 0.0,
) -> WorstCase:
    """As `worst_within`, but when the clock runs out it returns the bounds that it has."""
    search = partial(worst_within, known, base, recourse, x)
    if not recourse.integer or clock.limit == math.inf:
        try:
            return search(clock, tolerance)
        except OutOfTime:
            return search(UNLIMITED, math.inf)
    # One MIP's last digits can take all the time there is, so bound every state roughly first.
    best = search(UNLIMITED, math.inf)
    with contextlib.suppress(OutOfTime):
        for share in (1e-2, 1e-3, 0.0):
            if best.lower >= best.upper - tolerance:
                break
            found = search(clock, max(tolerance, share * abs(best.lower)))
            upper = min(found.upper, best.upper)
            best = replace(found if found.lower >= best.lower else best, upper=upper)
    return best


def _from_a_table(table: StateTable, known: Product | PairLimits, clock: Clock) -> WorstCase:
    if np.isposinf(table.low).any():  # every state is possible under independence
        state = 1.0 * (np.arange(len(table.low)) == table.low.argmax())
        return WorstCase(table.law(state), math.inf, math.inf)

    def worst(costs: Floats) -> tuple[Floats, bool]:
        if isinstance(known, PairLimits):
            return worst_within_limits(table, known, costs)[1], True
        return worst_product(table, known, costs, clock)

    probability, is_proven = worst(table.low)
    upper = lower = float(probability @ table.low)
    if is_proven and (table.high > table.low).any():
        at_most, is_proven = worst(table.high)
        upper = float(at_most @ table.high)
    return WorstCase(table.law(probability), lower, upper if is_proven else math.inf)


def _under_the_base(base: Blend, recourse: Recourse, x: Floats, clock: Clock) -> WorstCase:
    """The law is left empty if it is too long to list."""
    opened = recourse.open_sites(x)
    if not recourse.can_bound(base) and not laws.is_listable(base, opened):
        lower = float(recourse.floor.sum())
    else:
        lower = sum(w * recourse.expected_bracket(x, law, clock, math.inf)[0] for w, law in base)
    return WorstCase(Finite(np.zeros(0), np.zeros((0, len(opened)))), lower, math.inf)
