"""Single-allocation hubs: each node sends and receives everything through one hub."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import pyomo.environ as pyo

from ..arrays.types import Floats
from ..block import ReliableLocation
from ..engine.problem import Problem


def allocate_nodes(
    m: Any, flow: Floats, legs: tuple[Floats, Floats, Floats], node_of_site: Sequence[int]
) -> Any:
    """Add `assign`, `move` and their rows to a model with `customers`, `sites` and `open`.

    `move[i, k, h]` carries what node i sends from hub k to hub h. Returns the operating cost.
    """
    nodes, sites = list(enumerate(m.customers)), list(enumerate(m.sites))
    collect, transfer, deliver = (leg.tolist() for leg in legs)
    sent, received, volume = flow.sum(axis=1).tolist(), flow.sum(axis=0).tolist(), flow.tolist()
    origins = [(a, i) for a, i in nodes if sent[a] > 0]
    m.assign = pyo.Var(m.customers, m.sites, within=pyo.Binary)
    m.move = pyo.Var([i for _, i in origins], m.sites, m.sites, within=pyo.NonNegativeReals)
    m.serve = pyo.Constraint(m.customers)
    m.link, m.leave, m.arrive = (pyo.Constraint(m.customers, m.sites) for _ in range(3))
    for a, i in nodes:
        m.serve[i] = sum(m.assign[i, k] for _, k in sites) == 1
        for b, k in sites:
            share = m.assign[i, k]
            m.link[i, k] = share == m.open[k] if node_of_site[b] == a else share <= m.open[k]
    for a, i in origins:
        for _, k in sites:
            wanted = sum(volume[a][c] * m.assign[j, k] for c, j in nodes if volume[a][c])
            m.leave[i, k] = sum(m.move[i, k, h] for _, h in sites) == sent[a] * m.assign[i, k]
            m.arrive[i, k] = sum(m.move[i, h, k] for _, h in sites) == wanted
    spokes = sum(
        (sent[a] * collect[a][b] + received[a] * deliver[b][a]) * m.assign[i, k]
        for a, i in nodes
        for b, k in sites
    )
    return spokes + sum(
        transfer[b][c] * m.move[i, k, h] for _, i in origins for b, k in sites for c, h in sites
    )


def operation(
    nodes: Sequence[Hashable],
    flow: Floats,
    legs: tuple[Floats, Floats, Floats],
    node_of_site: Sequence[int],
    penalty: Floats | None,
) -> Problem:
    """With no cost or rule on the design. There is no fast path, so it is read from a model."""
    m = pyo.ConcreteModel()
    m.customers = pyo.Set(initialize=nodes, dimen=None)
    m.sites = pyo.Set(initialize=range(len(node_of_site)))
    m.open = pyo.Var(m.sites, within=pyo.Binary)
    m.cost = pyo.Objective(expr=allocate_nodes(m, flow, legs, node_of_site))
    lost = None if penalty is None else {m.serve: penalty * flow.sum(axis=1)}
    m.reliable = ReliableLocation(m.open, 0.0, lost, operating=m.assign)
    return m.reliable._read().problem
