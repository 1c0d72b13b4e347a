"""At most k sites down, and the usual method for it as a user would write it."""

from itertools import combinations

import instances
import numpy as np
import pyomo.environ as pyo

from pyomo_reliable import AtMost, models

P, WEIGHT, LOSS = 8, 0.2, 10_000


def _first(cities):
    data = instances.daskin(49)
    return data["cost"][:cities, :cities], data["demand"][:cities]


def median(cities, k):
    miles, demand = _first(cities)
    law = {"distribution": AtMost(k), "conservativeness": WEIGHT}
    return models.p_median(miles, P, demand, penalty=LOSS, **law)


def fixed_costs(k):
    return models.ufl(**instances.daskin(49) | {"failure": None}, distribution=AtMost(k))


def single_sourcing(k, sites=15, customers=30):
    rng = np.random.default_rng(0)
    cost = np.linalg.norm(rng.random((customers, 1, 2)) - rng.random((sites, 2)), axis=2)
    demand, room = rng.integers(5, 36, customers), rng.uniform(10, 160, sites)
    room = np.round(room * 3 * demand.sum() / room.sum())
    rent = (rng.uniform(0, 90, sites) + rng.uniform(100, 110, sites) * np.sqrt(room)) / 30
    law = {"penalty": 4 * np.median(cost), "distribution": AtMost(k)}
    return models.capacitated(cost, demand, room, rent, single_source=True, **law)


def median_by_hand(cities, k, gap=1e-4):
    """Column-and-constraint generation (Zeng and Zhao 2013): a copy for each worst state found."""
    miles, demand = _first(cities)
    cost, lost, towns = demand[:, None] * miles, LOSS * demand, range(cities)
    m = pyo.ConcreteModel()
    m.open, m.worst = pyo.Var(towns, within=pyo.Binary), pyo.Var(bounds=(0, None))
    m.copy, m.rows = pyo.Block(pyo.Any), pyo.ConstraintList()
    m.rows.add(sum(m.open.values()) == P)

    def copy_without(down):
        b, up = m.copy[len(m.copy)], [j for j in towns if j not in down]
        b.share, b.unmet = pyo.Var(towns, up, bounds=(0, 1)), pyo.Var(towns, bounds=(0, 1))
        for i in towns:
            m.rows.add(sum(b.share[i, j] for j in up) + b.unmet[i] == 1)
            for j in up:
                m.rows.add(b.share[i, j] <= m.open[j])
        return sum(cost[ij] * y for ij, y in b.share.items()) + lost @ list(b.unmet.values())

    def operating(up):
        return np.column_stack([cost[:, sorted(up)], lost]).min(axis=1).sum()

    m.total = pyo.Objective(expr=(1 - WEIGHT) * copy_without(()) + WEIGHT * m.worst)
    solver, best = pyo.SolverFactory("highs"), np.inf
    while True:
        solver.solve(m, options={"mip_rel_gap": gap / 2})
        design = {j for j in towns if m.open[j].value > 0.5}
        worst, down = max((operating(design - set(d)), d) for d in combinations(design, k))
        best = min(best, (1 - WEIGHT) * operating(design) + WEIGHT * worst)
        if pyo.value(m.total) >= best * (1 - gap / 2):
            return best
        m.rows.add(m.worst >= copy_without(down))
