"""Small random models, written in the many ways that authors write them."""

import numpy as np
import pyomo.environ as pyo
from oracle import Case

from pyomo_reliable import ReliableLocation, models


def declare(case, **options):
    case.model.reliable = ReliableLocation(
        open=case.open,
        failure=case.failure,
        penalty={row: cost for row, _, cost in case.short},
        first_stage=case.first_stage,
        **options,
    )
    return case.model


def _pick(rng, *options):
    return options[rng.integers(len(options))]


def _whole(rng, low, high):
    return int(rng.integers(low, high + 1))


def _failure(rng, sites):
    return {j: _pick(rng, 0, 0.1, 0.3, 0.3, 0.5, round(rng.random(), 2), 0.02, 1) for j in sites}


def _start(rng, most=4):
    m = pyo.ConcreteModel()
    count = _whole(rng, 2, most)
    sites = _pick(
        rng, list(range(1, count + 1)), list("wxyz")[:count], [("s", n) for n in range(count)]
    )
    m.build = pyo.Var(sites, within=pyo.Binary)
    m.side = pyo.ConstraintList()
    m.rows = pyo.ConstraintList()
    return Case(m, {j: [m.build[j]] for j in sites}, _failure(rng, sites)), sites


def _restrict(rng, case):
    m, x = case.model, [variables[0] for variables in case.open.values()]
    for side in (
        lambda: m.side.add(sum(x) == _whole(rng, 1, len(x))),
        lambda: m.side.add(x[0] + x[1] <= 1),
        lambda: m.side.add(sum(_whole(rng, 1, 5) * v for v in x) <= 7),
        lambda: x[-1].fix(_whole(rng, 0, 1)),
    ):
        if rng.random() < 0.2:
            side()
    case.side_rows = list(m.side.values())


def _finish(rng, case, cost):
    m = case.model
    _restrict(rng, case)
    first = [v for variables in case.open.values() for v in variables] + case.first_stage
    m.total = pyo.Expression(expr=cost + sum(_whole(rng, 0, 30) * v for v in first))
    if rng.random() < 0.3:
        m.goal = pyo.Objective(expr=_whole(rng, 0, 900) - m.total, sense=pyo.maximize)
    else:
        m.goal = pyo.Objective(expr=m.total + _pick(rng, 0, 17))
    return case


def _demand_row(rng, case, supplied, amount, price, may_skip=True):
    """Write `supplied` meets `amount` in some style, and return any cost that this adds."""
    m, cost = case.model, 0
    way = _pick(rng, "penalty", "penalty", "penalty", "penalty", "own", "own")
    if may_skip and rng.random() < 0.04:
        way = "none"
    if way == "own":
        if not hasattr(m, "bought"):
            m.bought = pyo.VarList(domain=pyo.NonNegativeReals)
        bought = m.bought.add()
        supplied, cost = supplied + bought, price * bought
    row, sign = _pick(
        rng,
        (supplied == amount, 1),
        (supplied >= amount, 1),
        (-supplied <= -amount, -1),
        (amount - supplied <= 0, -1),
    )
    row = m.rows.add(row)
    if way == "penalty":
        case.short.append((row, sign, price))
    return cost


