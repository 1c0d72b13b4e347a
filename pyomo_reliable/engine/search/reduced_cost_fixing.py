"""Ruling out what the LP's reduced costs alone would make dearer than the incumbent.

Without it, a p-median with two sites down takes half as long again.
"""

from __future__ import annotations

import math

import numpy as np

from ...arrays.types import Floats
from .conditioning import Point
from .state import Search


def tightened_bounds(search: Search, point: Point) -> tuple[Floats, Floats]:
    """On the integer columns. `point` must be the master's last solution."""
    master, room = search.master, search.primal_bound - point.value
    if room == math.inf:
        return master.lower, master.upper
    price = np.where(search.first.integer, master.reduced_costs(), 0.0)
    with np.errstate(divide="ignore"):
        steps = np.floor((max(room, 0.0) + master.noise) / np.abs(price))
    return (
        np.where(price < 0, np.maximum(master.lower, point.x - steps), master.lower),
        np.where(price > 0, np.minimum(master.upper, point.x + steps), master.upper),
    )
