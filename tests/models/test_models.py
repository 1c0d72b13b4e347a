"""The builders and `Network`, against enumeration written out here."""

import itertools
import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import routes
from depots import DEMAND, DESIGN, FAILURE, FIXED, MILES, OPTIMUM, four_hubs
from oracle import Oracle
from scipy.optimize import LinearConstraint, milp

from pyomo_reliable import ReliableLocation, ReliableLocationError, models, studies
from pyomo_reliable.models import Fortification, Network

COST = pd.DataFrame(MILES).T
DEPOTS = {"cost": COST, "demand": DEMAND, "fixed_cost": FIXED, "failure": FAILURE, "penalty": 100}


def test_labels_come_from_a_data_frame_and_series_are_aligned():
    m = models.ufl(COST, pd.Series(FIXED).iloc[::-1], pd.Series(DEMAND).iloc[::-1])
    assert m.component("reliable") is None
    pyo.SolverFactory("highs").solve(m)
    assert pyo.value(m.total_cost) == pytest.approx(22)
    m.reliable = ReliableLocation(m.open, FAILURE, {m.serve: lambda i: 100 * m.demand[i]})
    assert routes.tuned(m) == pytest.approx(OPTIMUM)
    assert m.reliable.open_sites() == DESIGN


def nested_total(cost, demand, failure, penalty):
    """Of open sites with these columns of cost."""
    levels = sorted({0, 1, *failure})
    return sum(
        (high - low) * demand @ cost[:, failure <= low].min(axis=1, initial=penalty)
        for low, high in itertools.pairwise(levels)
    )


@pytest.mark.parametrize("seed", range(12))
def test_restrictions_and_fortification(seed):
    rng = np.random.default_rng(seed)
    cost, demand, fixed = rng.uniform(1, 9, (5, 4)), rng.uniform(1, 3, 5), rng.uniform(1, 9, 4)
    failure, price = rng.uniform(0.1, 0.4, 4), rng.uniform(1, 20, 4)
    budget, p = [None, 12][seed % 2], [None, 2, 3][seed % 3]
    allowed = cost.copy()
    allowed[0, 1] = allowed[2, 0] = math.inf
    best = math.inf
    for choice in map(np.array, itertools.product((0, 1, 2), repeat=4)):
        opened, hard = choice > 0, choice == 2
        if (
            opened[0]
            and not opened[3]
            and p in (None, sum(opened))
            and price @ hard <= (budget or 99)
        ):
            q = np.where(hard, 0.01, failure)[opened]
            operating = nested_total(allowed[:, opened], demand, q, 40)
            best = min(best, fixed @ opened + price @ hard + operating)
    network = Network(
        cost,
        demand,
        fixed,
        p=p,
        failure=failure,
        penalty=40,
        must_open=[0],
        must_close=[3],
        forbidden=[(0, 1), (2, 0)],
        fortify=Fortification(price, 0.01, budget),
    )
    assert network.solve(rel_gap=0).total == pytest.approx(best)
    for route in routes.ROUTES:
        assert route(models.build(network)) == pytest.approx(best)


def test_a_hardened_site_is_named():
    result = Network(**DEPOTS, fortify=Fortification({"Austin": 3})).solve()
    assert (result.open_sites, result.total) == (["Austin (hardened)"], pytest.approx(5 + 3 + 17))


@pytest.mark.parametrize("seed", range(16))
def test_arrays_and_the_pyomo_model_are_the_same_problem(seed):
    rng = np.random.default_rng(seed)
    family = [
        {"p": 2},
        {"capacity": rng.uniform(3, 9, 5)},
        {"capacity": rng.uniform(3, 9, 5), "single_source": True, "p": 3},
        {"flow": rng.integers(0, 3, (5, 5)), "factors": (2, 0.3, 1)},
    ][seed % 4]
    network = Network(
        rng.uniform(1, 9, (5, 5)),
        rng.uniform(1, 3, 5),
        rng.uniform(1, 9, 5),
        failure=rng.uniform(0, 0.4, 5),
        penalty=rng.uniform(40, 60, 5),
        forbidden=[(1, 2)],
        fortify=Fortification({4: 5.0}),
        distribution="nested",
        **family,
    )
    assert network.solve(rel_gap=0).total == pytest.approx(routes.extensive(models.build(network)))


