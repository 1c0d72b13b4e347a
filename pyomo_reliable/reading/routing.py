"""Recognising a hub model in layered flow form, as `models.hub` writes it.

Flow enters by a first hub, is gathered at a last hub by one balance row per origin and hub, and is
delivered from there. No row may limit any flow while its hub is open.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays.presolve import block_labels
from ..arrays.program import Array, row_sums
from ..recourse.hub import Hub
from .shape import Mismatch, Shape, common, least, refuse_rows

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Legs:
    """The columns behind a `Hub`'s arrays, or -1."""

    inbound: Array
    outbound: Array
    fallback: Array
    width: int

    def plan(self, hub: Hub, x: Array) -> Array:
        origin, first, last, volume = hub.itinerary(x)
        trip, routed = np.arange(len(volume)), last >= 0
        plan = np.zeros(self.width)
        np.add.at(plan, self.inbound[origin, first, last][routed], volume[routed])
        plan[np.where(routed, self.outbound[trip, last], self.fallback)] = volume
        return plan


def recognise(s: Shape, names: Callable[[Array], Sequence[Hashable]]) -> tuple[Hub, Legs]:
    balance = s.mixed
    demand = s.unlinked & ~balance & (s.lower > 0)
    unit = row_sums(s.matrix, np.abs(s.factor) != 1) == 0
    exact = s.unlinked & (s.lower == s.upper) & unit
    refuse_rows(balance & ~(exact & (s.lower == 0)), "it has operating variables of both signs")
    refuse_rows(demand & ~exact, "it is no plain demand of a trip")
    switch = s.switch & (s.lower <= s.link_lowest)
    idle = s.unlinked & (s.lower <= 0) & (s.upper == np.inf)
    refuse_rows(~(balance | demand | switch | idle), "it is no balance, demand or link of a hub")
    if not s.plain_sites or np.bincount(s.site_of[s.site_of >= 0]).max() > 1:
        raise Mismatch("a hub has more than one variable, or one that is not binary")
    s.refuse_columns((s.per_column(balance) > 1) | (s.per_column(demand) > 1), "is in two flows")
    s.refuse_columns(s.integer | (s.cost < 0), "is integer or has a negative cost")

    node, trip, sign = np.full(s.width, -1), np.full(s.width, -1), np.zeros(s.width)
    gathered, served = balance[s.row], demand[s.row]
    node[s.column[gathered]], sign[s.column[gathered]] = s.row[gathered], s.factor[gathered]
    trip[s.column[served]] = (np.cumsum(demand) - 1)[s.row[served]]
    leaving, entering = (node >= 0) & (trip >= 0), (node >= 0) & (trip < 0)
    direct = (node < 0) & (trip >= 0)
    s.refuse_columns((node >= 0) & (s.site < 0), "needs no hub")
    s.refuse_columns(direct & (s.site >= 0), "passes no balance row")
    height, routed = len(s.count), node >= 0
    _, consistent = common(node[routed], np.where(leaving, sign, -sign)[routed] > 0, height)
    refuse_rows(~consistent, "it mixes arriving and departing flow")
    last_hub, one_hub = common(node[leaving], s.site[leaving], height)
    refuse_rows(~one_hub, "its flow departs from several hubs")
    if not leaving.any():
        raise Mismatch("no flow passes a hub", int(balance.argmax()))

    # Trips that share balance rows share their origin.
    volume, trips = s.lower[demand], int(demand.sum())
    sharing = sparse.csr_matrix(
        (np.ones(leaving.sum()), (trip[leaving], node[leaving])), shape=(trips, height)
    )
    _, component, node_component = block_labels(sharing)
    origins, origin = np.unique(component, return_inverse=True)
    entering &= last_hub[node] >= 0
    source = np.searchsorted(origins, node_component[node]) * entering
    hubs = len(s.site_of)
    live = np.flatnonzero(last_hub >= 0)
    places = node_component[live] * len(s.gate) + last_hub[live]
    if len(np.unique(places)) < len(places):
        raise Mismatch("an origin has two balance rows at one hub", int(live[0]))

    supply = np.bincount(origin, volume)
    most = np.where(entering, supply[source], np.append(volume, 0.0)[trip])
    s.refuse_columns(s.column_upper < most * (1 - _ROUNDING), "has its own limit")
    # All that an origin sends can enter only once, however many columns carry it.
    load, inward = s.factor * most[s.column], entering[s.column] & switch[s.row]
    pairs, pair = np.unique(
        s.row[inward] * len(origins) + source[s.column[inward]], return_inverse=True
    )
    peak = row_sums(s.matrix, load * ~inward)
    peak += np.bincount(pairs // len(origins), -least(pair, -load[inward], len(pairs)), height)
    refuse_rows(switch & (peak > -s.link_most * (1 + _ROUNDING)), "it limits a hub's capacity")

    def cheapest(columns: Array, cell: Array, *shape: int) -> tuple[Array, Array]:
        price, cell = s.cost[columns], cell[columns]
        cost = least(cell, price, int(np.prod(shape)))
        column, best = np.full(len(cost), -1), price == cost[cell]
        column[cell[best]] = s.kept_columns[columns][best]
        return cost.reshape(shape), column.reshape(shape)

    gate, last = s.gate[s.site], s.gate[last_hub[node]]
    inbound = cheapest(entering, (source * hubs + gate) * hubs + last, len(origins), hubs, hubs)
    outbound = cheapest(leaving, trip * hubs + gate, trips, hubs)
    fallback = cheapest(direct, trip, trips)
    customers = names(s.kept_rows[demand])
    hub = Hub(inbound[0], outbound[0], origin, volume, fallback[0], s.site_of, customers)
    return hub, Legs(inbound[1], outbound[1], fallback[1], len(s.spread(s.cost)))
