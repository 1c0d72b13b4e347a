"""Cases that no method closes soon, where the design and the bound at a time limit count."""

import instances
import numpy as np
import pyomo.environ as pyo

from pyomo_reliable import ReliableLocation, files, models


def ufllib(name, ladder=False):
    data = files.read_orlib(instances.DATA / "ufllib" / name)
    if ladder:
        data.update(failure=instances.ladder(len(data["sites"])), penalty=2 * data["cost"].max())
    return models.Network(**data)


def us_cities():
    return models.Network(**instances.us_cities())


def tight_plane():
    return models.build(models.Network(**instances.random_plane(300, 100, 20), capacity=1000))


def p_centre(towns=range(25)):
    """Four clinics, with wings to add, so that the longest trip is short."""
    rng = np.random.default_rng(0)
    where = 200 * rng.random((len(towns), 2))
    miles = np.linalg.norm(where[:, None] - where, axis=2).round()
    people = rng.integers(10, 60, len(towns))
    room, m = int(people.sum() / 4 * 1.05), pyo.ConcreteModel()
    m.clinic, m.goes = pyo.Var(towns, within=pyo.Binary), pyo.Var(towns, towns, within=pyo.Binary)
    m.wings, m.longest = pyo.Var(towns, within=pyo.NonNegativeIntegers), pyo.Var(bounds=(0, None))
    m.serve, m.rows = pyo.Constraint(towns), pyo.ConstraintList()
    m.rows.add(sum(m.clinic.values()) == 4)
    m.rows.add(sum(m.wings.values()) <= 60)
    for j in towns:
        m.serve[j] = sum(m.goes[j, :]) == 1
        m.rows.add(m.wings[j] <= 50 * m.clinic[j])
        m.rows.add(sum(people[i] * m.goes[i, j] for i in towns) <= room * m.clinic[j] + m.wings[j])
        m.rows.add(sum(miles[j, k] * m.goes[j, k] for k in towns) <= m.longest)
        for i in towns:
            m.rows.add(m.goes[i, j] <= m.clinic[j])
    m.cost = pyo.Objective(expr=m.longest)
    sites = {j: [m.clinic[j], m.wings[j]] for j in towns}
    m.reliable = ReliableLocation(sites, rng.uniform(0.02, 0.1, len(towns)), {m.serve: 300})
    return m
