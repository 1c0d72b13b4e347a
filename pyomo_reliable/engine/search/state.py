"""The state of one solve: the best design, the bounds, and the record of their progress."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays.tolerances import FEASIBILITY
from ...arrays.types import Floats
from ...common.clock import Clock
from ..problem import Problem
from ..risk.base import Risk, Valuation
from .conditioning import Point
from .master import Master

_GRACE = 0.5  # seconds past the limit that the very first design may take
_ROUGHLY = 0.008  # of a design's cost
_FAR_FROM_BASE = 0.003  # nearer than this, a few designs' own cuts close the gap
_MOST_KINDS = 3  # of site, such as plants and depots, that are counted apart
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
    site_of, kind = problem.recourse.site_of, problem.recourse.kinds
    switches = problem.first.binary & (site_of >= 0)
    rows: list[Floats] = [np.zeros((0, len(site_of)))]
    if not count or switches.sum() < _FEW_SITES:
        return rows[0]
    kinds = np.unique(kind[switches])
    for alike in [kind == k for k in kinds] if len(kinds) <= _MOST_KINDS else [True]:
        members, place = np.flatnonzero(switches & alike), np.full(len(site_of), np.inf)
        safest_first = np.argsort(problem.failure[site_of[members]], kind="stable")
        place[members[safest_first]] = np.arange(len(members))
        steps = max(1, min(count, len(members) // 2))
        rows.append((place < np.linspace(0, len(members), steps + 1)[1:, None]) * 1.0)
    return np.vstack(rows)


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
        self.abs_gap = 0.0
        self.size = 0.0
        """The sum of the best design's costs, whatever their signs."""
        self.contradicted = False
        """A design turned out to cost less than what had been proven of all designs."""
        self.best: tuple[float, Floats] | None = None
        self.favourite: tuple[float, Floats] | None = None
        """The design with the least estimate. It is `best`, unless valuing one is dear."""
        self.lower = -math.inf
        self.settled = math.inf
        """The least bound among the designs that the search has set aside."""
        self.steps: list[Step] = []
        self._report = report
        self._appraised: Floats | None = None
        self._valued: dict[bytes, Valuation] = {}
        self._glanced: dict[bytes, float | None] = {}
        """With the upper bound that the glance gave, if the design became the favourite."""

    @property
    def upper(self) -> float:
        return math.inf if self.best is None else self.best[0]

    @property
    def hope(self) -> float:
        return math.inf if self.favourite is None else self.favourite[0]

    @property
    def slack(self) -> float:
        """The absolute gap that is allowed."""
        relative = self.rel_gap * abs(self.upper) if self.upper < math.inf else 0.0
        return max(relative, self.abs_gap, self.master.noise)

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
        """Try a guess, by bounds that take no search and no MIP."""
        if x.tobytes() in self._glanced or not self.problem.first.admits(x):
            return
        self._glanced[x.tobytes()] = None
        clock, valuation = self.patient_clock, None
        if self.risk.tight:
            valuation = self.risk.value(x, clock, tolerance=math.inf)
        estimate = self.risk.estimate(x, clock) if valuation is None else valuation.upper
        if (estimate := estimate + self.problem.first_cost(x)) < self.hope:
            valuation = valuation or self.risk.value(x, clock, tolerance=math.inf)
            if valuation.lower < math.inf:
                self.favourite = (estimate, x)
                self._glanced[x.tobytes()] = self.problem.first_cost(x) + valuation.upper
                self._keep(x, valuation)

    def prefer_the_favourite(self) -> None:
        """At the end. Bounds that came from a glance are too loose to rank designs by."""
        if self.favourite and self.best and not self.risk.tight and not self.closed:
            glanced = self._glanced.get(self.best[1].tobytes()) == self.upper
            if glanced and (ceiling := self._glanced.get(self.favourite[1].tobytes())):
                self.best = (ceiling, self.favourite[1])

    def appraise(self) -> None:
        """Value the favourite roughly, so that there is a good design whenever time runs out."""
        if (
            self.favourite
            and not self.risk.tight
            and (x := self.favourite[1]) is not self._appraised
        ):
            self._appraised = x
            valuation = self.risk.value(x, self.clock, _ROUGHLY * abs(self.hope))
            self._keep(x, valuation)
            self.record("value")
            self._learn(x, valuation)

    def value(self, x: Floats, exactly: bool = False, rival: float = math.inf) -> Valuation:
        """Value a design as exactly as the gap needs, and keep it if it is the best.

        It may stop early, once the design is seen to cost more than `rival`.
        """
        key = x.tobytes()
        if key in self._valued:
            return self._valued[key]
        gap = self.rel_gap * abs(self.lower) if self.lower > -math.inf else 0.0
        gap = max(gap, self.abs_gap)
        first, limit = self.problem.first_cost(x), min(self.cutoff, rival + 2 * self.slack)
        enough = math.inf if exactly else limit - first
        valuation = self.risk.value(x, self.patient_clock, self.risk.share_of_gap * gap, enough)
        if valuation.lower < enough or first + valuation.lower >= self.cutoff:
            self._valued[key] = valuation
        self._keep(x, valuation)
        return valuation

    def has_valued(self, x: Floats) -> bool:
        return x.tobytes() in self._valued

    def separate(self, point: Point, at: Floats | None = None, coarse: bool = False) -> int:
        """Add the cheap cuts made at `at`, by default the point itself, that the point violates."""
        cuts = self.risk.cuts(point.x if at is None else at, self.clock, coarse)
        return self.master.add_violated(cuts, point)

    def confront(self, point: Point, rival: float = math.inf) -> int:
        """Value the design at an integral point, and add cuts if the master underrates it."""
        valuation = self.value(point.x, rival=rival)
        if self.risk.tight or valuation.lower <= point.theta.sum() + self.master.noise:
            return 0
        cuts = self.risk.cuts_reaching(point.x, valuation, self.clock)
        self._learn(point.x, valuation)
        return self.master.add_violated(cuts, point)

    def _learn(self, x: Floats, valuation: Valuation) -> None:
        size = abs(self.problem.first_cost(x) + valuation.lower)
        if self.risk.learn(x, valuation, _FAR_FROM_BASE * size, self.clock):
            self.tactics = self.risk.tactics
            self.favourite, self._glanced = (self.problem.first_cost(x) + valuation.lower, x), {}
