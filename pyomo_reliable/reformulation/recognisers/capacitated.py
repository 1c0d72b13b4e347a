"""Capacitated assignment: each site has one capacity, and demand is split or single-sourced."""

from __future__ import annotations

import numpy as np

from ...arrays.groups import least
from ...arrays.tolerances import NOISE, SAME
from ...arrays.two_stage import TwoStage
from ...arrays.types import Floats, Mask
from ...common.clock import Clock
from ...engine.recourse.transport import Transport
from ...engine.recourse.transport_lp import TransportData
from .match import Match, Names, refuse_columns, refuse_rows
from .network import potentials
from .parts import Arcs, arcs, limited


def capacitated(form: TwoStage, names: Names) -> Match:
    network = arcs(form)
    customers, ways, gate = network.customers, network.ways, network.switches.gate_of_column
    shared = network.binding & (np.diff(form.program.matrix.indptr) > 1)
    load, capacity = _capacities(form, network, shared)
    share = _largest_shares(form, network, network.binding & ~shared)

    spare = ways.column[customers.of_column, gate] != np.arange(len(gate))
    refuse_columns(form, spare & (gate >= 0), "is a second way from one site to one customer")
    refuse_columns(form, limited(form, customers) & (gate < 0), "has its own limit")
    single_source = _is_single_sourced(form, network, shared, share)

    limit = np.append(share, 0.0)[ways.column[:, :-1]]
    data = TransportData(ways.cost[:, :-1], ways.cost[:, -1], load, capacity, limit)
    rows = form.row_origin[customers.rows]
    recourse = Transport(data, single_source, form.site_of, names(rows), network.lost)
    # It is a flow problem only if each customer weighs the same at every site, in its own unit.
    i, j = np.nonzero(load)
    recourse.supermodular &= potentials(i, len(load) + j, load[i, j], sum(load.shape)) is not None

    def plan(x: Floats, clock: Clock) -> tuple[Floats, float]:
        values = np.zeros(len(gate) + 1)
        values[ways.column], cost = recourse.shares(x, clock)
        return values[:-1] * customers.amount, cost

    return Match(recourse, plan, rows)


def _capacities(form: TwoStage, network: Arcs, shared: Mask) -> tuple[Floats, Floats]:
    """What all of each customer takes from each gate, and what each gate has."""
    matrix, gate, gates = form.program.matrix, form.gate_of_row, len(form.low)
    repeated = np.bincount(gate[shared], minlength=gates) > 1
    refuse_rows(form, shared & repeated[np.maximum(gate, 0)], "its site has two limits")
    capacity, load = np.zeros(gates), np.zeros((network.customers.count, gates))
    capacity[gate[shared]] = network.switches.room[shared]
    entries = shared[form.row]
    columns = matrix.indices[entries]
    load[network.customers.of_column[columns], gate[form.row[entries]]] = (
        matrix.data[entries] * network.customers.amount[columns]
    )
    return load, capacity


def _largest_shares(form: TwoStage, network: Arcs, single: Mask) -> Floats:
    """The share of its customer that each column may carry, by its bound and its own rows."""
    program, entries = form.program, single[form.row]
    room = network.switches.room[form.row[entries]] / program.matrix.data[entries]
    most = np.minimum(program.upper, least(program.matrix.indices[entries], room, len(form.unmet)))
    share = np.where(program.integer, np.floor(most + NOISE), most) / network.customers.amount
    return np.where(share > 1 - SAME, 1.0, share)


def _is_single_sourced(form: TwoStage, network: Arcs, shared: Mask, share: Floats) -> bool:
    """Tell all-or-nothing arcs from continuous ones, and from flows that are whole anyway."""
    program, amount = form.program, network.customers.amount
    if not program.integer.any():
        return False
    from_a_site = network.switches.gate_of_column >= 0
    if np.all((program.integer & (np.abs(amount - 1) < NOISE))[from_a_site]):
        return True
    counted = (shared | network.customers.rows)[form.row]
    limits = np.concatenate([amount, share * amount, network.switches.room[shared]])
    whole = np.all(program.matrix.data[counted] == 1) and np.allclose(
        limits, np.round(limits), rtol=0, atol=NOISE
    )
    refuse_columns(form, program.integer & (not whole), "is integer under capacities")
    return False
