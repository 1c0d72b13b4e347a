"""If one of these fails, Pyomo has changed a private attribute: mend reading/internals.py."""

import pyomo.environ as pyo
import pytest
from pyomo.opt import Solution, SolverResults

from pyomo_reliable.reading import internals


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.most = pyo.Param(initialize=3, mutable=True)
    m.x = pyo.Var(range(4), within=pyo.NonNegativeReals)
    m.x[2].setub(m.most)
    m.row = pyo.Constraint([5], rule=lambda m, _: m.x[0] <= 1)
    return m


def test_members_and_their_domains(m):
    variables = list(internals.members(m.x))
    assert list(map(id, variables)) == list(map(id, m.x.values()))
    assert list(internals.changes_of_domain(variables)) == [0, 2, 3]
    assert list(map(internals.has_live_bound, variables)) == [False, False, True, False]
    assert internals.has_numeric_lower_bound(m.x[2])


def test_values_are_set_as_a_solver_sets_them(m):
    internals.set_values([m.x[0], m.x[1]], [4.0, 5.0])
    assert [(v.value, v.stale) for v in m.x.values()][:3] == [(4, False), (5, False), (None, True)]
    assert internals.stamp(m.x[0]) == internals.stamp(m.x[1]) != internals.stamp(m.x[2])


def test_copies_are_ordinary_members(m):
    m.y, m.twin = pyo.Var(range(4), dense=False), pyo.Constraint([5])
    copy = internals.copy_variable(m.y, m.x[2])
    internals.copy_row(m.twin, m.row[5], (None, copy, 2))
    assert (m.y[2] is copy, copy.name, copy.bounds) == (True, "y[2]", (0, 3))
    assert str(m.twin[5].expr) == "y[2]  <=  2"


def test_a_solution_can_be_keyed_by_names(m):
    solution, results = Solution(), SolverResults()
    internals.key_by_names(solution)
    solution.variable["x[1]"] = {"Value": 7}
    results.solution.insert(solution)
    m.solutions.load_from(results)
    assert m.x[1].value == 7
