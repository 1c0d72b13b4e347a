"""Solving a list of scenarios in lanes, each with a warm LP of its own, and remembering designs.

The lanes depend on the problem alone, so the number of threads cannot change an answer.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ...arrays.types import Floats
from ...common.clock import Clock
from ...common.parallel import side_by_side
from ..risk.cuts import Planes

_COLUMNS_FOR_LANES = (2_000, 200_000)  # past each the lanes double; a smaller LP is mostly Python
_FEWEST_IN_A_LANE = 2
_MOST_REMEMBERED = 10_000_000  # numbers


class Solves(Protocol):
    lp_columns: int
    threads: int

    def planes_along(self, points: Floats, clock: Clock) -> Iterator[Planes | None]: ...


class Lanes:
    def __init__(self, recourse: Solves) -> None:
        count = 2 ** int(np.searchsorted(_COLUMNS_FOR_LANES, recourse.lp_columns))
        self._lanes = [recourse, *(copy.copy(recourse) for _ in range(count - 1))]
        self._known: dict[bytes, Planes | None] = {}
        """Neighbouring designs share most of their nested scenarios."""
        self._size = 0

    def planes_at(self, points: Floats, clock: Clock) -> list[Planes | None]:
        """At each row of `points`, or up to the first that cannot operate."""
        if self._size > _MOST_REMEMBERED:
            self._known, self._size = {}, 0
        keys = [point.tobytes() for point in points + 0.0]
        new = [n for n, key in enumerate(keys) if key not in self._known]
        solved = self._solve(points, new, clock) if new else {}
        for n, planes in solved.items():
            if not (points[n] % 1).any():
                self._known[keys[n]] = planes
                self._size += len(points[n]) + (planes.slope.size if planes else 0)
        found: list[Planes | None] = []
        for n, key in enumerate(keys):
            found.append(solved[n] if n in solved else self._known[key])
            if found[-1] is None:
                break
        return found

    def _solve(self, points: Floats, wanted: list[int], clock: Clock) -> dict[int, Planes | None]:
        def work(lane: Solves, share: list[int]) -> dict[int, Planes | None]:
            found = {}
            for n, planes in zip(share, lane.planes_along(points[share], clock), strict=True):
                found[n] = planes
                if planes is None:
                    break
            return found

        count = max(1, min(len(self._lanes), len(wanted) // _FEWEST_IN_A_LANE))
        shares = [share.tolist() for share in np.array_split(wanted, count)]
        parts = side_by_side(work, min(count, self._lanes[0].threads), self._lanes, shares)
        return {n: planes for part in parts for n, planes in part.items()}