def allocation(rng, capacity=False, single=False, throughput=False):
    case, sites = _start(rng)
    m, customers = case.model, range(_whole(rng, 2, 4))
    demand = [_whole(rng, 1, 6) for _ in customers]
    shares = single or rng.random() < 0.5
    full = [1 if shares else d for d in demand]
    domain = pyo.NonNegativeReals
    if single or (not capacity and rng.random() < 0.3):
        domain = pyo.Binary if shares else pyo.NonNegativeIntegers
    m.part = pyo.Block()
    m.part.y = pyo.Var(range(len(sites)), customers, within=domain)
    m.rate = pyo.Param(initialize=1, mutable=True)
    arcs = {
        (i, j): m.part.y[n, i]
        for i in customers
        for n, j in enumerate(sites)
        if n == i % len(sites) or i == 0 or rng.random() < 0.85
    }
    for v in m.part.y.values():
        if not any(v is arc for arc in arcs.values()):
            v.fix(0)
    cost = sum(m.rate * _whole(rng, 0, 12) * demand[i] / full[i] * y for (i, _), y in arcs.items())
    profit = not throughput and rng.random() < 0.15
    for i in customers:
        supplied = sum(y for (k, _), y in arcs.items() if k == i)
        price = _whole(rng, 12, 40) * demand[i] / full[i]
        if profit:
            m.rows.add(supplied <= full[i])
            cost -= price * supplied
        else:
            cost += _demand_row(rng, case, supplied, full[i], price)
    links = _pick(rng, "rows", "big", "none" if capacity else "rows")
    for j in sites:
        mine = {i: y for (i, k), y in arcs.items() if k == j}
        load = sum(demand[i] / full[i] * y for i, y in mine.items())
        if links == "rows":
            for i, y in mine.items():
                m.rows.add(_pick(rng, y <= full[i] * m.build[j], full[i] * m.build[j] - y >= 0))
        elif links == "big":
            m.rows.add(sum(mine.values()) <= _pick(rng, sum(full), 1000) * m.build[j])
        if capacity:
            switch = m.build[j] if links == "none" or rng.random() < 0.7 else 1
            m.rows.add(load <= _whole(rng, 3, 12) * switch)
        if throughput:
            m.rows.add(load >= _whole(rng, 0, 3) * m.build[j])
    case.arcs = list(arcs.values())
    return _finish(rng, case, cost)


def near_miss(rng):
    """An allocation model with one edit that may take it off its fast path."""
    case = allocation(rng, capacity=rng.random() < 0.5, single=rng.random() < 0.15)
    m = case.model
    a, b = (case.arcs[n] for n in rng.choice(len(case.arcs), 2, replace=False))
    x, other = (variables[0] for variables in list(case.open.values())[:2])
    _pick(
        rng,
        lambda: m.rows.add(a + b <= 1),
        lambda: m.rows.add(a <= b),
        lambda: m.rows.add(a + 2 * b <= 2 * x),
        lambda: m.rows.add(a <= 6 * other),
        lambda: m.rows.add(a <= 3 * (x + other)),
        lambda: m.rows.add(a <= 6 * (1 - x)),
        lambda: m.rows.add(a <= 0.5 + x),
        lambda: m.rows.add(sum(_whole(rng, 1, 3) * y for y in case.arcs) <= 9),
        lambda: a.setub(_pick(rng, 0.5, 1)),
        lambda: setattr(a, "domain", pyo.NonNegativeIntegers),
        lambda: m.goal.set_value(m.goal.expr - m.goal.sense * 50 * a) or a.setub(9),
        lambda: m.rows[len(m.rows)].deactivate() if rng.random() < 0.5 else a.fix(0),
    )()
    return case


def diagonal(rng):
    """p-median where y[j, j] opens j."""
    m, nodes = pyo.ConcreteModel(), range(_whole(rng, 2, 4))
    m.y = pyo.Var(nodes, nodes, within=pyo.Binary)
    m.serve = pyo.Constraint(nodes, rule=lambda m, i: sum(m.y[i, j] for j in nodes) == 1)
    m.link = pyo.Constraint(
        nodes, nodes, rule=lambda m, i, j: m.y[i, j] <= m.y[j, j] if i != j else pyo.Constraint.Skip
    )
    m.side = pyo.ConstraintList()
    m.side.add(sum(m.y[j, j] for j in nodes) == _whole(rng, 1, len(nodes)))
    case = Case(m, {j: [m.y[j, j]] for j in nodes}, _failure(rng, nodes))
    case.short = [(row, 1, _whole(rng, 20, 50)) for row in m.serve.values()]
    return _finish(rng, case, sum(_whole(rng, 0, 12) * m.y[i, j] for i, j in m.y if i != j))


