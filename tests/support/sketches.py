"""Small location problems as plain tables, before anyone has chosen how to write them."""

from dataclasses import dataclass, field

import numpy as np
import pyomo.environ as pyo
from oracle import Case


@dataclass
class Sketch:
    """Gates and flows are numbered. Terms map a flow to its coefficient."""

    failure: list
    gates: list = field(default_factory=list)  # site, fixed cost
    flows: list = field(default_factory=list)  # cost, most, is binary
    demands: list = field(default_factory=list)  # terms, amount, penalty
    limits: list = field(default_factory=list)  # terms, room by gate, room regardless
    switches: list = field(default_factory=list)  # gate, the flows that need it
    balances: list = field(default_factory=list)  # terms
    counts: list = field(default_factory=list)  # gates, the most that may open
    events: list = field(default_factory=list)  # probability, kind, the demand, limit or flow

    def flow(self, cost, most, binary=False):
        self.flows.append((int(cost), int(most), binary))
        return len(self.flows) - 1

    def case(self):
        """The plainest spelling, for the oracle."""
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(len(self.gates)), within=pyo.Binary)
        m.y = pyo.Var(range(len(self.flows)), within=pyo.NonNegativeReals)
        m.rows, m.side = pyo.ConstraintList(), pyo.ConstraintList()

        def total(terms, variables=m.y):
            return sum(factor * variables[n] for n, factor in terms.items())

        for n, (*_, binary) in enumerate(self.flows):
            m.y[n].domain = pyo.Binary if binary else pyo.NonNegativeReals
        # An event is a gate that is always open, until it strikes.
        m.calm = pyo.Var(range(len(self.events)), within=pyo.Binary, initialize=1)
        m.calm.fix()
        struck = {(kind, n): 1 - m.calm[e] for e, (_, kind, n) in enumerate(self.events)}
        short = [
            (m.rows.add(total(terms) == amount * (1 + struck.get(("surge", n), 0))), 1, cost)
            for n, (terms, amount, cost) in enumerate(self.demands)
        ]
        for (kind, n), has_struck in struck.items():
            if kind == "flood":
                terms, rooms, room = self.limits[n]
                m.rows.add(total(terms) <= (sum(rooms.values()) + room) * (1 - has_struck / 2))
            elif kind == "lane":
                m.rows.add(m.y[n] <= self.flows[n][1] * (1 - has_struck))
        for terms, rooms, room in self.limits:
            m.rows.add(total(terms) <= total(rooms, m.x) + room)
        for gate, flows in self.switches:
            for n in flows:
                m.rows.add(m.y[n] <= self.flows[n][1] * m.x[gate])
        for terms in self.balances:
            m.rows.add(total(terms) == 0)
        for gates, most in self.counts:
            m.side.add(sum(m.x[g] for g in gates) <= most)
        m.cost = pyo.Objective(
            expr=sum(cost * m.x[g] for g, (_, cost) in enumerate(self.gates))
            + sum(flow[0] * m.y[n] for n, flow in enumerate(self.flows))
        )
        sites = {j: [m.x[g] for g in self.gates_of(j)] for j in range(len(self.failure))}
        sites |= {len(self.failure) + e: [calm] for e, calm in m.calm.items()}
        failure = dict(enumerate(self.failure + [chance for chance, *_ in self.events]))
        return Case(m, sites, failure, short, [], list(m.side.values()))

    def gates_of(self, site):
        return [g for g, gate in enumerate(self.gates) if gate[0] == site]


def _start(rng, sites, options=1):
    sketch = Sketch(rng.choice([0, 0.02, 0.1, 0.3, 0.3, 0.5], sites).tolist())
    sketch.gates = [(j, int(rng.integers(1, 60))) for j in range(sites) for _ in range(options)]
    if rng.random() < 0.3:
        sketch.counts.append((range(len(sketch.gates)), int(rng.integers(1, sites + 1))))
    return sketch


def _customers(rng, sketch, sites, binary=False):
    """Returns, for each site, the load that each of its flows puts on it."""
    loads = {j: {} for j in sites}
    for i in range(rng.integers(2, 4)):
        demand, terms = int(rng.integers(1, 7)) * (i == 0 or rng.random() > 0.1), {}
        size, amount = (demand, 1) if binary else (1, demand)
        for j in sites:
            n = sketch.flow(size * rng.integers(0, 12), amount, binary)
            terms[n], loads[j][n] = 1, size
        sketch.demands.append((terms, amount, size * int(rng.integers(30, 60))))
    return loads


