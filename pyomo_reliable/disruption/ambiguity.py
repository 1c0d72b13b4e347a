"""Sets of laws, of which the worst counts. Which one that is may depend on the design."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ..arrays.types import Floats, Mask
from .laws import Law, Product


class Ambiguity:
    nested_is_worst = False
    """Under a supermodular cost, the worst is the nested law of each cause, whatever the design."""
    allows_cvar = False
    """The worst tail can be searched for."""

    def admits(self, up: Mask) -> Mask:
        """Which of some states, in which only sites that can fail are down, it allows."""
        return np.ones(len(up), dtype=bool)

    def count_states(self, monotone: bool) -> int | None:
        """Given if the worst law is always a single state, one of so many."""
        return None

    def states(self, monotone: bool) -> Mask:
        """Those states. `monotone` says that more sites down never cost less."""
        raise NotImplementedError


@dataclass(frozen=True)
class Marginals(Ambiguity):
    """Every law in which each site has its own chance of being down."""

    failure: Floats
    nested_is_worst = True
    allows_cvar = True


@dataclass(frozen=True)
class CauseMarginals(Ambiguity):
    """Every product of independent causes, each with the marginals that it has in `law`."""

    law: Product
    nested_is_worst = True


@dataclass(frozen=True)
class PairLimits(Ambiguity):
    """Every law with these marginals in which no pair is down together too often."""

    failure: Floats
    both_down: Floats
    """Sites by sites: the largest chance of being down together."""


@dataclass(frozen=True)
class Tail(Ambiguity):
    """`law`, given any event of probability `1 - level`. The worst of these gives its CVaR."""

    law: Law
    level: float


@dataclass(frozen=True)
class Budget(Ambiguity):
    """Every state with at most `k` of the sites that can fail down."""

    can_fail: Mask
    k: int

    def admits(self, up: Mask) -> Mask:
        return (~up).sum(axis=1) <= self.k

    def _sizes(self, monotone: bool) -> range:
        most = min(self.k, int(self.can_fail.sum()))
        return range(most if monotone else 0, most + 1)

    def count_states(self, monotone: bool) -> int:
        return sum(math.comb(int(self.can_fail.sum()), size) for size in self._sizes(monotone))

    def states(self, monotone: bool) -> Mask:
        up, sites = (
            np.ones((self.count_states(monotone), len(self.can_fail)), bool),
            np.flatnonzero(self.can_fail),
        )
        subsets = (itertools.combinations(sites, size) for size in self._sizes(monotone))
        for state, down in zip(up, itertools.chain(*subsets), strict=True):
            state[list(down)] = False
        return up
