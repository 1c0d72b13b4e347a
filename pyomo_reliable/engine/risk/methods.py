"""Which risk a problem's law, `conservativeness` and `cvar` come to."""

from __future__ import annotations

import numpy as np

from ...disruption import laws
from ...disruption.distributions import Sample
from ...disruption.laws import Finite, Nested
from ...errors import ReliableLocationError
from ..problem import Problem
from .base import Risk, TailRisk, weighted
from .worst_law import KnowledgeRisk, WorstCaseRisk

SAMPLE_SIZE = 200
_NEGLIGIBLE = 1e-12  # a weight that makes a state count for feasibility alone


def risk_of(problem: Problem) -> Risk:
    recourse, weight, level = problem.recourse, problem.conservativeness, problem.cvar
    disrupted, known = problem.laws, problem.ambiguity
    if weight == 0:
        return Risk(problem, ((1.0, Nested(np.zeros_like(problem.failure))),))
    law, is_nested = disrupted[0][1], len(disrupted) == 1
    if is_nested and isinstance(law, Nested) and (not level or recourse.monotone or known):
        rescaled = Nested(weight * laws.tail_marginals(law.failure, level)[1])
        return (WorstCaseRisk if problem.needs_a_search else Risk)(problem, ((1.0, rescaled),))
    refuse_an_unknown_tail(problem)
    if level:
        return TailRisk(problem, disrupted)
    if laws.is_listable(disrupted) or recourse.can_bound(disrupted):
        return (
            KnowledgeRisk(problem)
            if problem.needs_a_search
            else Risk(problem, weighted(problem, disrupted))
        )
    if problem.needs_a_search:
        raise ReliableLocationError(
            f"{problem.distribution!r} has too many states to list, and an open site can make this "
            "model dearer. Use distribution='worst_case', which covers it."
        )
    return sampled_risk(problem)


def refuse_an_unknown_tail(problem: Problem) -> None:
    if problem.cvar and problem.needs_a_search and not isinstance(problem.ambiguity, Nested):
        raise ReliableLocationError(
            f"The worst cvar under {problem.distribution!r} is not known for this model. Drop "
            "cvar, or use distribution='worst_case', which covers it."
        )


def sampled_risk(problem: Problem) -> Risk:
    """A sample, plus the hardest state at a negligible weight so that the design can always run."""
    sample = Sample(problem.distribution, SAMPLE_SIZE).laws(problem.sites, problem.failure)[0][1]
    hardest = Finite(np.ones(1), problem.laws[0][1].hardest)
    risk = Risk(problem, weighted(problem, ((1 - _NEGLIGIBLE, sample), (_NEGLIGIBLE, hardest))))
    risk.sampled = True
    return risk
