"""The worst law under independent causes, where no proof says that each cause's is the nested one.

The expected cost is linear in each cause's law, so some worst law has a vertex for every cause.
With all causes but one held at vertices, the last one's is an LP.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from ...arrays.types import Floats, Indices, Mask
from ...common.clock import Clock
from ...disruption.ambiguity import CauseMarginals
from ...disruption.laws import Nested, Product, all_states
from ..problem import Problem
from .adversary.state_lp import StateLP
from .adversary.state_table import StateTable
from .base import Choose
from .within_knowledge import WithinKnowledge

_MOST_SITES_FOR_VERTICES = 4  # five have about a million bases
_MOST_COMBINATIONS = 3_000
_MOST_SWEEPS = 20

Strikes = tuple[Floats, Indices]
"""A cause's law: the probability of each of its states, and the sites that it spares, as bits."""


class WorstProduct(WithinKnowledge):
    def __init__(self, problem: Problem, causes: CauseMarginals, choose: Choose) -> None:
        super().__init__(problem, causes.law.failure, choose)
        self._product = causes.law

    def worst_in(self, table: StateTable, costs: Floats, clock: Clock) -> tuple[Floats, bool]:
        return _worst_product(table, self._product, costs, clock)


def _worst_product(
    table: StateTable, law: Product, costs: Floats, clock: Clock
) -> tuple[Floats, bool]:
    """The probability of each state, and whether no product law is worse."""
    causes = [cause for cause in law.causes[:, table.sites] if cause.any()]
    causes.sort(key=np.count_nonzero, reverse=True)
    laws = [_nested(cause) for cause in causes]
    if not causes or np.count_nonzero(causes[0]) < 2 or _is_supermodular(costs):
        return _combined(laws, len(costs)), True
    options = [_vertices(cause) for cause in causes[1:]]
    if all(options) and math.prod(map(len, options)) <= _MOST_COMBINATIONS:
        candidates = []
        for others in itertools.product(*options):
            clock.check()
            candidates.append(_best_reply(causes[0], list(others), costs))
        return _combined(max(candidates, key=lambda pair: pair[0])[1], len(costs)), True
    value = -math.inf
    for _ in range(_MOST_SWEEPS):
        before = value
        for n, cause in enumerate(causes):
            clock.check()
            value, (laws[n], *_) = _best_reply(cause, laws[:n] + laws[n + 1 :], costs)
        if value <= before + 1e-9 * abs(value):
            break
    return _combined(laws, len(costs)), False


def _bits(up: Mask) -> Indices:
    return (up * (1 << np.arange(up.shape[1]))).sum(axis=1)


def _nested(cause: Floats) -> Strikes:
    listed = Nested(cause).listed()
    return listed.probability, _bits(listed.up)


def _combined(laws: list[Strikes], size: int) -> Floats:
    probability: Floats = np.zeros(size)
    probability[-1] = 1.0
    for chance, spared in laws:
        states = np.flatnonzero(probability)
        joint = np.outer(probability[states], chance)
        probability = np.bincount((states[:, None] & spared).ravel(), joint.ravel(), size) * 1.0
    return probability


def _is_supermodular(costs: Floats) -> bool:
    cube = costs.reshape((2,) * int(math.log2(len(costs))))
    pairs = itertools.combinations(range(cube.ndim), 2)
    least = min(np.diff(np.diff(cube, axis=a), axis=b).min() for a, b in pairs)
    return bool(least >= -1e-10 * np.abs(costs).max())


def _own_states(cause: Floats) -> tuple[Mask, Indices]:
    """Over the sites that the cause can strike, and as bits over all."""
    own = all_states(int(np.count_nonzero(cause)))
    up = np.ones((len(own), len(cause)), dtype=bool)
    up[:, cause > 0] = own
    return own, _bits(up)


def _vertices(cause: Floats) -> list[Strikes]:
    """Of the laws with these marginals. Empty if they are too many to find."""
    count = int(np.count_nonzero(cause))
    if count > _MOST_SITES_FOR_VERTICES:
        return []
    own, spared = _own_states(cause)
    bases = np.array(list(itertools.combinations(range(len(own)), count + 1)))
    matrices = np.column_stack([np.ones(len(own)), ~own])[bases].transpose(0, 2, 1)
    regular = np.abs(np.linalg.det(matrices)) > 0.5
    chances = np.linalg.inv(matrices[regular]) @ np.append(1.0, cause[cause > 0])
    laws = np.zeros((len(chances), len(own)))
    np.put_along_axis(laws, bases[regular], chances, axis=1)
    laws = np.unique(laws[laws.min(axis=1) > -1e-14].clip(0.0).round(14), axis=0)
    return [(law[law > 0], spared[law > 0]) for law in laws]


def _best_reply(cause: Floats, others: list[Strikes], costs: Floats) -> tuple[float, list[Strikes]]:
    """The worst expectation over this cause's laws, and that law followed by the others."""
    rest, (own, spared) = _combined(others, len(costs)), _own_states(cause)
    states = np.flatnonzero(rest)
    expected = costs[spared[:, None] & states] @ rest[states]
    lp = StateLP(cause[cause > 0], cause[cause > 0])
    value = lp.solve_over(own, expected, _bits(Nested(cause[cause > 0]).listed().up).tolist())[0]
    return value, [(lp.chances(), spared[_bits(np.array(lp.support()))]), *others]
