"""What is known of the integer plans in each state, so that few need a MIP."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass

from ..arrays.types import Floats
from ..clock import UNLIMITED, Clock, OutOfTime
from .operator import Operator

_MOST_KEPT = 20_000_000  # numbers in all the plans that are remembered

Guess = Callable[[Floats, Clock], tuple[float, Floats | None]]
"""From a first stage to the cost of the relaxation, and a good integer plan if one is found."""


@dataclass
class Known:
    low: float
    high: float
    plan: Floats | None
    """One that costs `high`."""


class IntegerPlans:
    def __init__(self, operator: Operator, guess: Guess | None = None) -> None:
        self._operator, self._guess = operator, guess or self._by_diving
        self._known: dict[bytes, Known] = {}

    def _by_diving(self, x: Floats, clock: Clock) -> tuple[float, Floats | None]:
        low = self._operator.relaxation(x, clock)
        return low, self._operator.dive(math.inf, clock) if math.isfinite(low) else None

    def within(self, x: Floats, clock: Clock, tolerance: float = 0.0) -> Known:
        """With an infinite tolerance there is no MIP, unless nothing else finds a plan."""
        key = (x + 0.0).tobytes()
        if key not in self._known:
            if len(self._known) * len(self._operator.stage.program.cost) > _MOST_KEPT:
                self._known.clear()
            low, plan = self._guess(x, clock)
            high = math.inf if plan is None else self._operator.cost_of(plan)
            self._known[key] = _closed(Known(low, low if low == -math.inf else high, plan))
        known = self._known[key]
        if known.low < known.high and (known.plan is None or known.high - known.low > tolerance):
            outcome = self._operator.branch(x, clock, tolerance, known.plan)
            if outcome.x is not None and (cost := self._operator.cost_of(outcome.x)) < known.high:
                known.high, known.plan = cost, outcome.x
            known.low = min(max(known.low, outcome.bound), known.high)
            if not outcome.finished:
                raise OutOfTime
            known.low = known.high if tolerance == 0 else _closed(known).low
        return known

    def best(self, x: Floats, clock: Clock) -> tuple[Floats, float]:
        """At a first stage that can operate: the best plan that there is time for, and its cost."""
        known = self.within(x, UNLIMITED, math.inf)
        with contextlib.suppress(OutOfTime, KeyboardInterrupt):
            self.within(x, clock)
        assert known.plan is not None
        return known.plan, known.high


def _closed(known: Known) -> Known:
    if math.isclose(known.low, known.high, rel_tol=1e-9):
        known.low = known.high
    return known
