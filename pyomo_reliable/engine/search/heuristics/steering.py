"""What the heuristics share that let the cuts steer them."""

from __future__ import annotations

import math

import numpy as np

from ....arrays.types import Floats, Indices
from ...risk.cuts import Cuts
from ..conditioning import Point
from ..state import Search

_FEW_SITES = 8  # among fewer, the root finds the best design as soon


def choices_of(search: Search) -> Indices:
    """The binaries to choose among, if the design is made of little else."""
    first = search.first
    free = first.lower < first.upper
    plain = (first.binary | ~free).all() and free.sum() >= _FEW_SITES
    return np.flatnonzero(free & plain)


def cut_at(search: Search, x: Floats) -> Cuts:
    """Every design that is looked at leaves its cuts in the master."""
    cuts = search.risk.cuts(x, search.patient_clock)
    search.master.add_violated(cuts, Point(math.nan, x, search.master.floor))
    return cuts
