"""The routing LP of a hub model at a fractional design, solved for many trips at once.

Each trip spreads one unit over its fallback and its routes, and the routes through hub k carry at
most x[k]. These LPs are tiny and alike, so one revised simplex runs on all of them in numpy.
"""

from __future__ import annotations

import numpy as np

from ...arrays.tolerances import NOISE
from ...arrays.types import Floats

_GAIN = 1e-11  # of a trip's fallback: a smaller one is rounding


def route_prices(routes: Floats, fallback: Floats, x: Floats) -> tuple[Floats, Floats]:
    """The dual price of each trip, and its multiplier at each hub.

    `routes[c, k, l]` is symmetric, with single hubs on the diagonal. A trip that cycles keeps its
    last duals; the caller raises multipliers until they are feasible, so the cut is still valid.
    """
    trips, hubs = len(routes), len(x)
    # A column is its cost and up to three rows. Row 0 is the unit to ship, rows 1.. are the hubs,
    # and one more index, whose dual and direction stay zero, pads the shorter columns.
    pad = hubs + 1
    k, h = np.triu_indices(hubs)
    each = np.arange(1, pad)
    rows = np.array(
        [
            np.concatenate([np.zeros(len(k)), np.full(hubs, pad), [0]]),
            np.concatenate([k + 1, each, [pad]]),
            np.concatenate([np.where(k == h, pad, h + 1), np.full(hubs + 1, pad)]),
        ],
        dtype=int,
    )
    incidence = np.zeros((pad + 1, rows.shape[1]))
    incidence[rows, np.arange(rows.shape[1])] = 1.0
    cost = np.column_stack([routes[:, k, h], np.zeros((trips, hubs)), fallback])

    inverse = np.tile(np.eye(pad, pad + 1), (trips, 1, 1))
    basic = np.tile(np.append(1.0, x), (trips, 1))
    dual = np.zeros((trips, pad + 1))
    dual[:, 0] = fallback
    tolerance = _GAIN * np.abs(fallback)
    result, active = dual.copy(), np.arange(trips)
    for _ in range(10 * pad):
        reduced = cost - dual @ incidence
        entering = reduced.argmin(axis=1)
        gain = reduced[np.arange(len(active)), entering]
        going = gain < -tolerance[active]
        if not going.all():
            active, entering, gain = active[going], entering[going], gain[going]
            cost, dual, inverse, basic = cost[going], dual[going], inverse[going], basic[going]
        if len(active) == 0:
            break
        trip = np.arange(len(active))
        first, second, third = (inverse[trip, :, row[entering]] for row in rows)
        direction = first + second + third
        ratio = np.divide(
            basic, direction, out=np.full_like(basic, np.inf), where=direction > NOISE
        )
        leaving = ratio.argmin(axis=1)
        step = ratio[trip, leaving]
        pivot_row = inverse[trip, leaving] / direction[trip, leaving, None]
        inverse -= direction[:, :, None] * pivot_row[:, None, :]
        inverse[trip, leaving] = pivot_row
        basic = np.maximum(basic - step[:, None] * direction, 0.0)
        basic[trip, leaving] = step
        dual += gain[:, None] * pivot_row
        result[active] = dual
    return np.minimum(result[:, 0], fallback), np.maximum(-result[:, 1:pad], 0.0)