def sizes(rng):
    """Each site has a large option or capacity to buy, and a contract is signed in advance."""
    case, sites = _start(rng, most=3)
    m, customers = case.model, range(2)
    m.extra = pyo.Var(sites, within=pyo.NonNegativeIntegers, bounds=(0, _whole(rng, 1, 2)))
    m.contract = pyo.Var(within=pyo.Binary)
    m.y = pyo.Var(
        customers,
        range(len(sites)),
        within=_pick(rng, pyo.NonNegativeReals, pyo.NonNegativeReals, pyo.NonNegativeIntegers),
    )
    m.spot = pyo.Var(customers, within=pyo.NonNegativeReals)
    case.first_stage = [m.contract]
    m.rows.add(sum(m.spot.values()) <= 3 * m.contract)
    cost = sum(_whole(rng, 0, 9) * y for y in [*m.y.values(), *m.spot.values()])
    for n, j in enumerate(sites):
        case.open[j].append(m.extra[j])
        m.side.add(m.extra[j] <= 2 * m.build[j])
        m.rows.add(sum(m.y[:, n]) <= _whole(rng, 1, 4) * m.build[j] + 2.5 * m.extra[j])
    for i in customers:
        cost += _demand_row(rng, case, sum(m.y[i, :]) + m.spot[i], _whole(rng, 2, 7), 35)
    return _finish(rng, case, cost)


def echelons(rng):
    """Two products pass from plants through depots, and both kinds of site fail."""
    case, sites = _start(rng)
    m, half = case.model, len(sites) // 2
    plants, depots, products = range(half), range(half, len(sites)), "ab"
    m.make = pyo.Var(products, plants, depots, within=pyo.NonNegativeReals)
    m.send = pyo.Var(products, depots, range(2), within=pyo.NonNegativeReals)
    cost = sum(_whole(rng, 0, 5) * v for v in [*m.make.values(), *m.send.values()])
    for k in plants:
        made = sum(m.make["a", k, :]) + 2 * sum(m.make["b", k, :])
        m.rows.add(made <= _whole(rng, 8, 25) * m.build[sites[k]])
    for j in depots:
        m.rows.add(sum(m.send[:, j, :]) <= _whole(rng, 5, 15) * m.build[sites[j]])
        for product in products:
            m.rows.add(sum(m.make[product, :, j]) == sum(m.send[product, j, :]))
    for product in products:
        for i in range(2):
            cost += _demand_row(rng, case, sum(m.send[product, :, i]), _whole(rng, 1, 5), 40, False)
    return _finish(rng, case, cost)


def arbitrary(rng):
    """Rows with no structure at all."""
    case, sites = _start(rng)
    m = case.model
    m.y = pyo.Var(range(4), bounds=lambda m, n: (_pick(rng, 0, 0, -2), _whole(rng, 1, 6)))
    if rng.random() < 0.3:
        m.y[0].domain = pyo.Integers
    for n in range(4):
        body = m.y[n] + sum(_whole(rng, -2, 2) * m.y[k] for k in range(4) if k != n)
        body += sum(_pick(rng, 0, -3, -1, 2) * m.build[j] for j in sites)
        sign, limit = _pick(rng, 1, -1), _whole(rng, -2, 4)
        row = m.rows.add(body >= limit if sign == 1 else body <= limit)
        if rng.random() < 0.75:
            case.short.append((row, sign, _whole(rng, 10, 40)))
    m.rows.add(m.y[1] + 2 <= 4 + 3 * sum(m.build.values()))
    return _finish(rng, case, sum(_whole(rng, -5, 9) * y for y in m.y.values()))


def covering(rng):
    """A town counts only if enough sites near it are up, written as a gain or as a loss."""
    case, sites = _start(rng, most=5)
    m, cost = case.model, 0
    m.flag = pyo.Var(range(4), within=pyo.Binary)
    for i, flag in m.flag.items():
        near = sum(m.build[j] for j in sites if i == 0 or j == sites[0] or rng.random() < 0.7)
        needed, safe = _whole(rng, 1, 3), _pick(rng, flag, 1 - flag)
        m.rows.add(_pick(rng, needed * safe <= near, 2 * near >= (2 * needed - 1) * safe))
        cost -= _whole(rng, 20, 90) * safe
    return _finish(rng, case, cost)


