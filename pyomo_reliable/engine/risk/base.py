"""What is minimised after the first stage: the law, `conservativeness` and `cvar` together."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from ...arrays.types import Floats
from ...common.clock import UNLIMITED, Clock
from ...disruption import laws
from ...disruption.laws import Blend, Finite, Nested
from ...errors import ReliableLocationError
from ..problem import Problem
from .cuts import FEASIBILITY, TOTAL, Cuts


@dataclass(frozen=True)
class Valuation:
    """Bounds on the risk of a design. Its expected cost under `law` is at least `lower`."""

    lower: float
    upper: float
    law: Blend


class Risk:
    """The expected cost under one law, `base`. Each subclass is a risk that is at least that.

    Cuts for `base` are cheap and come part by part. Where the risk can be higher, because the
    worst law or the tail depends on the design, cuts on the total make up the difference.
    """

    sampled = False
    """The law is a sample, so bounds hold for that sample only."""

    def __init__(self, problem: Problem, law: Blend) -> None:
        self._problem, self._recourse = problem, problem.recourse
        self._normal = Finite.nothing_down(len(problem.sites))
        self.base, shares = self._recourse.as_base(law)
        self._bands = len(shares)
        self.floor = np.outer(shares, self._recourse.floor).ravel()
        """A lower bound for each theta."""
        self.tactics = self._recourse.tactics
        self.is_partial = any(
            isinstance(part, laws.Independent | laws.Product)
            and not self._recourse.has_formula_for(part)
            for _, part in self.base
        )
        """Only the likely states of the law are solved."""
        if self.is_partial:
            self.tactics = replace(self.tactics, cut_period=1)
        self.tight = not self._recourse.integer and not self.is_partial
        """At a design, `cuts` reach the risk."""
        self.share_of_gap = 0.01 if self.tight else 0.4
        """How much of the allowed gap a valuation may use. MIPs are worth stopping early."""

    def _expected_cuts(
        self, x: Floats, law: Blend, bands: int, clock: Clock, coarse: bool = False
    ) -> Cuts:
        batches = []
        for share, part in law:
            cuts = self._recourse.expected_cuts(x, part, bands, clock, coarse)
            if cuts.proves_infeasible:
                return cuts
            batches.append(cuts.scaled(share))
        return reduce(add, batches)

    def _total_cut(self, x: Floats, law: Blend, clock: Clock) -> Cuts:
        cuts = self._expected_cuts(x, law, 1, clock)
        return self._sharpened(cuts if cuts.proves_infeasible else cuts.total())

    def _sharpened(self, cuts: Cuts) -> Cuts:
        return self._recourse.sharpened(cuts, self.floor, self._problem.first.integer)

    def cuts(self, x: Floats, clock: Clock = UNLIMITED, coarse: bool = False) -> Cuts:
        """Cuts made at any point, fractional or not, without a search or a MIP."""
        recourse = self._recourse
        if not recourse.monotone and recourse.planes(x, clock) is None:
            return recourse.feasibility_cuts(x, self._normal.up[0], clock)
        return self._sharpened(self._expected_cuts(x, self.base, self._bands, clock, coarse))

    def estimate(self, x: Floats, clock: Clock) -> float:
        """A lower bound on the risk of a design that takes no search and no MIP."""
        return self._relaxation(x, self.base, clock)

    def _relaxation(self, x: Floats, law: Blend, clock: Clock) -> float:
        return sum(w * self._recourse.expected_relaxation(x, part, clock) for w, part in law)

    def cuts_from_memory(self, x: Floats, clock: Clock) -> Cuts | None:
        """Cuts that take no LP of the recourse, if this risk has any."""
        return None

    def learn(self, x: Floats, valuation: Valuation, margin: float, clock: Clock) -> bool:
        """Take note of a valuation. Returns whether it has changed the `tactics`."""
        return False

    def value(
        self, x: Floats, clock: Clock = UNLIMITED, tolerance: float = 0.0, enough: float = math.inf
    ) -> Valuation:
        """The risk of a design. It may be left within `tolerance`, or once it passes `enough`."""
        recourse = self._recourse
        if not recourse.monotone and recourse.bracket(x, clock, math.inf)[1] == math.inf:
            return Valuation(math.inf, math.inf, ((1.0, self._normal),))
        return self._value(x, clock, tolerance, enough)

    def _value(self, x: Floats, clock: Clock, tolerance: float, enough: float) -> Valuation:
        return self._expectation(x, self.base, clock, tolerance, enough)

    def _expectation(
        self, x: Floats, law: Blend, clock: Clock, tolerance: float, enough: float = math.inf
    ) -> Valuation:
        enough = enough if len(law) == 1 else math.inf
        lower = upper = 0.0
        for share, part in law:
            low, high = self._recourse.expected_bracket(x, part, clock, tolerance, enough)
            lower, upper = lower + share * low, upper + share * high
        return Valuation(lower, upper, law)

    def cuts_reaching(self, x: Floats, valuation: Valuation, clock: Clock = UNLIMITED) -> Cuts:
        """Cuts that hold a design to its valuation, where `cuts` fall short of it."""
        unlisted = self.is_partial and valuation.law is self.base
        if not self._recourse.integer and not (unlisted and self.links_are_binary):
            return self._total_cut(x, valuation.law, clock)
        batches = [self.no_good(x, valuation.lower)]
        if (unlisted or valuation.law is not self.base) and valuation.lower < math.inf:
            batches.append(self._total_cut(x, valuation.law, clock))
        return Cuts.joined(batches)

    def no_good(self, x: Floats, cost: float) -> Cuts:
        """The cut of Laporte and Louveaux for a binary design: exact there, and idle elsewhere."""
        recourse = self._recourse
        flips = np.where(x > 0.5, -1.0, 1.0) * recourse.linked
        if recourse.monotone:
            flips[(x > 0.5) & (recourse.site_of >= 0)] = 0.0  # closing a site cannot help
        if cost == math.inf:
            return Cuts.of(1 + flips @ x, flips[None], FEASIBILITY)
        drop = max(cost - self.floor.sum(), 0.0)
        return Cuts.of(cost + drop * (flips @ x), drop * flips[None], TOTAL)

    @property
    def decomposes(self) -> bool:
        """Whether cuts can close the gap at all."""
        exact_cuts = not self._recourse.integer or self.links_are_binary
        return exact_cuts and bool(np.isfinite(self.floor).all())

    @property
    def links_are_binary(self) -> bool:
        first = self._problem.first
        settled = (first.lower == first.upper) & np.isin(first.lower, (0, 1))
        return bool((first.binary | settled)[self._recourse.linked].all())

    def _options(self) -> tuple[object, ...]:
        problem = self._problem
        return (
            problem.failure.tobytes(),
            problem.distribution,
            problem.conservativeness,
            problem.cvar,
        )

    def inherits_cuts_from(self, other: Risk) -> bool:
        """Cuts hold for the same risk, and for a monotone recourse whose failures have grown."""
        if other._recourse is not self._recourse:
            return False
        if other._options() == self._options():
            return True
        if type(other) is not Risk:
            return False
        if len(self.base) > 1 or len(other.base) > 1:
            return False
        mine, theirs = self.base[0][1], other.base[0][1]
        if isinstance(mine, Finite) or isinstance(theirs, Finite):
            return False
        recourse = self._recourse
        alike = type(mine) is type(theirs) and not isinstance(mine, laws.Product)
        comparable = alike or (isinstance(mine, Nested) and recourse.supermodular)
        comparable = recourse.monotone and (comparable or not theirs.failure.any())
        return comparable and all(mine.failure >= theirs.failure)


class TailRisk(Risk):
    """The CVaR of a listed law, where no rescaling gives it."""

    def __init__(self, problem: Problem, disrupted: Blend) -> None:
        if not laws.is_listable(disrupted):
            raise ReliableLocationError(
                "cvar under independent failures or causes needs every state listed, which is too "
                f"many past {laws.MOST_ENUMERATED_SITES} sites. Use distribution=Sample("
                f"{problem.distribution!r}, size=500) for an estimate, or the default worst case "
                "for a guarantee."
            )
        super().__init__(problem, weighted(problem, disrupted))
        self._listed = laws.listed(disrupted).merged()
        self.tactics = replace(self.tactics, stabilises=True)

    def _tail(self, costs: Floats) -> Blend:
        assert self._problem.cvar
        return weighted(self._problem, ((1.0, self._listed.tail(costs, self._problem.cvar)),))

    def cuts(self, x: Floats, clock: Clock = UNLIMITED, coarse: bool = False) -> Cuts:
        cuts = super().cuts(x, clock)
        if cuts.proves_infeasible:
            return cuts
        tail = self._tail(self._recourse.relaxed_costs(x, self._listed, clock))
        return Cuts.joined([cuts, self._total_cut(x, tail, clock)])

    def _value(self, x: Floats, clock: Clock, tolerance: float, enough: float) -> Valuation:
        tolerance = tolerance if tolerance == math.inf else 0.0  # the tail needs the true order
        tail = self._tail(self._recourse.scenario_costs(x, self._listed, clock, tolerance))
        return self._expectation(x, tail, clock, tolerance)


def weighted(problem: Problem, disrupted: Blend) -> Blend:
    """The disrupted law and nothing down, mixed by the conservativeness."""
    weight, normal = problem.conservativeness, Finite.nothing_down(len(problem.sites))
    return laws.blend((1 - weight, normal), *((weight * share, law) for share, law in disrupted))
