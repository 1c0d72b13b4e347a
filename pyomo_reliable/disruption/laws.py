"""Joint failure laws over sites numbered from 0, as the solvers use them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays.groups import total
from ..arrays.types import Floats, Indices, Mask


@dataclass(frozen=True)
class Finite:
    """Listed scenarios. `up[s, j]` says whether site j is up in scenario s.

    For a site that the design at hand leaves closed it may be a conditional probability instead.
    """

    probability: Floats
    up: Any

    @classmethod
    def nothing_down(cls, sites: int) -> Finite:
        return cls(np.ones(1), np.ones((1, sites), dtype=bool))

    def listed(self, sites: Mask | None = None) -> Finite:
        return self

    def distinct(self, sites: Mask) -> tuple[Indices, Indices]:
        """One scenario for each state of `sites`, and the state of every scenario."""
        numbers: dict[bytes, int] = {}
        packed = np.packbits(self.up[:, sites] > 0.5, axis=1)
        state = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in packed])
        return np.unique(state, return_index=True)[1], state

    def merged(self, sites: Mask | None = None) -> Finite:
        """Join scenarios that agree on `sites`; the other sites then count as up."""
        if sites is None:
            sites = np.ones(self.up.shape[1], dtype=bool)
        first, state = self.distinct(sites)
        probability = total(state, self.probability, len(first))
        up = (self.up[first] > 0.5) | ~sites
        return Finite(probability[probability > 0], up[probability > 0])

    def tail(self, cost: Floats, level: float) -> Finite:
        """The law of the costliest `1 - level` of the probability."""
        order = np.argsort(-cost, kind="stable")
        reached = np.minimum(np.cumsum(self.probability[order]) / (1 - level), 1.0)
        weight = np.diff(reached, prepend=0.0)
        return Finite(weight[weight > 0], self.up[order[weight > 0]])

    def sample(self, size: int, rng: np.random.Generator) -> Mask:
        return self.up[rng.choice(len(self.probability), size, p=self.probability)]

    @property
    def hardest(self) -> Mask:
        """States such that every possible state has at least the up sites of one of them."""
        return self.up[self.probability > 0] > 0.5


@dataclass(frozen=True)
class Nested:
    """One uniform u takes site j down when u < failure[j]."""

    failure: Floats

    @cached_property
    def _scenarios(self) -> Finite:
        levels = np.unique(np.concatenate([[0.0, 1.0], self.failure]))[::-1]
        return Finite(-np.diff(levels), self.failure <= levels[1:, None])

    def listed(self, sites: Mask | None = None) -> Finite:
        """From fewest sites down to most."""
        return self._scenarios

    def sample(self, size: int, rng: np.random.Generator) -> Mask:
        return rng.random((size, 1)) >= self.failure

    @property
    def hardest(self) -> Mask:
        return self.failure[None] == 0


@dataclass(frozen=True)
class Independent:
    failure: Floats

    @property
    def causes(self) -> Floats:
        """Each site is a cause of its own."""
        return np.diag(self.failure)

    def uncertain(self, sites: Mask | None = None) -> Indices:
        either_way = (self.failure > 0) & (self.failure < 1)
        return np.flatnonzero(either_way if sites is None else either_way & sites)

    def listed(self, sites: Mask | None = None) -> Finite:
        """Every state of `sites`: exponentially many."""
        varying = self.uncertain(sites)
        states = all_states(len(varying))[::-1]
        up = np.tile(1 - self.failure, (len(states), 1))
        up[:, varying] = states
        failure = self.failure[varying]
        return Finite(np.where(states, 1 - failure, failure).prod(axis=1), up)

    def sample(self, size: int, rng: np.random.Generator) -> Mask:
        return rng.random((size, len(self.failure))) >= self.failure

    @property
    def hardest(self) -> Mask:
        return self.failure[None] == 0


Law = Finite | Nested | Independent
Blend = tuple[tuple[float, Law], ...]
"""A mixture of laws, each with its positive weight."""

MOST_ENUMERATED_SITES = 12


def all_states(count: int) -> Mask:
    """Row n has site j up when bit j of n is set."""
    return (np.arange(2**count)[:, None] >> np.arange(count)) & 1 == 1


def blend(*terms: tuple[float, Law]) -> Blend:
    return tuple((weight, law) for weight, law in terms if weight > 0)


def is_listable(laws: Blend, sites: Mask | None = None) -> bool:
    return all(
        len(law.uncertain(sites)) <= MOST_ENUMERATED_SITES
        for _, law in laws
        if isinstance(law, Independent)
    )


def listed(laws: Blend, sites: Mask | None = None) -> Finite:
    """All the scenarios of a mixture, in one list."""
    parts = [(weight, law.listed(sites)) for weight, law in laws]
    return Finite(
        np.concatenate([weight * part.probability for weight, part in parts]),
        np.vstack([part.up for _, part in parts]),
    )


def sample(laws: Blend, size: int, rng: np.random.Generator) -> Mask:
    """The up sites in each of `size` draws from a mixture."""
    counts = rng.multinomial(size, [weight for weight, _ in laws])
    return np.vstack([law.sample(n, rng) for n, (_, law) in zip(counts, laws, strict=True)])


def equally_likely(up: Mask) -> Finite:
    return Finite(np.full(len(up), 1 / len(up)), up).merged()


def tail_marginals(failure: Floats, level: float | None) -> tuple[Floats, Floats]:
    """The range of each site's chance of being down within an event of probability 1 - level."""
    if not level:
        return failure, failure
    high = np.minimum(failure / (1 - level), 1.0)
    return np.clip((failure - level) / (1 - level), 0.0, high), high
