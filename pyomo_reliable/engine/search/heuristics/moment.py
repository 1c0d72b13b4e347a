"""The points of the search at which a heuristic can run."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

from ....arrays.types import Floats


class Phase(Enum):
    START = auto()
    ROOT_ROUND = auto()
    AFTER_ROOT = auto()
    NODE = auto()
    NEW_CANDIDATE = auto()
    NO_RELAXATION = auto()
    """Before scenarios are generated, since cuts cannot close the gap."""
    END = auto()
    """The time is up."""


class Moment(NamedTuple):
    phase: Phase
    x: Floats
    """The relaxation's point."""
    number: int = 0
    """Of the round or the node."""

    @property
    def is_a_milestone(self) -> bool:
        """Ever more seldom, for work that a long root should not wait for."""
        return self.number > 2 and self.number.bit_count() == 1
