"""Depots and a port that serve towns, with every number open to events, and an oracle for it.

The oracle sets the data of each state directly, and solves that state with scipy alone.
"""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np
import pyomo.environ as pyo
from oracle import Oracle
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_reliable import ReliableLocation

DEPOTS, TOWNS = ["a", "b", "c"], range(3)
SOURCES = [*DEPOTS, "port"]


@dataclass
class Supply:
    """A change maps a key of `data`, or ("lane", town, source), to a value."""

    data: dict
    failure: dict
    shares: bool
    capacitated: bool
    single: bool
    events: dict = field(default_factory=dict)
    when_down: dict = field(default_factory=dict)

    def model(self, **options):
        m, data = pyo.ConcreteModel(), self.data
        for name in ("demand", "room", "rate", "loss", "rent"):
            own = {key[1:]: value for key, value in data.items() if key[0] == name}
            index = [key if len(key) > 1 else key[0] for key in own]
            values = dict(zip(index, own.values(), strict=True))
            m.add_component(name, pyo.Param(index, initialize=values, mutable=True))
        m.build = pyo.Var(DEPOTS, within=pyo.Binary)
        m.lane = pyo.Var(TOWNS, SOURCES, within=pyo.Binary if self.single else pyo.NonNegativeReals)
        size = {i: m.demand[i] if self.shares else 1 for i in TOWNS}
        whole = {i: 1 if self.shares else m.demand[i] for i in TOWNS}
        m.serve = pyo.Constraint(TOWNS, rule=lambda m, i: sum(m.lane[i, :]) == whole[i])
        m.rows = pyo.ConstraintList()
        for j in SOURCES:
            load = sum(size[i] * m.lane[i, j] for i in TOWNS)
            if self.capacitated:
                m.rows.add(load <= m.room[j] * (m.build[j] if j in DEPOTS else 1))
            for i in TOWNS if j in DEPOTS and (self.shares or not self.capacitated) else ():
                m.rows.add(m.lane[i, j] <= whole[i] * m.build[j])
        m.cost = pyo.Objective(
            expr=sum(m.rent[j] * m.build[j] for j in DEPOTS)
            + sum(size[i] * m.rate[i, j] * m.lane[i, j] for i, j in m.lane)
        )

        def pairs(changes):
            return [(m.component(key[0])[key[1:]], value) for key, value in changes.items()]

        m.reliable = ReliableLocation(
            open=m.build,
            failure=self.failure,
            penalty={m.serve: {i: m.loss[i] * size[i] for i in TOWNS}},
            events={name: (p, pairs(changes)) for name, (p, changes) in self.events.items()},
            when_down={j: pairs(changes) for j, changes in self.when_down.items()},
            **options,
        )
        return m


class SupplyOracle(Oracle):
    def __init__(self, supply):
        self.supply, self.sites = supply, [*DEPOTS, *supply.events]
        self.q = np.array([*supply.failure.values(), *(p for p, _ in supply.events.values())])
        self.states = np.array(list(itertools.product([0, 1], repeat=len(self.sites))))
        self.sense, self.constant, self._known = 1, 0.0, {}
        self.first_cost = np.array([supply.data["rent", j] for j in DEPOTS])

    def designs(self):
        return itertools.product([0, 1], repeat=len(DEPOTS))

    def operating(self, x, down):
        supply, struck = self.supply, [s for s, d in zip(self.sites, down, strict=True) if d]
        data = dict(supply.data)
        for name in struck:
            changes = (
                supply.events[name][1] if name in supply.events else supply.when_down.get(name)
            )
            for key, value in (changes or {}).items():
                if key[0] == "lane":
                    data[key] = min(value, data.get(key, math.inf))
                elif abs(value - supply.data[key]) > abs(data[key] - supply.data[key]):
                    data[key] = value
        up = (*(bool(built) and j not in struck for j, built in zip(DEPOTS, x, strict=True)), True)
        if (key := (up, frozenset(data.items()))) not in self._known:
            self._known[key] = self._solve(data, up)
        return self._known[key]

    def _solve(self, data, up):
        """Columns are towns by sources and then the shortfall, in the model's own units."""
        supply, demand = self.supply, np.array([data["demand", i] for i in TOWNS])
        size, whole = (demand, np.ones(3)) if supply.shares else (np.ones(3), demand)
        cost = [[*(data["rate", i, j] for j in SOURCES), data["loss", i]] for i in TOWNS]
        most = [[*(data.get(("lane", i, j), 1e6) for j in SOURCES), 1e6] for i in TOWNS]
        rows = [LinearConstraint(np.kron(np.eye(3), np.ones(5)), whole, whole)]
        if supply.capacitated:
            rooms = [data["room", j] for j in SOURCES]
            rows.append(LinearConstraint(np.kron(size, np.eye(4, 5)), -np.inf, rooms))
        upper = (np.array(most) * [*up, True]).ravel()
        integer = np.tile([supply.single] * 4 + [False], 3)
        return milp(
            (size[:, None] * cost).ravel(),
            constraints=rows,
            bounds=Bounds(0, np.where(integer, np.floor(upper), upper)),
            integrality=integer,
            options={"mip_rel_gap": 0, "presolve": False},
        ).fun


def _scaled(name, factor, *index):
    return lambda data, n: {(key := (name, *(at[n] for at in index))): factor * data[key]}


CHANGES = {
    "surge": _scaled("demand", 2, TOWNS),
    "slump": _scaled("demand", 0.5, TOWNS),
    "no demand": _scaled("demand", 0, TOWNS),
    "flood": _scaled("room", 0.3, DEPOTS),
    "more room": _scaled("room", 2, DEPOTS),
    "strike": lambda data, n: {("room", "port"): n},
    "two levels": lambda data, n: {("room", "a"): n + 1},
    "price": _scaled("rate", 4, TOWNS, DEPOTS),
    "bargain": _scaled("rate", 0.1, TOWNS, ["port"] * 3),
    "urgency": _scaled("loss", 3, TOWNS),
    "lane": lambda data, n: {("lane", n, DEPOTS[n - 1]): 0, ("lane", n, DEPOTS[n]): 0},
    "narrow lane": lambda data, n: {("lane", n, DEPOTS[n]): 0.5},
}
NEED_CAPACITY = ("flood", "more room", "strike", "two levels")


def drawn(kinds, seed, shares, capacitated, single=False):
    """Each kind of change comes with an event or with a site's failure, by chance."""
    rng = np.random.default_rng(seed)
    data = {
        ("rate", i, j): rng.integers(1, 12) + 14 * (j == "port") for i in TOWNS for j in SOURCES
    }
    for i, j in zip(TOWNS, DEPOTS, strict=True):
        data |= {("demand", i): rng.integers(2, 7), ("loss", i): rng.integers(30, 60)}
        data |= {("room", j): rng.integers(4, 12), ("rent", j): rng.integers(5, 50)}
    data = {key: float(value) for key, value in data.items()} | {("room", "port"): 5.0}
    failure = dict(zip(DEPOTS, rng.choice([0, 0.1, 0.3, 0.3, 0.5], 3).tolist(), strict=True))
    supply = Supply(data, failure, shares, capacitated, single)
    for number, (kind, n) in enumerate(zip(kinds, rng.permutation(3).tolist(), strict=False)):
        if rng.random() < 0.3:
            supply.when_down[DEPOTS[n]] = CHANGES[kind](data, n)
        else:
            chance = float(rng.choice([0.05, 0.2, 0.3, 0.6]))
            supply.events[f"{kind} {number}"] = (chance, CHANGES[kind](data, n))
    return supply
