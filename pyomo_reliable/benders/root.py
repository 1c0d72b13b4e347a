"""The root: cut the LP relaxation until it stops rising, picking up designs on the way."""

from __future__ import annotations

import math

import numpy as np

from ..arrays.program import Array
from .heuristics import round_off
from .master import Point
from .search import Search

_MOST_ROUNDS = 300
_STALL = 5


def cut_root(search: Search, guess: bool = True) -> Point:
    """Returns the last point. With `guess`, rounded points are tried as designs."""
    master, recourse = search.master, search.problem.recourse
    stabilise = recourse.wants_stabilising or search.risk.tail_of is not None
    centre = _most_open(search) if stabilise else None
    values: list[float] = []
    while True:
        point = master.solve(search.patient_clock)
        if math.isfinite(point.value) and len(master) and master.recalibrate(point):
            point = master.solve(search.patient_clock)
        if not math.isfinite(point.value):
            return point
        search.raise_lower(point.value)
        if guess and (recourse.closed_form or search.best is None):
            round_off(search, point.x)
        values.append(point.value)
        search.record("root")
        if search.closed or len(values) > _MOST_ROUNDS:
            return point
        rise = values[-1] - values[-1 - _STALL] if len(values) > _STALL else math.inf
        if rise < 2e-5 * abs(point.value):
            if centre is None:
                return point
            centre, values = None, []
        master.retire(patience=3 if centre is None else 5)
        added = 0
        if centre is not None:
            # Cuts made between the point and a centre that trails it do not zigzag.
            centre = (centre + point.x) / 2
            centre[np.abs(centre) < 1e-4] = 0.0
            added = search.separate(point, 0.3 * point.x + 0.7 * centre)
        if not (added or search.separate(point)):
            return master.solve(search.clock)


def _most_open(search: Search) -> Array:
    first = search.problem.first
    return np.where(np.isfinite(first.upper), first.upper, np.maximum(first.lower, 0.0))
