"""What is minimised after the first stage: the law, `conservativeness` and `cvar` together."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
from scipy import sparse

from ..arrays.types import Floats
from ..clock import UNLIMITED, Clock
from ..disruption import laws
from ..disruption.distributions import Sample
from ..disruption.laws import Blend, Finite, Nested
from ..errors import ReliableLocationError
from ..problem import Problem
from ..recourse.cuts import FEASIBILITY, TOTAL, Cuts
from ..worst_case.law import worst_case
from ..worst_case.pool import Pool

SAMPLE_SIZE = 200
_FEW_PARTS = 8
_NEGLIGIBLE = 1e-12  # a weight that makes a state count for feasibility alone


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
        self.tight = not self._recourse.integer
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
        if not self._recourse.integer:
            return self._total_cut(x, valuation.law, clock)
        batches = [self.no_good(x, valuation.lower)]
        if valuation.law is not self.base and valuation.lower < math.inf:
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
        comparable = isinstance(mine, Nested) or type(mine) is type(theirs)
        return (comparable or not theirs.failure.any()) and all(mine.failure >= theirs.failure)


class TailRisk(Risk):
    """The CVaR of a listed law, where no rescaling gives it."""

    def __init__(self, problem: Problem, disrupted: Blend) -> None:
        if not laws.is_listable(disrupted):
            raise ReliableLocationError(
                "cvar under independent failures needs every state listed, which is too many past "
                f"{laws.MOST_ENUMERATED_SITES} sites. Use distribution=Sample('independent', "
                "size=500) for an estimate, or the default worst case for a guarantee."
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


class WorstCaseRisk(Risk):
    """The worst law is found design by design, as no proof says that it is the nested one."""

    def __init__(self, problem: Problem, law: Blend) -> None:
        super().__init__(problem, law)
        self.tight = False
        self._pool: Pool | None = None

    def learn(self, x: Floats, valuation: Valuation, margin: float, clock: Clock) -> bool:
        """Once a law beats the nested one by `margin`, every point gets a bad law of its own."""
        problem, is_first = self._problem, self._pool is None
        if not self._recourse.monotone or valuation.lower == math.inf:
            return False
        if self._pool is None:
            if self._relaxation(x, valuation.law, clock) - self.estimate(x, clock) <= margin:
                return False
            self._pool = Pool(self._recourse, laws.tail_marginals(problem.failure, problem.cvar)[1])
            self.tactics = replace(self.tactics, cut_period=10 if self._splits else 5)
        self._pool.learn(x, laws.listed(valuation.law).up > 0.5, clock)
        return is_first

    def cuts_from_memory(self, x: Floats, clock: Clock) -> Cuts | None:
        return self._cuts_from_the_pool(x, clock, 0) if self._pool and not self._splits else None

    def _cuts_from_the_pool(self, x: Floats, clock: Clock, solves: int = 1) -> Cuts:
        """One for the whole law, and then one for each of its states."""
        assert self._pool is not None
        weight, (chance, states) = self._problem.conservativeness, self._pool.cuts(x, clock, solves)
        constant, slope = weight * states.constant, weight * states.slope.toarray()
        if weight < 1:
            normal = self._expected_cuts(x, ((1 - weight, self._normal),), 1, clock).total()
            constant, slope = constant + normal.constant, slope + normal.slope.toarray()
        whole = self._sharpened(Cuts.of(chance @ constant, (chance @ slope)[None], TOTAL))
        if self._splits:
            return whole
        on_tolls = weight * states.toll_terms(0)
        return Cuts.joined([whole, Cuts(states.part, constant, sparse.csr_matrix(slope), on_tolls)])

    @property
    def _splits(self) -> bool:
        """With many parts, their own cuts do the work, and rows on the total are long and slow."""
        return len(self._recourse.floor) > _FEW_PARTS

    def cuts(self, x: Floats, clock: Clock = UNLIMITED, coarse: bool = False) -> Cuts:
        cuts = super().cuts(x, clock, coarse)
        if self._pool is None or cuts.proves_infeasible:
            return cuts
        return Cuts.joined([cuts, self._cuts_from_the_pool(x, clock)])

    def estimate(self, x: Floats, clock: Clock) -> float:
        nested = super().estimate(x, clock)
        if self._pool is None or nested == math.inf:
            return nested
        return max(nested, float(self._cuts_from_the_pool(x, clock).at(x)[0]))

    def _value(self, x: Floats, clock: Clock, tolerance: float, enough: float) -> Valuation:
        problem, weight = self._problem, self._problem.conservativeness
        normal = self._recourse.bracket(x, clock, tolerance) if weight < 1 else (0.0, 0.0)
        if normal[0] == math.inf:
            return Valuation(math.inf, math.inf, ((1.0, self._normal),))
        low, high = ((1 - weight) * bound for bound in normal)
        least, most = laws.tail_marginals(problem.failure, problem.cvar)
        hints = self._pool.states(x, clock) if self._pool and tolerance < math.inf else None
        limits = clock, tolerance, (enough - low) / weight
        found = worst_case(self._recourse, x, least, most, *limits, hints)
        law = weighted(problem, ((1.0, found.law),))
        return Valuation(low + weight * found.lower, high + weight * found.upper, law)


def risk_of(problem: Problem) -> Risk:
    recourse, weight, level = problem.recourse, problem.conservativeness, problem.cvar
    disrupted, worst = problem.laws, problem.distribution == "worst_case"
    if weight == 0:
        return Risk(problem, ((1.0, Nested(np.zeros_like(problem.failure))),))
    law = disrupted[0][1]
    if (
        len(disrupted) == 1
        and isinstance(law, Nested)
        and (not level or recourse.monotone or worst)
    ):
        rescaled = Nested(weight * laws.tail_marginals(law.failure, level)[1])
        kind = WorstCaseRisk if worst and not problem.nested_is_exact else Risk
        return kind(problem, ((1.0, rescaled),))
    if level:
        return TailRisk(problem, disrupted)
    if laws.is_listable(disrupted) or all(recourse.has_formula_for(law) for _, law in disrupted):
        return Risk(problem, weighted(problem, disrupted))
    risk = Risk(problem, weighted(problem, _sample_keeping_the_hardest(problem)))
    risk.sampled = True
    return risk


def weighted(problem: Problem, disrupted: Blend) -> Blend:
    """The disrupted law and nothing down, mixed by the conservativeness."""
    weight, normal = problem.conservativeness, Finite.nothing_down(len(problem.sites))
    return laws.blend((1 - weight, normal), *((weight * share, law) for share, law in disrupted))


def _sample_keeping_the_hardest(problem: Problem) -> Blend:
    """A sample, plus the hardest state at a negligible weight so that the design can always run."""
    sample = Sample(problem.distribution, SAMPLE_SIZE).laws(problem.sites, problem.failure)[0][1]
    hardest = Finite(np.ones(1), problem.failure[None] == 0)
    return ((1 - _NEGLIGIBLE, sample), (_NEGLIGIBLE, hardest))
