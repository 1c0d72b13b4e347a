"""Network-design models one step past the textbook, each with one capacity row per site."""

import functools

import instances
import numpy as np
import pyomo.environ as pyo

from pyomo_reliable import ReliableLocation, files, models

LOST_SALE, ROOM = 5000, 600


@functools.cache
def cities():
    data = instances.daskin(49, alpha=0.25, theta=600, source="New Madrid")
    return data["cost"], data["demand"], data["fixed_cost"], data["failure"]


def _deliveries(sites):
    """Flows to the towns, and the rows that ask for them. Returns the model and their cost."""
    miles, demand, *_ = cities()
    m, towns = pyo.ConcreteModel(), range(len(demand))
    m.ship = pyo.Var(towns, sites, bounds=lambda _, i, j: (0, demand[i]))
    m.serve = pyo.Constraint(towns, rule=lambda m, i: sum(m.ship[i, :]) == demand[i])
    return m, sum(miles[pair] * flow for pair, flow in m.ship.items())


def _rent(m, sites):
    m.use = pyo.Var(sites, within=pyo.Binary)
    return sum(cities()[2][j] * m.use[j] for j in sites)


def _finished(m, cost, sites, penalty=LOST_SALE):
    """Each key of `sites` is a city, or ends in one."""
    m.cost = pyo.Objective(expr=cost)
    failure = {site: cities()[3][site[-1] if isinstance(site, tuple) else site] for site in sites}
    m.reliable = ReliableLocation(open=sites, failure=failure, penalty={m.serve: penalty})
    return m


def sizes(sites=range(49)):
    options = {"small": (200, 0.7), "medium": (450, 1), "large": (900, 1.6)}
    m, haul = _deliveries(sites)
    m.size = pyo.Var(sites, list(options), within=pyo.Binary)
    m.rows = pyo.ConstraintList()
    for j in sites:
        m.rows.add(sum(m.size[j, :]) <= 1)
        m.rows.add(sum(m.ship[:, j]) <= sum(options[s][0] * m.size[j, s] for s in options))
    rent = sum(cities()[2][j] * options[s][1] * m.size[j, s] for j, s in m.size)
    return _finished(m, haul + rent, {j: m.size[j, :] for j in sites})


def two_echelons(plants_fail=False, plants=(0, 1, 2, 5, 12, 17), depots=range(30)):
    miles, _, fixed, _ = cities()
    m, cost = _deliveries(depots)
    cost += _rent(m, depots)
    m.supply, m.rows = pyo.Var(plants, depots, within=pyo.NonNegativeReals), pyo.ConstraintList()
    cost += sum(0.3 * miles[pair] * flow for pair, flow in m.supply.items())
    sites = {("depot", j): m.use[j] for j in depots}
    if plants_fail:
        m.make = pyo.Var(plants, within=pyo.Binary)
        cost += sum(2 * fixed[k] * m.make[k] for k in plants)
        sites |= {("plant", k): m.make[k] for k in plants}
    for j in depots:
        m.rows.add(sum(m.ship[:, j]) <= ROOM * m.use[j])
        m.rows.add(sum(m.supply[:, j]) == sum(m.ship[:, j]))
    for k in plants:
        m.rows.add(sum(m.supply[k, :]) <= 900 * sites.get(("plant", k), 1))
    return _finished(m, cost, sites)


def both_echelons_fail():
    return two_echelons(plants_fail=True)


def products(sites=range(30), bulk=(1, 1.5, 0.6)):
    miles, demand, *_ = cities()
    m, towns, kinds = pyo.ConcreteModel(), range(len(demand)), range(len(bulk))
    need = demand[:, None] * np.random.default_rng(0).dirichlet([2] * len(bulk), len(towns))
    rent = _rent(m, sites)
    m.ship, m.rows = pyo.Var(towns, sites, kinds, within=pyo.NonNegativeReals), pyo.ConstraintList()
    m.serve = pyo.Constraint(towns, kinds, rule=lambda m, i, k: sum(m.ship[i, :, k]) == need[i, k])
    for j in sites:
        m.rows.add(sum(bulk[k] * sum(m.ship[:, j, k]) for k in kinds) <= ROOM * m.use[j])
        for k in kinds:
            m.rows.add(sum(m.ship[:, j, k]) <= 260 * m.use[j])
    return _finished(m, rent + sum(miles[i, j] * m.ship[i, j, k] for i, j, k in m.ship), m.use)


