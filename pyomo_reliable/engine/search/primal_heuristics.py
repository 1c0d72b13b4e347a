"""Quick ways to a good design. They only propose: `Search` checks and values each one."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...arrays import highs
from ...arrays.tolerances import FEASIBILITY
from ...arrays.types import Floats, Indices
from ..risk.cuts import FEASIBILITY as INFEASIBLE
from ..risk.cuts import TOTAL, Cuts
from .conditioning import Point
from .state import Search

_FEW_SITES = 8  # among fewer, the root finds the best design as soon
_PATIENCE = 4  # neighbours in a row that are tried in vain
_MOST_MOVES = 5_000  # that are screened at a time


def round_off(search: Search, x: Floats) -> None:
    """Open the sites that are most open in `x`, about as many as it has in total."""
    first = search.problem.first
    free = np.flatnonzero(first.binary & (first.lower < first.upper))
    order = free[np.argsort(-x[free], kind="stable")]
    total = x[free].sum()
    counts = math.ceil(total - FEASIBILITY), round(total), int((x[free] > 0.5).sum())
    for count in sorted(set(counts[: search.tactics.roundings])):
        design = first.snap(x)
        design[order[:count]], design[order[count:]] = 1.0, 0.0
        search.glance(design)


def nearest_design(search: Search, x: Floats) -> None:
    """Find a design that obeys the side constraints, where plain rounding has not."""
    first = search.problem.first
    pull = np.where(first.binary, 0.25 - x, 0.0)
    outcome = highs.solve(replace(first, cost=pull), 0.1, search.patient_clock, **highs.SMALL_MIP)
    if outcome.x is not None:
        search.glance(first.snap(outcome.x))


def _choices(search: Search) -> Indices:
    """The binaries to choose among, if the design is made of little else."""
    first = search.problem.first
    free = first.lower < first.upper
    plain = (first.binary | ~free).all() and free.sum() >= _FEW_SITES
    return np.flatnonzero(free & plain)


def _cut_at(search: Search, x: Floats) -> Cuts:
    """Every design that is looked at leaves its cuts in the master."""
    cuts = search.risk.cuts(x, search.patient_clock)
    search.master.add_violated(cuts, Point(math.nan, x, search.master.floor))
    return cuts


def open_greedily(search: Search) -> None:
    """Open the site that the cuts promise most for, until none pays and no side row wants one."""
    first, choices = search.problem.first, _choices(search)
    if len(choices) == 0:
        return
    x, columns = first.lower.copy(), first.matrix[:, choices].toarray()
    least, best = math.inf, x.copy()  # by the cuts, among the designs that meet the side rows
    for opened in itertools.count():
        cuts = _cut_at(search, x)
        of_parts = cuts.take(cuts.part != TOTAL)
        cost = search.problem.first_cost(x) + of_parts.at(x).sum()
        if cost < least and not cuts.proves_infeasible and first.admits(x):
            least, best = cost, x.copy()
        # Integer plans make a glance dear, and most of these designs are only steps on the way.
        if search.risk.tight or search.best is None or opened.bit_count() == 1:
            search.glance(best)
        activity = (first.matrix @ x)[:, None]
        before, after = (
            np.maximum(first.row_lower[:, None] - a, a - first.row_upper[:, None]).clip(0)
            for a in (activity, activity + columns)
        )
        allowed = (x[choices] == 0) & (after <= before + FEASIBILITY).all(axis=0)
        saving = np.asarray(of_parts.slope.sum(axis=0)).ravel()
        gain = (saving - first.cost * (not cuts.proves_infeasible))[choices]
        needed = cuts.proves_infeasible or before.any()
        gain[~allowed] = -np.inf
        if not allowed.any() or (gain.max() <= 0 and not needed):
            break
        if least < math.inf and not needed and x.sum() > best.sum() + 1:
            break  # the last two have not paid
        x[choices[gain.argmax()]] = 1.0
    search.glance(best)


def improve(search: Search) -> None:
    """Open, close or swap one site at a time, trying first the move that the cuts allow most."""
    choices, in_vain = _choices(search), 0
    tried: set[bytes] = set()
    while len(choices) and search.favourite and in_vain < _PATIENCE:
        hope, x = search.favourite
        designs = _neighbours(search, x, choices)
        bounds = _bounds(search, designs)
        order = (n for n in np.argsort(bounds) if designs[n].tobytes() not in tried)
        if (best := next(order, None)) is None or bounds[best] >= hope - search.slack:
            return
        tried.add(designs[best].tobytes())
        _cut_at(search, designs[best])
        search.glance(designs[best].copy())
        in_vain = 0 if search.hope < hope else in_vain + 1
        if not in_vain:
            search.record("local")


def _neighbours(search: Search, x: Floats, choices: Indices) -> Floats:
    """A row for each design that is one move away, and meets the side constraints."""
    first = search.problem.first
    closing, opening = (np.append(choices[x[choices] == state], -1) for state in (1, 0))
    moves = np.array(np.meshgrid(closing, opening)).reshape(2, -1)[:, :-1]
    moves = moves[:, :: 1 + moves.shape[1] // _MOST_MOVES]
    designs, each = np.tile(np.append(x, 0.0), (moves.shape[1], 1)), np.arange(moves.shape[1])
    designs[each, moves[0]], designs[each, moves[1]] = 0.0, 1.0
    activity = (first.matrix @ designs[:, :-1].T).T
    within = (activity >= first.row_lower - FEASIBILITY) & (
        activity <= first.row_upper + FEASIBILITY
    )
    return designs[within.all(axis=1), :-1]


def _bounds(search: Search, designs: Floats) -> Floats:
    """What the master's cuts say that each design costs at least."""
    first, cuts = search.problem.first, search.master.cuts
    cuts = cuts.take(~cuts.has_tolls)
    heights = cuts.constant[:, None] - (sparse.csr_matrix(designs) @ cuts.slope.T.toarray()).T
    bounds = np.zeros(len(designs))
    for part, floor in enumerate(search.master.floor):
        bounds += heights[cuts.part == part].max(axis=0, initial=floor)
    bounds = np.maximum(bounds, heights[cuts.part == TOTAL].max(axis=0, initial=-np.inf))
    bounds += first.offset + designs @ first.cost
    return np.where((heights[cuts.part == INFEASIBLE] > FEASIBILITY).any(axis=0), np.inf, bounds)
