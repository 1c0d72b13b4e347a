"""The state of one solve: the best design, the bounds, and the record of their progress."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays.tolerances import FEASIBILITY
from ..arrays.types import Floats
from ..clock import Clock
from ..problem import Problem
from .conditioning import Point
from .master import Master
from .risk import Risk, Valuation

_GRACE = 0.5  # seconds past the limit that the very first design may take
_FEW_SITES = 12  # among fewer, a tree is small without tallies


class Step(NamedTuple):
    """One line of the iteration table. The bounds are on the minimised objective."""

    phase: str
    seconds: float
    lower: float
    upper: float
    cuts: int


def relative_gap(lower: float, upper: float) -> float:
    if lower == upper:
        return 0.0
    return abs(upper - lower) / abs(upper) if upper and math.isfinite(upper) else math.inf


def _tallies(problem: Problem, count: int) -> Floats:
    """Under capacities, most of the gap is in how many of the safest sites open, not in which."""
    site_of = problem.recourse.site_of
    switches = np.flatnonzero(problem.first.binary & (site_of >= 0))
    if not count or len(switches) < _FEW_SITES:
        return np.zeros((0, len(site_of)))
    place = np.full(len(site_of), np.inf)
    safest_first = np.argsort(problem.failure[site_of[switches]], kind="stable")
    place[switches[safest_first]] = np.arange(len(switches))
    return (place < np.linspace(0, len(switches), count + 1)[1:, None]) * 1.0


class Search:
    def __init__(
        self,
        problem: Problem,
        risk: Risk,
        rel_gap: float,
        clock: Clock,
        report: Callable[[Step], None] | None = None,
        size: float = 0.0,
    ) -> None:
        self.problem, self.risk, self.rel_gap, self.clock = problem, risk, rel_gap, clock
        floor = np.where(np.isfinite(risk.floor), risk.floor, 0.0)
        self.tactics = risk.tactics
        self.master = Master(problem.first, floor, _tallies(problem, self.tactics.tallies), size)
        self.size = 0.0
        """The sum of the best design's costs, whatever their signs."""
        self.contradicted = False
        """A design turned out to cost less than what had been proven of all designs."""
        self.best: tuple[float, Floats] | None = None
        self.lower = -math.inf
        self.settled = math.inf
        """The least bound among the designs that the search has set aside."""
        self.steps: list[Step] = []
        self._report = report
        self._valued: dict[bytes, Valuation] = {}
        self._glanced: set[bytes] = set()

    @property
    def upper(self) -> float:
        return math.inf if self.best is None else self.best[0]

    @property
    def slack(self) -> float:
        """The absolute gap that is allowed."""
        relative = self.rel_gap * abs(self.upper) if self.upper < math.inf else 0.0
        return max(relative, self.master.noise)

    @property
    def cutoff(self) -> float:
        """Designs that cost at least this are of no further interest."""
        return min(self.upper - 0.999 * self.slack, self.settled)

    @property
    def closed(self) -> bool:
        return self.lower >= self.cutoff

    def set_aside(self, bound: float) -> None:
        self.settled = min(self.settled, bound)

    def raise_lower(self, bound: float) -> None:
        """`bound` holds for every design that has not been set aside."""
        self.lower = max(self.lower, min(bound, self.settled, self.upper))

    def record(self, phase: str) -> None:
        lower = min(self.lower, self.upper)
        self.steps.append(Step(phase, self.clock.elapsed, lower, self.upper, len(self.master)))
        if self._report:
            self._report(self.steps[-1])

    def _keep(self, x: Floats, valuation: Valuation) -> None:
        total = self.problem.first_cost(x) + valuation.upper
        if valuation.lower < math.inf and (self.best is None or total < self.upper):
            self.best = (total, x)
            self.size = float(np.abs(self.problem.first.cost) @ np.abs(x)) + abs(valuation.upper)
            self.contradicted |= (
                total < self.lower - 10 * FEASIBILITY * self.size - self.master.noise
            )

    @property
    def patient_clock(self) -> Clock:
        return self.clock if self.best else self.clock.shifted(_GRACE)

    def glance(self, x: Floats) -> None:
        """Try a guess as the incumbent, by a bound that takes no search and no MIP."""
        if x.tobytes() not in self._glanced and self.problem.first.admits(x):
            self._glanced.add(x.tobytes())
            self._keep(x, self.risk.value(x, self.patient_clock, tolerance=math.inf))

    def value(self, x: Floats, exactly: bool = False) -> Valuation:
        """Value a design as exactly as the gap needs, and keep it if it is the best."""
        key = x.tobytes()
        if key not in self._valued:
            enough = math.inf if exactly else self.cutoff - self.problem.first_cost(x)
            gap = self.rel_gap * abs(self.lower) if self.lower > -math.inf else 0.0
            tolerance = self.risk.share_of_gap * gap
            self._valued[key] = self.risk.value(x, self.patient_clock, tolerance, enough)
            self._keep(x, self._valued[key])
        return self._valued[key]

    def separate(self, point: Point, at: Floats | None = None) -> int:
        """Add the cheap cuts made at `at`, by default the point itself, that the point violates."""
        cuts = self.risk.cuts(point.x if at is None else at, self.clock)
        return self.master.add_violated(cuts, point)

    def confront(self, point: Point) -> int:
        """Value the design at an integral point, and add cuts if the master underrates it."""
        valuation = self.value(point.x)
        if self.risk.tight or valuation.lower <= point.theta.sum() + self.master.noise:
            return 0
        cuts = self.risk.cuts_reaching(point.x, valuation, self.clock)
        return self.master.add_violated(cuts, point)