def assignment(rng):
    sketch = _start(rng, sites := rng.integers(2, 5))
    sketch.switches = [(j, list(y)) for j, y in _customers(rng, sketch, range(sites)).items()]
    return sketch


def capacitated(rng, binary=False):
    sketch = _start(rng, sites := rng.integers(2, 4))
    for j, load in _customers(rng, sketch, range(sites), binary).items():
        sketch.limits.append((load, {j: int(rng.integers(3, 12))}, 0))
        if binary or rng.random() < 0.4:
            sketch.switches.append((j, list(load)))
    return sketch


def sizes(rng):
    sketch = _start(rng, 2, options=2)
    for j, load in _customers(rng, sketch, range(2)).items():
        sketch.limits.append((load, {g: int(rng.integers(2, 12)) for g in sketch.gates_of(j)}, 0))
        if rng.random() < 0.7:
            sketch.counts.append((sketch.gates_of(j), 1))
    return sketch


def products(rng):
    sketch = _start(rng, sites := rng.integers(2, 4))
    light, heavy = (_customers(rng, sketch, range(sites)) for _ in "ab")
    for j in range(sites):
        sketch.limits.append((light[j] | dict.fromkeys(heavy[j], 2), {j: 9 + 4 * j}, 0))
        sketch.limits.append((light[j], {j: int(rng.integers(3, 9))}, 0))
    return sketch


def echelons(rng):
    """Either echelon fails, or both."""
    plants_fail, depots_fail = [(1, 0), (0, 1), (1, 1)][rng.integers(3)]
    sketch = _start(rng, 2 * plants_fail + 2 * depots_fail)
    gates, sent = iter(range(len(sketch.gates))), _customers(rng, sketch, range(2))
    supply = [[sketch.flow(rng.integers(0, 6), 18) for _ in sent] for _ in range(2)]
    sketch.balances = [sent[j] | {plant[j]: -1 for plant in supply} for j in sent]
    echelon = [(dict.fromkeys(plant, 1), plants_fail) for plant in supply]
    for terms, fails in echelon + [(load, depots_fail) for load in sent.values()]:
        room = int(rng.choice([3, 5, 8, 11, 40]))
        sketch.limits.append((terms, {next(gates): room}, 0) if fails else (terms, {}, room))
    return sketch


def hub(rng):
    sketch, hubs = _start(rng, 3), range(3)
    for _ in range(rng.integers(1, 3)):
        volumes = rng.integers(1, 5, 2).tolist()
        enter = [[sketch.flow(rng.integers(0, 12), sum(volumes)) for _ in hubs] for _ in hubs]
        leave = [[sketch.flow(rng.integers(0, 12), v) for _ in hubs] for v in volumes]
        for volume, flows in zip(volumes, leave, strict=True):
            sketch.demands.append((dict.fromkeys(flows, 1), volume, 60))
        for k in hubs:
            sketch.balances.append({row[k]: 1 for row in enter} | {row[k]: -1 for row in leave})
            sketch.switches.append((k, enter[k] + [row[k] for row in leave]))
    return sketch


SKETCHES = {
    "assignment": assignment,
    "capacitated": capacitated,
    "single_sourcing": lambda rng: capacitated(rng, binary=True),
    "sizes": sizes,
    "products": products,
    "echelons": echelons,
    "hub": hub,
}


def _add_events(rng, sketch):
    """A demand doubles, a room halves, or a flow stops."""
    single = [n for n, (_, rooms, _) in enumerate(sketch.limits) if len(rooms) <= 1]
    places = {"lane": range(len(sketch.flows)), "flood": single}
    if not sketch.flows[0][2]:
        places["surge"] = range(len(sketch.demands))
        sketch.flows = [(cost, 2 * most, binary) for cost, most, binary in sketch.flows]
    for kind in rng.permutation([kind for kind in places if places[kind]])[:2].tolist():
        chance = float(rng.choice([0.05, 0.3, 0.6]))
        sketch.events.append((chance, kind, int(rng.choice(places[kind]))))


def sketch_of(family, seed, events=False):
    sketch = SKETCHES[family](rng := np.random.default_rng(seed))
    if events:
        _add_events(rng, sketch)
    return sketch
