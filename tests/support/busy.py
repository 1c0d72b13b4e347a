"""Models that keep a solver busy, or that have no answer."""

import numpy as np
import pyomo.environ as pyo
from depots import declared

from pyomo_reliable import ReliableLocation, models


def solve(m, **options):
    return pyo.SolverFactory("reliable").solve(m, **options)


def warehouses(size=12, seed=3):
    rng = np.random.default_rng(seed)
    cost = 100 * np.linalg.norm(rng.random((size, 1, 2)) - rng.random((size, 2)), axis=2)
    demand, room = rng.integers(5, 35, size), rng.uniform(30, 80, size)
    risk = {"failure": rng.uniform(0.01, 0.25, size), "penalty": 200}
    return models.capacitated(cost, demand, room, room * rng.uniform(12, 20, size), **risk)


def odd():
    """Its relaxation has a solution."""
    m = declared()
    m.odd = pyo.Constraint(expr=2 * sum(m.build.values()) == 3)
    return m


def endless(sites=range(50), rows=range(6)):
    """Market-split rows, which no solver closes in seconds."""
    weight, m = np.random.default_rng(0).integers(0, 100, (6, 50)).tolist(), pyo.ConcreteModel()
    m.open, m.y = pyo.Var(sites, within=pyo.Binary), pyo.Var(sites, bounds=(0, 1))
    m.off = pyo.Var(rows, [1, -1], bounds=(0, 5000))
    m.serve = pyo.Constraint(expr=sum(m.y.values()) == 1)
    m.link = pyo.Constraint(sites, rule=lambda m, j: m.y[j] <= m.open[j])
    m.split = pyo.Constraint(
        rows,
        rule=lambda m, t: (
            sum(weight[t][j] * m.open[j] for j in sites) + m.off[t, 1] - m.off[t, -1]
            == sum(weight[t]) // 2
        ),
    )
    m.cost = pyo.Objective(expr=1000 * sum(m.off.values()) + sum(j * m.y[j] for j in sites))
    m.reliable = ReliableLocation(m.open, 0.1, {m.serve: 200}, first_stage=m.off)
    return m


def plane(customers, sites, seed=0):
    rng = np.random.default_rng(seed)
    cost = np.linalg.norm(rng.random((customers, 1, 2)) - rng.random((sites, 2)), axis=2)
    risk = {"failure": rng.uniform(0.01, 0.2, sites), "penalty": 5}
    return {"cost": cost, "demand": rng.uniform(1, 3, customers), "fixed_cost": 9} | risk
