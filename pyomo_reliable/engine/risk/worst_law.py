"""Risks whose worst law depends on the design."""

from __future__ import annotations

import math
from dataclasses import replace

from scipy import sparse

from ...arrays.types import Floats
from ...common.clock import UNLIMITED, Clock
from ...disruption import laws
from ...disruption.laws import Blend, Finite, PairLimits
from ..problem import Problem
from .adversary.column_generation import worst_case
from .adversary.cut_model import Pool
from .base import Risk, Valuation, weighted
from .cuts import TOTAL, Cuts
from .within_knowledge import worst_within
from .worst_correlated import extended

_FEW_PARTS = 8


class WorstCaseRisk(Risk):
    """The worst law is found design by design, as no proof says that it is the nested one."""

    def __init__(self, problem: Problem, law: Blend) -> None:
        super().__init__(problem, law)
        self.tight = False
        self._pool: Pool | None = None
        assert problem.ambiguity is not None
        self._marginals = laws.tail_marginals(problem.ambiguity.failure, problem.cvar)

    def learn(self, x: Floats, valuation: Valuation, margin: float, clock: Clock) -> bool:
        """Once a law beats the nested one by `margin`, every point gets a bad law of its own."""
        is_first = self._pool is None
        if not self._recourse.monotone or valuation.lower == math.inf:
            return False
        if self._pool is None:
            if self._relaxation(x, valuation.law, clock) - self.estimate(x, clock) <= margin:
                return False
            self._pool = Pool(self._recourse, self._marginals[1])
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
        least, most = self._marginals
        hints = self._pool.states(x, clock) if self._pool and tolerance < math.inf else None
        limits = clock, tolerance, (enough - low) / weight
        found = worst_case(self._recourse, x, least, most, *limits, hints)
        law = weighted(problem, ((1.0, found.law),))
        return Valuation(low + weight * found.lower, high + weight * found.upper, law)


class KnowledgeRisk(Risk):
    """The worst law among those that regions, causes or limits on correlation allow."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, weighted(problem, problem.laws))
        self.tight = False
        self._laws: dict[bytes, Blend | None] = {}
        """The worst law of each design so far, extended to all sites."""

    def cuts(self, x: Floats, clock: Clock = UNLIMITED, coarse: bool = False) -> Cuts:
        """Under limits the base is weak, so a point also gets the law of the design nearest it."""
        cuts, first = super().cuts(x, clock, coarse), self._problem.first
        if not self._laws or cuts.proves_infeasible or self._recourse.lp_columns:
            return cuts
        design = first.snap(x)
        if design.tobytes() not in self._laws:
            self._extended(design, self.value(design, clock), clock)
        law = self._laws[design.tobytes()]
        return cuts if law is None else Cuts.joined([cuts, self._total_cut(x, law, clock)])

    def learn(self, x: Floats, valuation: Valuation, margin: float, clock: Clock) -> bool:
        if self._extended(x, valuation, clock) is None or self.tactics.shelves:
            return False
        self.tactics = replace(self.tactics, shelves=True)
        return True

    def _extended(self, x: Floats, valuation: Valuation, clock: Clock) -> Blend | None:
        known, (share, law) = self._problem.ambiguity, valuation.law[-1]
        if not isinstance(known, PairLimits):
            return None
        if x.tobytes() not in self._laws:
            self._laws[x.tobytes()] = None
            if valuation.law is not self.base and valuation.lower < math.inf:
                assert isinstance(law, Finite)
                law = extended(self._recourse, x, law, known, clock)
                self._laws[x.tobytes()] = (*valuation.law[:-1], (share, law))
        return self._laws[x.tobytes()]

    def _value(self, x: Floats, clock: Clock, tolerance: float, enough: float) -> Valuation:
        problem, weight, known = (
            self._problem,
            self._problem.conservativeness,
            self._problem.ambiguity,
        )
        assert known is not None
        low, high = self._recourse.bracket(x, clock, tolerance) if weight < 1 else (0.0, 0.0)
        if low == math.inf:
            return Valuation(math.inf, math.inf, ((1.0, self._normal),))
        found = worst_within(known, problem.laws, self._recourse, x, clock, tolerance)
        law = weighted(problem, ((1.0, found.law),)) if len(found.law.up) else self.base
        return Valuation(
            (1 - weight) * low + weight * found.lower,
            (1 - weight) * high + weight * found.upper,
            law,
        )

    def cuts_reaching(self, x: Floats, valuation: Valuation, clock: Clock = UNLIMITED) -> Cuts:
        law = self._extended(x, valuation, clock) or valuation.law
        return super().cuts_reaching(x, replace(valuation, law=law), clock)
