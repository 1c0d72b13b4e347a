"""Mistakes are named, with a remedy, and leave the model as it was."""

import math

import pyomo.environ as pyo
import pytest
import routes
from depots import DESIGN, FAILURE, OPTIMUM, base, declared, printed

from pyomo_reliable import (
    GaussianCopula,
    InputWarning,
    Mixture,
    ReliableLocation,
    ReliableLocationError,
    Sample,
    Scenarios,
)

every_route = pytest.mark.parametrize("route", routes.ROUTES)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda m: {"failure": FAILURE | {"Boise": 5}}, "'Boise' is 5.*percentage"),
        (lambda m: {"failure": -0.1}, "outside"),
        (lambda m: {"failure": FAILURE | {"Boise": math.nan}}, "'Boise' is NaN"),
        (lambda m: {"failure": {"Austin": 0.1, "Albany": 0.1}}, "missing 'Boise'"),
        (lambda m: {"failure": FAILURE | {"Paris": 0.1}}, "unknown keys: 'Paris'"),
        (lambda m: {"failure": [0.1, 0.2]}, "2 values, but 3"),
        (lambda m: {"failure": "5%"}, "is a str"),
        (lambda m: {"penalty": {m.serve: {"north": -1, "south": 1}}}, "serve.*'north' is negative"),
        (lambda m: {"penalty": {"serve": 1}}, "not a Constraint"),
        (lambda m: {"penalty": 100}, "Map each Constraint"),
        (lambda m: {"open": m.serve}, "open is 'serve'"),
        (lambda m: {"first_stage": [m.build["Boise"]]}, "list it once"),
        (lambda m: {"distribution": "robust"}, "'worst_case'"),
        (lambda m: {"conservativeness": 20}, "percentage"),
        (lambda m: {"cvar": 1}, "not including 1"),
    ],
)
def test_a_wrong_argument_adds_no_block(changes, message):
    m = base()
    before = printed(m)
    with pytest.raises(ReliableLocationError, match=message):
        declared(m, **changes(m))
    assert printed(m) == before


def unlinked(m):
    m.link.deactivate()


def foreign(m):
    m.other = base()
    m.reliable.open = m.other.build
    m.del_component(m.other)


@every_route
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda m: m.serve["north"].set_value(m.ship["north", "Boise"] ** 2 == 1),
            r"north.*nonlin",
        ),
        (lambda m: m.cost.set_value(m.build["Boise"] * m.ship["north", "Boise"]), "cost.*nonlin"),
        (lambda m: m.demand.store_values({"north": math.nan}), "north.*NaN"),
        (lambda m: m.cost.deactivate(), "no active objective"),
        (lambda m: m.add_component("more", pyo.Objective(expr=0)), "2 active objectives.*more"),
        (unlinked, "failures would change nothing"),
        (foreign, "not part of this model"),
        (lambda m: setattr(m.reliable, "penalty", None), r"serve\[north\], serve\[south\] cannot"),
        (lambda m: setattr(m.reliable, "failure", lambda j: 1 / 0), "'Austin'.*ZeroDivision"),
        (lambda m: setattr(m.reliable, "distribution", Scenarios([(1, ["Paris"])])), "'Paris'"),
        (lambda m: setattr(m.reliable, "distribution", GaussianCopula(0.5)), r"Mixture\(0.5\)"),
        (lambda m: m.add_component("two", ReliableLocation(m.build, 0)), "2 ReliableLocation"),
        (lambda m: m.del_component(m.reliable), "no active ReliableLocation"),
        (lambda m: m.add_component("sos", pyo.SOSConstraint(var=m.build, sos=1)), "cannot read"),
    ],
)
def test_a_wrong_model_is_left_as_it_was(route, spoil, message):
    m = declared()
    spoil(m)
    before = printed(m)
    with pytest.raises(ReliableLocationError, match=message):
        route(m)
    assert printed(m) == before


@every_route
@pytest.mark.parametrize("first", [routes.extensive, routes.benders])
def test_a_second_transformation(first, route):
    m = declared()
    first(m)
    with pytest.raises(ReliableLocationError, match="already transformed"):
        route(m)
    with pytest.raises(ReliableLocationError, match="create_using"):
        m.reliable.failure = 0.5
    assert m.reliable.evaluate().total == pytest.approx(OPTIMUM)


@every_route
def test_one_unlinked_site_is_a_warning(route):
    m = declared()
    m.link[:, "Albany"].deactivate()
    with pytest.warns(InputWarning, match="'Albany'"):
        assert route(m) == pytest.approx(5 + 0.8 * 17 + 0.2 * 30)


@every_route
def test_a_penalty_in_the_wrong_units_is_a_warning(route):
    m = base()
    with pytest.warns(InputWarning, match=r"serve\[south\].*units") as caught:
        route(declared(m, penalty={m.serve: 10}))
    assert caught[0].filename == routes.__file__


@pytest.mark.parametrize("form", ["total", "epigraph", "subtotal", "profit"])
def test_fixed_costs_inside_an_operating_row_are_paid_in_full(form):
    m = declared(distribution="nested")
    m.total, m.subtotal, cost = pyo.Var(), pyo.Var(), m.cost.expr
    m.books = pyo.Constraint(expr=m.subtotal >= cost if form == "epigraph" else m.subtotal == cost)
    m.sum = pyo.Constraint(expr=m.total == m.subtotal)
    m.cost.set_value({"subtotal": m.total, "profit": -m.subtotal}.get(form, m.subtotal))
    m.cost.sense = pyo.maximize if form == "profit" else pyo.minimize
    assert abs(routes.tuned(m)) == pytest.approx(OPTIMUM)


def test_a_loss_that_open_sites_reduce_is_no_warning():
    m = declared(distribution="nested")
    m.loss = pyo.Var(within=pyo.NonNegativeReals)
    m.cover = pyo.Constraint(expr=m.loss >= 1 - sum(m.build.values()))
    m.cost.set_value(m.cost.expr + 100 * m.loss)
    assert routes.tuned(m) == pytest.approx(OPTIMUM + 0.01 * 100)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda block: block.open_sites(), "Solve the model first"),
        (lambda block: block.evaluate(), "Solve the model first"),
        (lambda block: block.evaluate(["Paris"]), "unknown sites: 'Paris'"),
        (lambda block: block.evaluate("Austin"), "Give a list"),
        (lambda block: block.evaluate(DESIGN, "robust"), "'worst_case'"),
        (lambda block: block.add_cuts(), "reliable.benders"),
        (lambda block: Scenarios([(0.2, ["Austin"])]), r"Add \(0.8, \[\]\)"),
        (lambda block: Scenarios([(20, []), (80, [])]), "percentage"),
        (lambda block: Mixture(2), "beta is 2"),
        (lambda block: Sample("worst_case"), "cannot be sampled"),
    ],
)
def test_a_wrong_question(ask, message):
    with pytest.raises(ReliableLocationError, match=message):
        ask(declared().reliable)


def test_a_design_that_cannot_operate_is_named():
    m = declared(failure=FAILURE | {"Boise": 0}, penalty=None)
    with pytest.raises(ReliableLocationError, match="cannot operate with 'Austin' down"):
        m.reliable.evaluate(["Austin"])
