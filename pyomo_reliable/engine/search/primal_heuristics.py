"""Quick ways to a good design, and when each runs. They only propose: `Search` values designs."""

from __future__ import annotations

from typing import Protocol

from .heuristics import (
    given_design,
    greedy,
    ignoring_failures,
    interchange,
    local_search,
    nearest_design,
    neighbourhood,
    rounding,
)
from .heuristics.moment import Moment
from .state import Search


class Heuristic(Protocol):
    """A module of `heuristics/`."""

    def is_due(self, search: Search, moment: Moment) -> bool: ...

    def run(self, search: Search, moment: Moment) -> None: ...


HEURISTICS: list[Heuristic] = [
    greedy,
    given_design,
    rounding,
    nearest_design,
    ignoring_failures,
    interchange,
    local_search,
    neighbourhood,
]


def run(search: Search, moment: Moment) -> None:
    for heuristic in HEURISTICS:
        if not search.closed and heuristic.is_due(search, moment):
            heuristic.run(search, moment)
