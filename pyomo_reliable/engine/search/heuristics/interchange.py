"""Tabu search over opening, closing and swapping sites, where a formula prices every move.

It finds the optimum of UflLib's ga250a-1 in seconds, which the tree alone does not in 30.
"""

from __future__ import annotations

import math

import numpy as np

from ....arrays.program import Program
from ....arrays.tolerances import FEASIBILITY, NOISE
from ....arrays.types import Floats, Indices
from ..state import Search
from .moment import Moment, Phase
from .steering import choices_of

_FIRST_AT = 0.25  # seconds of work. A shorter search does not wait for a better design
_STEPS = 150  # without a better design, before the next kick
_SCREENED_ROWS, _TRIES = 8, 20  # other side rows are checked move by move


def is_due(search: Search, moment: Moment) -> bool:
    is_late = moment.phase in (Phase.AFTER_ROOT, Phase.NODE) and search.work > _FIRST_AT
    settings = search.settings
    can_run = settings.cuts_are_cheap and search.incumbent is not None
    return is_late and can_run and search.account(__name__).has_credit(search.work)


def run(search: Search, moment: Moment) -> None:
    assert search.incumbent is not None
    account, first, choices = search.account(__name__), search.first, choices_of(search)
    x, rng = search.incumbent.x.copy(), account.rng
    # Every other run starts from the node's relaxation, rounded at random.
    drawn = _drawn(x, moment.x, choices, rng)
    if account.runs % 2 and first.admits(drawn) and search.risk.moves(drawn):
        x = drawn
    account.runs += 1
    barred_until = np.append(np.full(len(x), math.inf), 0.0)
    barred_until[choices] = 0.0
    least, step, last_gain = math.inf, 0, 0
    while step - last_gain < _STEPS:
        search.clock.check()
        if len(choices) == 0 or (moves := search.risk.moves(x)) is None:
            account.spent += 0.0 if step else math.inf
            return
        account.spent += moves.work
        cost, step = search.first_cost(x) + moves.risk, step + 1
        if cost < least - NOISE * abs(cost):
            least, last_gain = cost, step
        if cost < search.primal_bound - NOISE * abs(cost):
            search.try_design(x.copy())
            search.record("local")
            account.paid_off()
        elif step > last_gain + 2 and not account.has_credit(1.5 * search.work):
            return
        opened, price = np.append(np.flatnonzero(x > 0.5), -1), np.append(first.cost, 0.0)
        change = moves.change + price - price[opened, None]
        change[:, opened[:-1]] = change[-1, -1] = math.inf
        # A move that was just undone is allowed only if it gives the best design so far.
        until = np.maximum(barred_until, barred_until[opened, None])
        is_record = cost + change < least - NOISE * abs(cost)
        change[(until > step) & ~(is_record & (until < math.inf))] = math.inf
        if (move := _best_move(first, x, opened, change)) is None:
            return
        for column, value in zip(move, (0.0, 1.0), strict=True):
            if column >= 0:
                x[column] = value
                barred_until[column] = step + rng.integers(2, 5 if value else 12)


def _drawn(x: Floats, relaxed: Floats, choices: Indices, rng: np.random.Generator) -> Floats:
    """As many sites as `x` has, each about as likely as it is open in the relaxation."""
    order = choices[np.argsort(-(relaxed[choices] + 0.02) / rng.exponential(size=len(choices)))]
    drawn, count = x.copy(), int(x[choices].sum())
    drawn[order[:count]], drawn[order[count:]] = 1.0, 0.0
    return drawn


def _best_move(
    first: Program, x: Floats, opened: Indices, change: Floats
) -> tuple[int, int] | None:
    """The column to close and the one to open, or -1, within the side rows."""
    rows = np.argsort(-np.diff(first.matrix.indptr))[:_SCREENED_ROWS]
    for row in rows.tolist():
        terms = np.append(first.matrix[row].toarray(), 0.0)
        after = terms[:-1] @ x + terms - terms[opened, None]
        too_low = after < first.row_lower[row] - FEASIBILITY
        change[too_low | (after > first.row_upper[row] + FEASIBILITY)] = math.inf
    for _ in range(_TRIES):
        closing, opening = divmod(int(change.argmin()), change.shape[1])
        if change[closing, opening] == math.inf:
            break
        moved = np.append(x, 0.0)
        moved[opened[closing]], moved[opening] = 0.0, 1.0
        if len(rows) == len(first.row_lower) or first.admits(moved[:-1]):
            return int(opened[closing]), opening if opening < len(x) else -1
        change[closing, opening] = math.inf
    return None
