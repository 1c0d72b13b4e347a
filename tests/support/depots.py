"""One model small enough to cost by hand, and the two published cases where nesting falls short.

With Austin and Boise open (fixed costs 40), operating costs 2*1 + 3*4 = 14 with both up, 2*9 + 3*4
= 30 without Austin, and 5*100 = 500 without both. Nested, those have the probabilities 0.8, 0.19
and 0.01, so the total is 40 + 11.2 + 5.7 + 5 = 61.9. No other design costs less.
"""

import io

import numpy as np
import pyomo.environ as pyo

from pyomo_reliable import ReliableLocation, models

FAILURE = {"Austin": 0.2, "Albany": 0.1, "Boise": 0.01}
FIXED = {"Austin": 5, "Albany": 12, "Boise": 35}
DEMAND = {"north": 2, "south": 3}
MILES = {
    "north": {"Austin": 1, "Albany": 6, "Boise": 9},
    "south": {"Austin": 5, "Albany": 6, "Boise": 4},
}
OPTIMUM, DESIGN = 61.9, ["Austin", "Boise"]


def base(kind=pyo.ConcreteModel):
    m = kind()
    m.sites, m.towns = pyo.Set(initialize=list(FAILURE)), pyo.Set(initialize=list(DEMAND))
    m.demand = pyo.Param(m.towns, initialize=DEMAND, mutable=True)
    m.build = pyo.Var(m.sites, within=pyo.Binary)
    m.ship = pyo.Var(m.towns, m.sites, within=pyo.NonNegativeReals)
    m.serve = pyo.Constraint(m.towns, rule=_serve)
    m.link = pyo.Constraint(m.towns, m.sites, rule=_link)
    m.cost = pyo.Objective(rule=_cost)
    return m


def _serve(m, i):
    return sum(m.ship[i, j] for j in m.sites) == 1


def _link(m, i, j):
    return m.ship[i, j] <= m.build[j]


def _cost(m):
    shipping = sum(m.demand[i] * MILES[i][j] * m.ship[i, j] for i, j in m.ship)
    return shipping + sum(FIXED[j] * m.build[j] for j in m.sites)


def declared(m=None, **changes):
    m = base() if m is None else m
    usual = {"open": m.build, "failure": FAILURE, "penalty": {m.serve: lambda i: 100 * m.demand[i]}}
    m.reliable = ReliableLocation(**(usual | changes))
    return m


def four_hubs(**options):
    """Nested scenarios open 1, 2, 3 for 89.0, which is really 92.6. All four cost 90.4."""
    points, flow = np.array([(30, 90), (50, 10), (0, 40), (60, 20)]), np.zeros((4, 4))
    flow[1, 0] = 1
    distance = np.abs(points[:, None] - points).sum(axis=2)
    risk = {"failure": [0.3, 0.3, 0, 0.1], "penalty": 300}
    return models.hub(distance, flow, 9, factors=(1, 0.2, 1), sites=[1, 2, 3, 4], **risk, **options)


def three_single_sources(**options):
    """Nested scenarios give 108.6, and the true worst case is 113.7."""
    cost = [(2, 0, 5), (5, 1, 1), (2, 1, 5), (0, 1, 4)]
    risk = {"failure": [0, 0.3, 0.3], "penalty": 10}
    return models.capacitated(
        cost, [6, 5, 6, 4], [9, 5, 4], single_source=True, must_open=[0, 1, 2], **risk, **options
    )


def bought_capacity(domain, **options):
    """A demand of 10 at a penalty of 20. Capacity costs 1 where q is 0.5, and 4 where it is 0.1."""
    m = pyo.ConcreteModel()
    m.size = pyo.Var("ab", bounds=(0, 50))
    m.make = pyo.Var("ab", within=domain)
    m.serve = pyo.Constraint(expr=m.make["a"] + m.make["b"] >= 10)
    m.room = pyo.Constraint("ab", rule=lambda m, j: m.make[j] <= m.size[j])
    m.cost = pyo.Objective(expr=m.size["a"] + 4 * m.size["b"] + 3 * m.make["b"])
    m.reliable = ReliableLocation(open=m.size, failure=[0.5, 0.1], penalty={m.serve: 20}, **options)
    return m


def printed(m):
    m.pprint(ostream=(text := io.StringIO()))
    return text.getvalue()