def single_hubs(rng):
    """As Ernst and Krishnamoorthy write them, where z[k, k] opens hub k."""
    distance, flow, (collect, transfer, deliver) = _hub_data(rng)
    m, nodes, flow = pyo.ConcreteModel(), range(len(flow)), (flow + 1).tolist()
    m.z = pyo.Var(nodes, nodes, within=pyo.Binary)
    m.y = pyo.Var(nodes, nodes, nodes, within=pyo.NonNegativeReals)
    m.side, m.rows = pyo.ConstraintList(), pyo.ConstraintList()
    case = Case(m, {k: [m.z[k, k]] for k in nodes}, _failure(rng, nodes))
    cost = sum(float(transfer * distance[k, h]) * m.y[i, k, h] for i, k, h in m.y)
    for i in nodes:
        sent, received = sum(flow[i]), sum(row[i] for row in flow)
        case.short.append((m.rows.add(sum(m.z[i, :]) == 1), 1, 120 * sent))
        for k in nodes:
            leaving = sum(m.y[i, k, h] - m.y[i, h, k] for h in nodes if h != k)
            m.rows.add(leaving == sent * m.z[i, k] - sum(flow[i][j] * m.z[j, k] for j in nodes))
            if i != k:
                m.rows.add(m.z[i, k] <= m.z[k, k])
                cost += float((collect * sent + deliver * received) * distance[i, k]) * m.z[i, k]
    return _finish(rng, case, cost)


def _hub_data(rng):
    count = _whole(rng, 3, 4)
    points = rng.integers(0, 20, (count, 2))
    flow = rng.integers(0, 4, (count, count)) * (rng.random((count, count)) < 0.5)
    flow[0, 1] = 2
    return (
        np.abs(points[:, None] - points).sum(axis=2),
        flow,
        (1, _pick(rng, 0.2, 0.7), _pick(rng, 1, 2)),
    )


def built_hub(rng):
    """From the builder, and sometimes edited afterwards."""
    distance, flow, factors = _hub_data(rng)
    m = models.hub(
        distance,
        flow,
        rng.integers(0, 25, len(flow)),
        factors=factors,
        forbidden=_pick(rng, [], [], [(0, 2)]),
    )
    m.side = pyo.ConstraintList()
    case = Case(m, {j: [m.open[j]] for j in m.sites}, _failure(rng, m.sites))
    case.short = [(row, 1, 120) for row in m.serve.values()]
    _pick(
        rng,
        *[lambda: None] * 4,
        lambda: m.to_hub[0, 0, 1].fix(0),
        lambda: m.from_hub[0, 1, 1].setub(1),
        lambda: m.first_hub_open[0, 0].set_value(sum(m.to_hub[0, 0, :]) <= m.open[0]),
        lambda: m.first_hub_open[0, 0].deactivate(),
        lambda: m.total_cost.set_value(m.total_cost.expr + 30 * m.from_hub[0, 1, 1]),
        lambda: case.short.pop(0),
    )()
    _restrict(rng, case)
    return case


def path_hub(rng):
    distance, flow, (collect, transfer, deliver) = _hub_data(rng)
    m, nodes = pyo.ConcreteModel(), range(len(flow))
    trips = [(int(i), int(j)) for i, j in np.argwhere(flow)][:3]
    m.hub = pyo.Var(nodes, within=pyo.Binary)
    m.path = pyo.Var(trips, nodes, nodes, within=pyo.NonNegativeReals)
    m.side, m.rows = pyo.ConstraintList(), pyo.ConstraintList()
    case = Case(m, {k: [m.hub[k]] for k in nodes}, _failure(rng, nodes))
    cost = 0
    for i, j in trips:
        cost += _demand_row(rng, case, sum(m.path[i, j, :, :]), 1, 120 * int(flow[i, j]))
        for k in nodes:
            through = sum(m.path[i, j, k, h] + int(h != k) * m.path[i, j, h, k] for h in nodes)
            m.rows.add(through <= m.hub[k])
            for h in nodes:
                miles = (
                    collect * distance[i, k] + transfer * distance[k, h] + deliver * distance[h, j]
                )
                cost += float(flow[i, j] * miles) * m.path[i, j, k, h]
    return _finish(rng, case, cost)


FAMILIES = {
    "assignment": allocation,
    "capacitated": lambda rng: allocation(rng, capacity=True),
    "single_sourcing": lambda rng: allocation(rng, capacity=True, single=True),
    "throughput": lambda rng: allocation(rng, capacity=True, throughput=True),
    "near_miss": near_miss,
    "diagonal": diagonal,
    "sizes": sizes,
    "echelons": echelons,
    "arbitrary": arbitrary,
    "covering": covering,
    "single_hubs": single_hubs,
    "built_hub": built_hub,
    "path_hub": path_hub,
}
