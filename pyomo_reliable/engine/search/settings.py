"""How the search should spend its effort, which depends on what a cut and a design cost to make."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Tactics:
    stabilises: bool
    """Make root cuts between the master's point and a trailing centre, and not at the point."""
    opening: str
    """The first cuts: "spread" at a few sites' worth spread thinly, or along a "greedy" choice."""
    roundings: int
    """How many designs to try around a fractional point."""
    guesses_often: bool
    """Round at every node, and in every root round once the gap is small."""
    cut_depth: float
    """Nodes above this depth get cuts at fractional points too."""
    cut_period: int
    """So does one in so many of the others."""
    shelves: bool
    """Keep the cuts that leave the LP, since making them again is dear."""
    tallies: int
    """How many counts of the safest sites to branch on."""


CLOSED_FORM = Tactics(False, "spread", 3, True, math.inf, 1, False, 0)
SMALL_LPS = Tactics(False, "greedy", 1, False, 4, 20, True, 0)
LARGE_LPS = Tactics(True, "greedy", 1, False, 4, 20, True, 8)