def single_sourcing(sites=range(49)):
    miles, demand, *_ = cities()
    m, towns = pyo.ConcreteModel(), range(len(demand))
    rent = _rent(m, sites)
    m.pick = pyo.Var(towns, sites, within=pyo.Binary)
    m.serve = pyo.Constraint(towns, rule=lambda m, i: sum(m.pick[i, :]) == 1)
    m.room = pyo.Constraint(
        sites, rule=lambda m, j: sum(demand[i] * m.pick[i, j] for i in towns) <= ROOM * m.use[j]
    )
    haul = sum(demand[i] * miles[i, j] * m.pick[i, j] for i, j in m.pick)
    return _finished(m, rent + haul, m.use, LOST_SALE * demand)


def double_cover(sites=range(30)):
    miles, demand, _, failure = cities()
    m, towns = pyo.ConcreteModel(), range(len(demand))
    m.use, m.safe = pyo.Var(sites, within=pyo.Binary), pyo.Var(towns, within=pyo.Binary)
    m.rows = pyo.ConstraintList()
    m.rows.add(sum(m.use.values()) <= 6)
    for i in towns:
        m.rows.add(2 * m.safe[i] <= sum(m.use[j] for j in sites if miles[i, j] <= 500))
    m.score = pyo.Objective(expr=sum(demand[i] * m.safe[i] for i in towns), sense=pyo.maximize)
    m.reliable = ReliableLocation(open=m.use, failure=failure[sites])
    return m


def hub_flows():
    """The flow form of Ernst and Krishnamoorthy."""
    data = instances.ap(25, 4)
    length, flow, nodes = data["cost"], data["flow"], range(25)
    m, amount = pyo.ConcreteModel(), {"within": pyo.NonNegativeReals}
    m.hub, m.collect = pyo.Var(nodes, within=pyo.Binary), pyo.Var(nodes, nodes, **amount)
    m.move, m.deliver = (pyo.Var(nodes, nodes, nodes, **amount) for _ in range(2))
    m.serve, m.rows = pyo.Constraint(nodes, nodes), pyo.ConstraintList()
    m.rows.add(sum(m.hub.values()) == 4)
    for i, k in m.collect:
        m.serve[i, k] = sum(m.deliver[i, h, k] for h in nodes) == flow[i, k]
        moved = sum(m.move[i, k, h] - m.move[i, h, k] for h in nodes if h != k)
        m.rows.add(m.collect[i, k] == moved + sum(m.deliver[i, k, j] for j in nodes))
        m.rows.add(m.collect[i, k] <= flow[i].sum() * m.hub[k])
        for j in nodes:
            m.rows.add(m.deliver[i, k, j] <= flow[i, j] * m.hub[k])
    legs = zip(data["factors"], (m.collect, m.move, m.deliver), strict=True)
    m.cost = pyo.Objective(
        expr=sum(factor * length[key[-2:]] * leg[key] for factor, leg in legs for key in leg)
    )
    m.reliable = ReliableLocation(open=m.hub, failure=data["failure"], penalty={m.serve: 300})
    return m


def built(data, **changes):
    return models.build(models.Network(**data | changes))


def hub_builder():
    return built(instances.ap(25, 4), penalty=300)


def holmberg(name):
    data = files.read_orlib(instances.DATA / "holmberg" / f"{name}.txt")
    return built(
        data, single_source=True, failure=instances.ladder(len(data["sites"])), penalty=200
    )


def capa():
    return built(instances.orlib("capa", 2000), capacity=8000)


def daskin150():
    data = instances.daskin(150)
    return built(data, capacity=data["demand"].sum() / 6)


def single_hubs(nodes):
    return built(instances.ap(nodes, 3), single_source=True)


def many_single_sources():
    """It opens over 20 sites, which are too many to search for the worst law."""
    data = instances.daskin(88, alpha=0.25, theta=600, omega=LOST_SALE, source="New Madrid")
    return built(data, demand=np.minimum(data["demand"], 100), capacity=200, single_source=True)
