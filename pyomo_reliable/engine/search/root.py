"""The root: cut the LP relaxation until it stops rising, picking up designs on the way."""

from __future__ import annotations

import math

import numpy as np

from ...arrays.types import Floats
from ...common.clock import Clock, OutOfTime
from .conditioning import Point
from .primal_heuristics import improve, open_greedily, round_off
from .state import Search

_MOST_ROUNDS = 300
_SEARCH_PERIOD = 6  # rounds
_STEP = 0.3  # from the centre towards the master's point
_FAINT = 0.02  # each site that is left in the centre costs a scenario
_SMALL_LP = 10_000  # columns: the root is soon done, and its cuts steer a local search better
_LAST_LOOK = 0.3  # seconds past the limit that the very first bound may take


def cut_root(search: Search, guess: bool = True) -> Point:
    """Returns the last point. With `guess`, rounded points are tried as designs."""
    master, tactics = search.master, search.tactics
    centre = _most_open(search) if tactics.stabilises else None
    if tactics.opening == "greedy" and search.favourite is None:
        _find_a_design(search)
    if centre is not None and search.favourite:
        centre = np.where(search.problem.first.binary, search.favourite[1], centre)
    values: list[float] = []
    coarse = tactics.stabilises
    while True:
        if guess and _is_worth_a_search(search, values):
            improve(search)
        point = _bound(search, search.patient_clock)
        if not math.isfinite(point.value):
            return point
        search.raise_lower(point.value)
        if guess and (search.best is None or len(values) % 3 == 2 or _is_worth_a_guess(search)):
            round_off(search, point.x)
        values.append(point.value)
        search.record("root")
        if search.closed or len(values) > _MOST_ROUNDS:
            return point
        if _has_stalled(values, search.hope):
            if not coarse:
                return point
            coarse, values = False, values[-2:]
        master.retire(patience=3 if centre is None else 5)
        added = _seed(search, point) if tactics.opening == "spread" and not len(master) else 0
        if centre is not None:
            # Cuts made between the point and a centre that trails it do not zigzag.
            centre = (centre + point.x) / 2
            centre[np.abs(centre) < _FAINT] = 0.0
            added += search.separate(point, _STEP * point.x + (1 - _STEP) * centre, coarse)
        if not (added or search.separate(point)):
            return master.solve(search.clock)


def _find_a_design(search: Search) -> None:
    """If time runs out on the way, the cuts made so far still give a bound."""
    try:
        open_greedily(search)
        if not _has_a_quick_root(search):
            improve(search)
    except OutOfTime:
        search.raise_lower(_bound(search, search.clock.shifted(_LAST_LOOK)).value)
        raise


def _has_a_quick_root(search: Search) -> bool:
    """A recourse with no LP, such as hubs, can be of any size."""
    return search.risk.tight and 0 < search.problem.recourse.lp_columns <= _SMALL_LP


def _bound(search: Search, clock: Clock) -> Point:
    point = search.master.solve(clock)
    if math.isfinite(point.value) and len(search.master) and search.master.recalibrate(point):
        return search.master.solve(clock)
    return point


def _seed(search: Search, point: Point) -> int:
    """Cut at a few sites' worth spread thinly, which saves the rounds that climb from nothing."""
    first, sites = search.problem.first, np.flatnonzero(search.problem.recourse.linked)
    sites = sites[:: max(1, len(sites) // 24)]
    spread = np.zeros_like(first.cost)
    spread[sites] = min(0.5, 8 / len(sites))
    return search.separate(point, spread)


def _is_worth_a_guess(search: Search) -> bool:
    """Where designs are cheap to try: whether one could end the search, or the best is poor."""
    gap = (search.upper - search.lower) / (abs(search.upper) or 1.0)
    return search.tactics.guesses_often and not 0.2 < gap < 0.5


def _is_worth_a_search(search: Search, values: list[float]) -> bool:
    """Weak cuts lead a local search astray, so a root that is slow to rise tries it again."""
    if search.tactics.opening != "greedy" or not values or len(values) % _SEARCH_PERIOD:
        return False
    return search.hope - values[-1] > 0.3 * abs(search.hope)


def _has_stalled(values: list[float], upper: float) -> bool:
    """Whether the bound has all but stopped rising, so that branching will do more."""
    size, gap = abs(values[-1]), upper - values[-1]
    near = gap < 0.1 * size
    rounds = 3 if near else 15
    if len(values) <= rounds:
        return False
    return values[-1] - values[-1 - rounds] <= max(2e-5 * size, 0.1 * min(gap, 0.02 * size) * near)


def _most_open(search: Search) -> Floats:
    first = search.problem.first
    return np.where(np.isfinite(first.upper), first.upper, np.maximum(first.lower, 0.0))
