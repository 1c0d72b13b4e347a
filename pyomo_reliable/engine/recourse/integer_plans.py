"""What is known of the integer plans in each state, so that few need a MIP."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass

from ...arrays.types import Floats
from ...common.clock import UNLIMITED, Clock, OutOfTime
from .warm_stage import WarmStage

_MOST_KEPT = 20_000_000  # numbers in all the plans that are remembered

Guess = Callable[[Floats, Clock], tuple[float, Floats | None]]
"""From a first stage to the cost of the relaxation, and a good integer plan if one is found."""
Polish = Callable[[Floats, Floats, float, int], Floats | None]
"""From a first stage, a plan, a bound and a number of tries to a plan that is no worse."""
_TRIES = (10, 100)


@dataclass
class Known:
    low: float
    high: float
    plan: Floats | None
    """One that costs `high`."""
    tries: int = 0

    def offer(self, cost: float, plan: Floats | None) -> None:
        if plan is not None and cost < self.high:
            self.high, self.plan = cost, plan
        if math.isclose(self.low, self.high, rel_tol=1e-9) or self.low > self.high:
            self.low = self.high

    def is_within(self, tolerance: float, cutoff: float) -> bool:
        close = self.high - self.low <= tolerance or self.high <= cutoff
        return self.low >= self.high or (self.plan is not None and close)


class IntegerPlans:
    """Threads may narrow different states at once."""

    def __init__(
        self, warm: WarmStage, guess: Guess | None = None, polish: Polish | None = None
    ) -> None:
        self._warm, self._guess, self._polish = warm, guess or self._by_diving, polish
        self._known: dict[bytes, Known] = {}
        self._one_at_a_time = threading.Lock()

    def _by_diving(self, x: Floats, clock: Clock) -> tuple[float, Floats | None]:
        low = self._warm.relaxation(x, clock)
        return low, self._warm.dive(math.inf, clock) if math.isfinite(low) else None

    def _cost_of(self, plan: Floats | None) -> float:
        return math.inf if plan is None else self._warm.cost_of(plan)

    def _first_look(self, x: Floats, clock: Clock) -> Known:
        key = (x + 0.0).tobytes()
        with self._one_at_a_time:
            if key not in self._known:
                if len(self._known) * len(self._warm.stage.program.cost) > _MOST_KEPT:
                    self._known.clear()
                low, plan = self._guess(x, clock)
                self._known[key] = Known(low, low if low == -math.inf else math.inf, None)
                self._known[key].offer(self._cost_of(plan), plan)
            return self._known[key]

    def within(
        self, x: Floats, clock: Clock, tolerance: float = 0.0, cutoff: float = -math.inf
    ) -> Known:
        """Until the bounds are within `tolerance`, or a plan costs no more than `cutoff`.

        With an infinite tolerance there is no MIP, unless nothing else finds a plan.
        """
        known = self._first_look(x, clock)
        while self._polish and tolerance and known.tries < len(_TRIES) and known.plan is not None:
            if known.is_within(tolerance, cutoff):
                break
            plan = self._polish(x, known.plan, known.low, _TRIES[known.tries])
            known.offer(self._cost_of(plan), plan)
            known.tries += 1
        if not known.is_within(tolerance, cutoff):
            outcome = self._warm.branch(x, clock, tolerance, known.plan, cutoff)
            known.low = max(known.low, outcome.bound)
            known.offer(self._cost_of(outcome.x), outcome.x)
            if not outcome.finished and known.high > cutoff:
                raise OutOfTime
            if tolerance == 0 and outcome.finished:
                known.low = known.high
        return known

    def best(self, x: Floats, clock: Clock) -> tuple[Floats, float]:
        """At a first stage that can operate: the best plan that there is time for, and its cost."""
        known = self.within(x, UNLIMITED, math.inf)
        with contextlib.suppress(OutOfTime, KeyboardInterrupt):
            self.within(x, clock)
        assert known.plan is not None
        return known.plan, known.high
