"""The baseline: nested extensive forms in plain Pyomo, written as a careful author would.

Down sites get no variables and equal probabilities share a scenario. Nothing here uses the package.
"""

import itertools

import numpy as np
import pyomo.environ as pyo


def nested_scenarios(failure):
    """Each scenario's probability and the sites that are up in it."""
    levels = np.unique(np.concatenate([[0.0, 1.0], failure]))
    return [
        (float(high - low), np.flatnonzero(failure <= low).tolist())
        for low, high in itertools.pairwise(levels)
    ]


def allocation(cost, demand, fixed, failure, penalty, capacity=None):
    """UFL, or capacitated location with split demand. `cost` is per unit of demand."""
    scenarios = nested_scenarios(failure)
    cost, demand, fixed = cost.tolist(), demand.tolist(), fixed.tolist()
    customers, states = range(len(demand)), range(len(scenarios))
    up = [(s, j) for s in states for j in scenarios[s][1]]
    arcs = [(s, i, j) for s, j in up for i in customers]

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(fixed)), within=pyo.Binary)
    m.y = pyo.Var(arcs, within=pyo.NonNegativeReals)
    m.lost = pyo.Var(states, customers, within=pyo.NonNegativeReals)
    m.serve = pyo.Constraint(
        states,
        customers,
        rule=lambda m, s, i: sum(m.y[s, i, j] for j in scenarios[s][1]) + m.lost[s, i] == 1,
    )
    m.link = pyo.Constraint(arcs, rule=lambda m, s, i, j: m.y[s, i, j] <= m.x[j])
    if capacity is not None:
        m.capacity = pyo.Constraint(
            up,
            rule=lambda m, s, j: (
                sum(demand[i] * m.y[s, i, j] for i in customers) <= capacity * m.x[j]
            ),
        )
    m.cost = pyo.Objective(
        expr=sum(fixed[j] * m.x[j] for j in m.x)
        + sum(scenarios[s][0] * demand[i] * cost[i][j] * m.y[s, i, j] for s, i, j in arcs)
        + sum(scenarios[s][0] * demand[i] * penalty * m.lost[s, i] for s, i in m.lost)
    )
    return m


def hubs(distance, flow, factors, p, failure, penalty):
    """Multiple-allocation p-hub median in the flow form of Ernst and Krishnamoorthy."""
    scenarios = nested_scenarios(failure)
    collection, transfer, distribution = factors
    d, w = distance.tolist(), flow.tolist()
    nodes, states = range(len(d)), range(len(scenarios))
    weight = [probability for probability, _ in scenarios]
    up = [sites for _, sites in scenarios]
    entries = [(s, i, k) for s in states for i in nodes for k in up[s]]

    m = pyo.ConcreteModel()
    m.x = pyo.Var(nodes, within=pyo.Binary)
    m.z = pyo.Var(entries, within=pyo.NonNegativeReals)
    m.y = pyo.Var(
        [(s, i, k, h) for s, i, k in entries for h in up[s] if h != k], within=pyo.NonNegativeReals
    )
    m.out = pyo.Var([(*entry, j) for entry in entries for j in nodes], within=pyo.NonNegativeReals)
    m.lost = pyo.Var(states, nodes, nodes, within=pyo.NonNegativeReals)
    m.count = pyo.Constraint(expr=sum(m.x.values()) == p)
    m.serve = pyo.Constraint(
        states,
        nodes,
        nodes,
        rule=lambda m, s, i, j: sum(m.out[s, i, k, j] for k in up[s]) + m.lost[s, i, j] == w[i][j],
    )
    m.balance = pyo.Constraint(
        entries,
        rule=lambda m, s, i, k: (
            m.z[s, i, k] + sum(m.y[s, i, h, k] - m.y[s, i, k, h] for h in up[s] if h != k)
            == sum(m.out[s, i, k, j] for j in nodes)
        ),
    )
    m.enter = pyo.Constraint(entries, rule=lambda m, s, i, k: m.z[s, i, k] <= sum(w[i]) * m.x[k])
    m.leave = pyo.Constraint(
        m.out.index_set(), rule=lambda m, s, i, k, j: m.out[s, i, k, j] <= w[i][j] * m.x[k]
    )
    m.cost = pyo.Objective(
        expr=sum(weight[s] * collection * d[i][k] * m.z[s, i, k] for s, i, k in m.z)
        + sum(weight[s] * transfer * d[k][h] * m.y[s, i, k, h] for s, i, k, h in m.y)
        + sum(weight[s] * distribution * d[k][j] * m.out[s, i, k, j] for s, i, k, j in m.out)
        + sum(weight[s] * penalty * m.lost[s, i, j] for s, i, j in m.lost)
    )
    return m


def solve(m, time_limit=None):
    """The optimum from HiGHS at a gap of 1e-4, or None if the time ran out first."""
    results = pyo.SolverFactory("highs").solve(
        m, options={"mip_rel_gap": 1e-4}, timelimit=time_limit, load_solutions=time_limit is None
    )
    return results.problem.upper_bound if pyo.check_optimal_termination(results) else None
