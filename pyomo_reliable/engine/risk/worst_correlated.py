"""The worst law under limits on each pair's chance of being down together."""

from __future__ import annotations

import numpy as np

from ...arrays import highs
from ...arrays.types import Floats, Indices, Mask
from ...common.clock import Clock
from ...disruption.laws import Finite, PairLimits
from ..recourse.base import Recourse
from .adversary.state_table import StateTable

_STATES_PER_ROUND = 100
_TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


def worst_within_limits(
    table: StateTable, limits: PairLimits, costs: Floats
) -> tuple[float, Floats]:
    """Its expected cost, and the probability of each state: an LP, by column generation."""
    sites, down = table.sites, ~table.up
    first, second = np.triu_indices(len(sites), 1)
    failure, both = limits.failure[sites], limits.both_down[sites[first], sites[second]]
    # Each row is divided by its own limit, since those span many orders of magnitude.
    rows = np.column_stack(
        [np.ones(len(down)), down / failure, (down[:, first] & down[:, second]) / both]
    )
    unit = 1 / rows.max(axis=1)
    rows, size = rows * unit[:, None], 1e-3 * (np.abs(costs * unit).max() or 1.0)
    lp, exact = highs.empty(presolve="off", **_TIGHT), np.arange(rows.shape[1]) <= len(sites)
    lp.addRows(len(exact), np.where(exact, 1.0, -np.inf), np.ones(len(exact)), 0, 0 * exact, [], [])

    held: Indices = np.zeros(0, dtype=int)
    new = _to_start_from(down, failure)
    while len(new):
        highs.add_columns(lp, -(costs * unit / size)[new], rows[new])
        held = np.append(held, new)
        if highs.reoptimise(lp) == np.inf:
            new = np.setdiff1d(np.arange(len(down)), held)
            continue
        gain = costs * unit / size + rows @ np.array(lp.getSolution().row_dual)
        gain[held] = 0.0
        new = np.argsort(-gain)[:_STATES_PER_ROUND]
        new = new[gain[new] > 1e-8]
    probability = np.zeros(len(down))
    probability[held] = np.maximum(lp.getSolution().col_value, 0.0) * unit[held]
    return float(probability @ costs), probability


def _to_start_from(down: Mask, failure: Floats) -> Indices:
    """All states if they are few. Otherwise those that are likeliest under independence."""
    return np.argsort(-np.where(down, failure, 1 - failure).prod(axis=1))[:512]


def extended(
    recourse: Recourse, x: Floats, law: Finite, limits: PairLimits, clock: Clock
) -> Finite:
    """Let each closed site fail where it would help most, as far as the limits allow.

    Given the state, closed sites are independent, so each one's chances are an LP once those of the
    sites before it are known. The sites that would save most go first.
    """
    chance, opened = law.probability, recourse.open_sites(x)
    found = recourse.planes_at(x * recourse.alive(law.up > 0.5), clock)
    if found[-1] is None:
        return law
    slope = np.array([planes.slope.sum(axis=0) for planes in found if planes])
    worth = chance[:, None] * (slope @ (recourse.site_of[:, None] == np.arange(len(opened))))
    down, each = 1.0 - law.up, np.arange(len(chance))
    uncertain = (limits.failure > 0) & (limits.failure < 1)
    placed, closed = (
        np.flatnonzero(opened & uncertain).tolist(),
        np.flatnonzero(~opened & uncertain),
    )

    lp = highs.empty(presolve="off", **_TIGHT)
    lp.addVars(len(each), np.zeros(len(each)), np.ones(len(each)))
    scale = [limits.failure.min(where=uncertain, initial=1.0)]

    def add_row(weights: Floats) -> None:
        scale.append(weights.sum())
        lp.addRow(-np.inf, np.inf, len(each), each, weights / scale[-1])

    lp.addRow(0.0, 0.0, len(each), each, chance / scale[0])
    for site in placed:
        add_row(chance * down[:, site])
    for site in closed[np.argsort(-worth.sum(axis=0)[closed])].tolist():
        most = np.append(limits.failure[site], limits.both_down[site, placed]) / scale
        least = np.append(most[0], np.full(len(placed), -np.inf))
        highs.set_row_bounds(lp, np.arange(len(most)), least, most)
        lp.changeColsCost(len(each), each, -worth[:, site] / (np.abs(worth[:, site]).max() or 1.0))
        if np.isfinite(highs.reoptimise(lp)):
            down[:, site] = np.clip(lp.getSolution().col_value, 0.0, 1.0)
        placed.append(site)
        add_row(chance * down[:, site])
    return Finite(chance, 1 - down)
