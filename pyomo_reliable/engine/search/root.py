"""The root: cut the LP relaxation until its bound stops rising."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from ...arrays.types import Floats
from ...common.clock import Clock
from .conditioning import Point
from .state import Search

_MOST_ROUNDS = 300
_STEP = 0.3  # from the centre towards the master's point
_SEED = 0.6  # of a first guess, so that its cuts also price the second-best sites
_FAINT = 0.02  # each site that is left in the centre costs a scenario


def cut_root(
    search: Search, each_round: Callable[[int, Floats], None] = lambda n, x: None
) -> Point:
    """Returns the last point. `each_round` gets the number of every round, and its point."""
    master, centre = search.master, _first_centre(search)
    bounds: list[float] = []
    coarse, search.has_stronger_cuts = centre is not None, False
    for number in itertools.count():
        point = solve_relaxation(search, search.patient_clock)
        if not math.isfinite(point.value):
            break
        bounds.append(point.value)
        master.retire(patience=3 if centre is None else 5)
        each_round(number, point.x)
        search.record("root")
        if search.closed or number >= _MOST_ROUNDS:
            break
        if _has_stalled(bounds, search.best_estimate):
            if not coarse:
                break
            coarse, bounds = False, bounds[-2:]
        added = _seed(search, point) if search.settings.cuts_are_cheap and not len(master) else 0
        if centre is not None:
            # Cuts made between the point and a centre that trails it do not zigzag.
            centre = (centre + point.x) / 2
            centre[np.abs(centre) < _FAINT] = 0.0
            added += search.separate(point, _STEP * point.x + (1 - _STEP) * centre, coarse)
        if not (added or search.separate(point)):
            break
    return point


def solve_relaxation(search: Search, clock: Clock) -> Point:
    master = search.master
    point = master.solve(clock)
    if math.isfinite(point.value) and len(master) and master.recalibrate(point):
        point = master.solve(clock)
    search.raise_dual_bound(point.value)
    return point


def _first_centre(search: Search) -> Floats | None:
    """The candidate's sites, with as much as there can be of everything else."""
    if not search.settings.stabilises:
        return None
    first = search.first
    most = np.where(np.isfinite(first.upper), first.upper, np.maximum(first.lower, 0.0))
    return most if search.candidate is None else np.where(first.binary, search.candidate.x, most)


def _seed(search: Search, point: Point) -> int:
    """Cut just inside a fair design, or else at a few sites' worth spread thinly.

    That saves the rounds that climb from nothing: a third of the time on 3,407 by 1,000.
    """
    if (guess := search.risk.first_guess()) is not None:
        search.try_design(guess)
        return search.separate(point, np.maximum(_SEED * guess, search.first.lower))
    sites = np.flatnonzero(search.risk.links.linked & ~search.risk.links.is_flag)
    sites = sites[:: max(1, len(sites) // 24)]
    spread = 1.0 * search.risk.links.is_flag
    spread[sites] = min(0.5, 8 / len(sites))
    return search.separate(point, spread)


def _has_stalled(bounds: list[float], upper: float) -> bool:
    """Whether the bound has all but stopped rising, so that branching will do more."""
    size, gap = abs(bounds[-1]), upper - bounds[-1]
    near = gap < 0.1 * size
    rounds = 3 if near else 15
    if len(bounds) <= rounds:
        return False
    return bounds[-1] - bounds[-1 - rounds] <= max(2e-5 * size, 0.1 * min(gap, 0.02 * size) * near)