def test_a_site_that_can_serve_one_customer_keeps_the_fast_path():
    m = models.capacitated(**DEPOTS, capacity=[4, 4, 2], forbidden=[("north", "Boise")])
    assert m.reliable.structure().name == "capacitated"
    assert routes.tuned(m) == pytest.approx(routes.extensive(m.clone()))


def test_edits_to_a_built_hub_model_count():
    m = four_hubs(distribution="nested")
    assert m.reliable.structure().name == "hub"
    m.fixed_cost[1] = 500
    assert routes.tuned(m) == pytest.approx(routes.extensive(m.clone()))
    assert 1 not in m.reliable.open_sites()
    m.limit = pyo.Constraint(expr=m.from_hub[2, 3, 1] <= 0.5 * m.open[3])
    assert m.reliable.structure().blocking_row == "limit"
    assert routes.tuned(m) == pytest.approx(routes.extensive(m.clone()))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cost": COST.replace(9, math.nan)}, r"\('north', 'Boise'\) is nan"),
        ({"cost": [1, 2]}, "two axes"),
        ({"demand": {"north": -1, "south": 1}}, "'north' is -1"),
        ({"p": 1.5}, "whole number"),
        ({"must_open": ["Paris"]}, "'Paris'"),
        ({"must_open": ["Boise"], "must_close": ["Boise"]}, "both open and closed"),
        ({"forbidden": ["north"]}, "pairs"),
        ({"failure": None}, "need failure"),
        ({"penalty": None}, "no penalty"),
        ({"flow": np.ones((2, 2))}, "same nodes"),
        ({"cost": np.zeros((470, 470)), "flow": 1}, "past the limit"),
    ],
)
def test_wrong_data(changes, message):
    with pytest.raises(ReliableLocationError, match=message):
        Network(**DEPOTS | changes).solve()


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize(("kept", "surge"), [(0.4, 1), (0, 1.5), ([0.5, 0, 1], [2, 0.5, 1, 1.5])])
def test_partial_losses_and_surges(kept, surge, single):
    cost, room = np.array([[0, 4, 7], [5, 0, 3], [6, 2, 0], [3, 1, 8]]), np.array([9, 8, 10])
    demand, own, rent = np.array([4, 3, 5, 2]), [0, 1, 2, 1], np.array([20, 12, 25])

    class ByState(Oracle):
        def __init__(self):
            self.sites, self.q = range(3), np.array([0.3, 0.1, 0.2])
            self.states = np.array(list(itertools.product([0, 1], repeat=3)))
            self.sense, self.constant, self.first_cost = 1, 0, rent

        def designs(self):
            return self.states

        def operating(self, x, down):
            asked = demand * np.where(np.array(down)[own], surge, 1)
            rooms = room * x * np.where(down, kept, 1)
            rows = [
                LinearConstraint(np.kron(np.eye(4), np.ones(4)), 1, 1),
                LinearConstraint(np.kron(asked, np.eye(3, 4)), 0, rooms),
            ]
            prices = (asked[:, None] * np.column_stack([cost, [30] * 4])).ravel()
            return milp(prices, constraints=rows, integrality=int(single)).fun

    risk = {"failure": [0.3, 0.1, 0.2], "penalty": 30, "kept_share": kept, "surge": surge}
    network = models.Network(cost, demand, rent, capacity=room, single_source=single, **risk)
    optimum, result = ByState().optimum(), network.solve(rel_gap=0)
    assert result.total == pytest.approx(optimum)
    assert routes.tuned(models.build(network)) == pytest.approx(optimum)
    assert network.evaluate([0, 2]).total == pytest.approx(ByState().value(np.array([1, 0, 1])))
    assert studies.plan(network, result.open_sites)["cost"].iloc[-1, -1] == pytest.approx(optimum)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kept_share": 40, "capacity": 9, "failure": 0.1}, "divide it by 100"),
        ({"kept_share": 0.4, "failure": 0.1}, "Give capacity"),
        ({"surge": 2}, "need failure"),
        ({"surge": -1, "failure": 0.1}, "not negative"),
    ],
)
def test_bad_partial_losses(options, message):
    with pytest.raises(ReliableLocationError, match=message):
        models.Network(np.eye(2), **options)
