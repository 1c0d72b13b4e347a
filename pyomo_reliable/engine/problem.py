"""A whole reliable location problem as arrays: free of Pyomo, and cheap to send to a worker."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from ..arrays.program import Program
from ..arrays.types import Floats, Mask
from ..disruption.ambiguity import Ambiguity
from ..disruption.distributions import (
    MISSING,
    Distribution,
    ambiguity_of,
    check_distribution,
    depends_on_failure,
    law_of,
    needs_probabilities,
)
from ..disruption.laws import Law, Nested
from ..errors import ReliableLocationError
from .recourse.base import Links, Recourse


@dataclass(frozen=True)
class Problem:
    """Minimise the first stage plus the risk of the recourse. `sense` is -1 for a profit."""

    first: Program
    recourse: Recourse
    sites: Sequence[Hashable]
    """And after them the events."""
    failure: Floats
    distribution: str | Distribution = "worst_case"
    conservativeness: float = 1.0
    cvar: float | None = None
    sense: int = 1
    operating_constant: float = 0.0
    """The part of the first stage's offset that reports count as a cost of operating."""
    events: int = 0
    knows_failure: bool = True
    """If not, `failure` only says which sites can fail."""

    def __post_init__(self) -> None:
        check_distribution(self.distribution)
        check_conservativeness(self.conservativeness)
        check_cvar(self.cvar, self.distribution)
        if isinstance(self.distribution, Distribution):
            object.__setattr__(self, "distribution", self.distribution.settled(self.sites))

    @cached_property
    def law(self) -> Law:
        """If there are many, one of them, which bounds every design from below."""
        if not self.knows_failure and depends_on_failure(self.distribution):
            raise ReliableLocationError(f"{self.distribution!r} needs probabilities, but {MISSING}")
        return law_of(self.distribution, self.sites, self.failure)

    @cached_property
    def ambiguity(self) -> Ambiguity | None:
        """The laws to take the worst of, if there are many."""
        return ambiguity_of(self.distribution, self.sites, self.failure)

    @property
    def needs_a_search(self) -> bool:
        """Whether `law` may cost less than the worst."""
        if self.ambiguity is None or self.conservativeness == 0:
            return False
        proven = self.recourse.supermodular and (self.recourse.monotone or not self.cvar)
        return not (proven and self.ambiguity.nested_is_worst)

    @cached_property
    def rescaled_law(self) -> Law | None:
        """One law that takes in `conservativeness` and `cvar`, if there is one."""
        if self.conservativeness == 0:
            return Nested(np.zeros_like(self.failure))
        in_order = not self.cvar or self.recourse.monotone or self.ambiguity is not None
        return self.law.rescaled(self.conservativeness, self.cvar) if in_order else None

    @property
    def base_law(self) -> Law:
        """No design's risk is less than its expected cost under this."""
        return self.rescaled_law or self.law.weighted(self.conservativeness)

    def is_like(self, other: Problem) -> bool:
        """Whether the two take the same view of failures."""
        return self._view == other._view

    @cached_property
    def _view(self) -> tuple[object, ...]:
        return _plain((self.law, self.ambiguity, self.conservativeness, self.cvar))

    @property
    def takes_the_worst_state(self) -> bool:
        return not needs_probabilities(self.distribution)

    def chance(self, site: int) -> float | None:
        """Of being down, if it is known."""
        is_known = self.knows_failure or site >= len(self.places) or self.failure[site] == 0
        return float(self.failure[site]) if is_known else None

    @property
    def places(self) -> Sequence[Hashable]:
        """The sites without the events."""
        return self.sites[: len(self.sites) - self.events]

    @property
    def links(self) -> Links:
        return self.recourse.links

    def first_cost(self, x: Floats) -> float:
        return float(self.first.offset + self.first.cost @ x)

    def named(self, mask: Mask) -> list[Hashable]:
        return [self.sites[j] for j in np.flatnonzero(mask).tolist()]

    def open_sites(self, x: Floats) -> list[Hashable]:
        return self.named(self.links.built(x))


def _plain(thing: Any) -> Any:
    """Something that `==` can compare."""
    if is_dataclass(thing):
        return type(thing), *(_plain(getattr(thing, field.name)) for field in fields(thing))
    if isinstance(thing, tuple):
        return tuple(map(_plain, thing))
    return (thing.shape, thing.tobytes()) if isinstance(thing, np.ndarray) else thing


def check_conservativeness(weight: object) -> None:
    if not (isinstance(weight, Real) and 0 <= float(weight) <= 1):
        raise ReliableLocationError(
            f"conservativeness is {weight!r}. Give a weight from 0 (ignore failures) to 1; "
            "if it is a percentage, divide it by 100."
        )


def check_cvar(level: object, distribution: str | Distribution = "worst_case") -> None:
    if level is not None and not needs_probabilities(distribution):
        raise ReliableLocationError(
            f"cvar needs probabilities, and {distribution!r} has none: it already takes the worst "
            "state. Drop cvar; conservativeness weighs that state against normal operation."
        )
    if level is not None and not (isinstance(level, Real) and 0 <= float(level) < 1):
        raise ReliableLocationError(
            f"cvar is {level!r}. Give a level from 0 up to but not including 1, such as 0.95; "
            "if it is a percentage, divide it by 100."
        )
