"""Three sites of room 20 serve two towns. By enumeration the optimum opens site 2, for 345.7."""

import pyomo.environ as pyo

from pyomo_reliable import ReliableLocation

SITES, TOWNS, FIXED, NEED = range(3), range(2), [100, 130, 160], [8, 9]
MILES, DOWN, LOSS, OPTIMUM = [[1, 3, 6], [4, 2, 5]], [0.5, 0.2, 0.1], 60, 345.7


def flows():
    m = pyo.ConcreteModel()
    m.ship = pyo.Var(TOWNS, SITES, bounds=(0, 20))
    m.haul = pyo.Expression(expr=sum(MILES[i][j] * m.ship[i, j] for i, j in m.ship))
    m.serve = pyo.Constraint(TOWNS, rule=lambda m, i: sum(m.ship[i, :]) >= NEED[i])
    return m


def plain():
    m = flows()
    m.use = pyo.Var(SITES, within=pyo.Binary)
    m.room = pyo.Constraint(SITES, rule=lambda m, j: sum(m.ship[:, j]) <= 20 * m.use[j])
    m.cost = pyo.Objective(expr=m.haul + sum(FIXED[j] * m.use[j] for j in SITES))
    return m


def declared(m, **changes):
    usual = {"open": m.component("use"), "failure": DOWN, "penalty": {m.serve: LOSS}}
    m.reliable = ReliableLocation(**usual | changes)
    return m
