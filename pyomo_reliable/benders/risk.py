"""What is minimised after the first stage: the law, `conservativeness` and `cvar` together."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from ..arrays.program import Array
from ..clock import UNLIMITED, Clock
from ..disruption import laws
from ..disruption.distributions import Sample
from ..disruption.laws import Blend, Finite, Nested
from ..errors import ReliableLocationError
from ..problem import Problem
from ..recourse.base import band_of
from ..recourse.cuts import FEASIBILITY, TOTAL, Cuts
from ..worst_case.law import worst_case
from .conditioning import clipped

SAMPLE_SIZE = 200
_THETAS = 32


@dataclass(frozen=True)
class Valuation:
    """Bounds on the risk of a design. `law` is a law whose expected cost is `lower`."""

    lower: float
    upper: float
    law: Blend


class Risk:
    """The risk is at least the expected cost under `base`, whatever the design.

    Cuts for `base` are cheap and come part by part. Where the risk can be higher, because the
    worst law or the tail depends on the design, cuts on the total make up the difference.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._recourse = problem, problem.recourse
        recourse, weight, level = problem.recourse, problem.conservativeness, problem.cvar
        self._normal = Finite.nothing_down(len(problem.sites))
        disrupted = problem.laws
        nested = len(disrupted) == 1 and isinstance(disrupted[0][1], Nested)
        self.searches = problem.distribution == "worst_case" and not problem.nested_is_exact
        """Valuing a design takes a search for its worst law."""
        self.sampled = False
        self.tail_of: Finite | None = None
        """The listed law whose CVaR is wanted, where no rescaling gives it."""

        if weight == 0:
            self.base: Blend = ((1.0, Nested(np.zeros_like(problem.failure))),)
        elif nested and (not level or recourse.monotone or problem.distribution == "worst_case"):
            law = disrupted[0][1]
            assert isinstance(law, Nested)
            self.base = ((1.0, Nested(weight * laws.tail_marginals(law.failure, level)[1])),)
        else:
            if level:
                self.tail_of = _listed_for_cvar(disrupted)
            elif not recourse.closed_form and not laws.is_listable(disrupted):
                self.sampled = True
                disrupted = _sample_keeping_the_hardest(problem)
            self.base = self.weighted(disrupted)
            if not recourse.closed_form:
                self.base = ((1.0, laws.listed(self.base).merged()),)

        self.tight = not self.searches and not recourse.integer
        """At a design, `cuts` reach the risk."""
        self._bands = 1
        share: Array = np.ones(1)
        if not recourse.closed_form:
            probability = self.base[0][1].listed().probability
            self._bands = max(1, min(len(probability), _THETAS // len(recourse.floor)))
            share = np.bincount(band_of(len(probability), self._bands), probability)
        self.floor = np.outer(share, recourse.floor).ravel()
        """A lower bound for each theta."""

    def weighted(self, disrupted: Blend) -> Blend:
        weight = self._problem.conservativeness
        return laws.blend(
            (1 - weight, self._normal), *((weight * share, law) for share, law in disrupted)
        )

    def expected_cost(self, x: Array, law: Blend, clock: Clock = UNLIMITED) -> float:
        return sum(share * self._recourse.expected_cost(x, part, clock) for share, part in law)

    def _expected_cuts(self, x: Array, law: Blend, bands: int, clock: Clock) -> Cuts:
        batches = []
        for share, part in law:
            cuts = self._recourse.expected_cuts(x, part, bands, clock)
            if cuts.proves_infeasible:
                return cuts
            batches.append(cuts.scaled(share))
        return reduce(add, batches)

    def _total_cut(self, x: Array, law: Blend, clock: Clock) -> Cuts:
        cuts = self._expected_cuts(x, law, 1, clock)
        return cuts if cuts.proves_infeasible else cuts.total()

    def cuts(self, x: Array, clock: Clock = UNLIMITED) -> Cuts:
        """Cuts made at any point, fractional or not, without a search or a MIP."""
        recourse = self._recourse
        if not recourse.monotone and recourse.planes(x, clock) is None:
            return recourse.feasibility_cuts(x, self._normal.up[0], clock)
        cuts = self._expected_cuts(x, self.base, self._bands, clock)
        if self.tail_of is not None and not cuts.proves_infeasible:
            tail = self._tail(recourse.relaxed_costs(x, self.tail_of, clock))
            cuts = Cuts.joined([cuts, self._total_cut(x, tail, clock)])
        return cuts if recourse.closed_form else self._clipped(cuts)

    def _tail(self, costs: Array) -> Blend:
        assert self.tail_of is not None and self._problem.cvar
        return self.weighted(((1.0, self.tail_of.tail(costs, self._problem.cvar)),))

    def value(
        self, x: Array, clock: Clock = UNLIMITED, tolerance: float = 0.0, enough: float = math.inf
    ) -> Valuation:
        """The risk of a design. A search may end within `tolerance`, or once it passes `enough`."""
        problem, recourse = self._problem, self._recourse
        if not recourse.monotone and recourse.cost(x, clock) == math.inf:
            return Valuation(math.inf, math.inf, ((1.0, self._normal),))
        if self.searches:
            weight = problem.conservativeness
            normal = (1 - weight) * recourse.cost(x, clock) if weight < 1 else 0.0
            if normal == math.inf:
                return Valuation(math.inf, math.inf, ((1.0, self._normal),))
            least, most = laws.tail_marginals(problem.failure, problem.cvar)
            found = worst_case(
                recourse, x, least, most, clock, tolerance / weight, (enough - normal) / weight
            )
            lower, upper = (normal + weight * bound for bound in (found.lower, found.upper))
            return Valuation(lower, upper, self.weighted(((1.0, found.law),)))
        law = self.base
        if self.tail_of is not None:
            law = self._tail(recourse.scenario_costs(x, self.tail_of, clock))
        cost = self.expected_cost(x, law, clock)
        return Valuation(cost, cost, law)

    def cuts_reaching(self, x: Array, valuation: Valuation, clock: Clock = UNLIMITED) -> Cuts:
        """Cuts that hold a design to its valuation, where `cuts` fall short of it."""
        if not self._recourse.integer:
            return self._clipped(self._total_cut(x, valuation.law, clock))
        batches = [self.no_good(x, valuation.lower)]
        if self.searches and valuation.lower < math.inf:
            batches.append(self._clipped(self._total_cut(x, valuation.law, clock)))
        return Cuts.joined(batches)

    def no_good(self, x: Array, cost: float) -> Cuts:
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

    def _clipped(self, cuts: Cuts) -> Cuts:
        return clipped(cuts, self.floor, self._problem.first.integer, self._recourse.nonnegative)

    def inherits_cuts_from(self, other: Risk) -> bool:
        """Cuts stay valid when only the nested probabilities of a monotone recourse have grown."""
        if other._recourse is not self._recourse or not self._recourse.closed_form:
            return False
        if other.tail_of is not None or len(self.base) > 1 or len(other.base) > 1:
            return False
        mine, theirs = self.base[0][1], other.base[0][1]
        if isinstance(mine, Finite) or isinstance(theirs, Finite):
            return False
        comparable = isinstance(mine, Nested) or type(mine) is type(theirs)
        return (comparable or not theirs.failure.any()) and all(mine.failure >= theirs.failure)


def _listed_for_cvar(disrupted: Blend) -> Finite:
    if not laws.is_listable(disrupted):
        raise ReliableLocationError(
            f"cvar under independent failures needs every state listed, which is too many past "
            f"{laws.MOST_ENUMERATED_SITES} sites. Use distribution=Sample('independent', size=500) "
            "for an estimate, or the default worst case for a guarantee."
        )
    return laws.listed(disrupted).merged()


def _sample_keeping_the_hardest(problem: Problem) -> Blend:
    """A sample, plus the hardest state at a negligible weight so that the design can always run."""
    sample = Sample(problem.distribution, SAMPLE_SIZE).laws(problem.sites, problem.failure)[0][1]
    return ((1 - 1e-12, sample), (1e-12, Finite(np.ones(1), problem.failure[None] == 0)))
