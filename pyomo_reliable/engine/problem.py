"""A whole reliable location problem as arrays: free of Pyomo, and cheap to send to a worker."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np

from ..arrays.program import Program
from ..arrays.types import Floats, Mask
from ..disruption.distributions import Distribution, check_distribution, resolve
from ..disruption.laws import Ambiguity, Blend, Nested, PairLimits
from ..errors import ReliableLocationError
from .recourse.base import Recourse


@dataclass(frozen=True)
class Problem:
    """Minimise the first stage plus the risk of the recourse. `sense` is -1 for a profit."""

    first: Program
    recourse: Recourse
    sites: Sequence[Hashable]
    failure: Floats
    distribution: str | Distribution = "worst_case"
    conservativeness: float = 1.0
    cvar: float | None = None
    sense: int = 1
    operating_constant: float = 0.0
    """The part of the first stage's offset that reports count as a cost of operating."""

    def __post_init__(self) -> None:
        check_distribution(self.distribution)
        check_conservativeness(self.conservativeness)
        check_cvar(self.cvar)
        if isinstance(self.distribution, Distribution):
            object.__setattr__(self, "distribution", self.distribution.settled(self.sites))

    @cached_property
    def laws(self) -> Blend:
        return resolve(self.distribution, self.sites, self.failure)

    @property
    def nested_is_exact(self) -> bool:
        """Whether nested scenarios are proven to be the worst for this objective."""
        recourse = self.recourse
        proven = recourse.supermodular and (recourse.monotone or not self.cvar)
        return proven or self.conservativeness == 0

    @cached_property
    def ambiguity(self) -> Ambiguity:
        """The laws to take the worst of, if there are many."""
        if isinstance(self.distribution, Distribution):
            return self.distribution.ambiguity(self.sites, self.failure)
        return Nested(self.failure) if self.distribution == "worst_case" else None

    @property
    def needs_a_search(self) -> bool:
        """Whether `laws` may cost less than the worst."""
        if isinstance(self.ambiguity, PairLimits):
            return self.conservativeness > 0
        return self.ambiguity is not None and not self.nested_is_exact

    def first_cost(self, x: Floats) -> float:
        return float(self.first.offset + self.first.cost @ x)

    def named(self, mask: Mask) -> list[Hashable]:
        return [self.sites[j] for j in np.flatnonzero(mask).tolist()]

    def open_sites(self, x: Floats) -> list[Hashable]:
        return self.named(self.recourse.open_sites(x))


def check_conservativeness(weight: object) -> None:
    if not (isinstance(weight, Real) and 0 <= float(weight) <= 1):
        raise ReliableLocationError(
            f"conservativeness is {weight!r}. Give a weight from 0 (ignore failures) to 1; "
            "if it is a percentage, divide it by 100."
        )


def check_cvar(level: object) -> None:
    if level is not None and not (isinstance(level, Real) and 0 <= float(level) < 1):
        raise ReliableLocationError(
            f"cvar is {level!r}. Give a level from 0 up to but not including 1, such as 0.95; "
            "if it is a percentage, divide it by 100."
        )
