"""What Pyomo's users do without thinking: options, results, commands, units and scaling."""

import io
import json
import logging
import subprocess
import sys

import pyomo.environ as pyo
import pytest
import routes
from busy import odd, solve, warehouses
from depots import DESIGN, FAILURE, OPTIMUM, base, declared
from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.util.check_units import assert_units_consistent

from pyomo_reliable import ReliableLocationError


@pytest.mark.parametrize(
    "options",
    [
        {"options": {"rel_gap": 0.5}},
        {"solver_options": {"rel_gap": 0.5}, "timelimit": None},
        {"options_string": "rel_gap=0.5 threads=1"},
        {"abs_gap": 5000, "keepfiles": True, "symbolic_solver_labels": True},
    ],
)
def test_a_loose_gap_however_it_is_given(options):
    results = solve(warehouses(), **options)
    assert pyo.check_optimal_termination(results) and 1e-3 < results.solver.gap <= 0.5


def test_a_misspelt_option_gets_the_nearest_name():
    with pytest.raises(ReliableLocationError, match="Did you mean 'time_limit'"):
        solve(declared(), options={"tme_limit": 1})


def test_mip_solver_options_reach_the_solver(tmp_path):
    solve(warehouses(), mip_solver_options={"log_file": str(tmp_path / "highs.log")})
    assert (tmp_path / "highs.log").exists()


def test_the_table_goes_to_a_stream_a_logger_and_a_file(tmp_path, capsys, caplog):
    stream, path = io.StringIO(), tmp_path / "solve.log"
    with caplog.at_level(logging.INFO, "mine"):
        solve(declared(), tee=[stream, logging.getLogger("mine")], logfile=path)
    assert "61.90" in stream.getvalue() == path.read_text() and "61.90" in caplog.text
    assert capsys.readouterr().out == ""


def test_results_can_be_stored_and_written(tmp_path):
    results = solve(m := declared())
    m.solutions.store_to(results)
    results.write(filename=str(tmp_path / "results.json"), format="json")
    written = json.loads((tmp_path / "results.json").read_text())
    assert written["Solution"][1]["Variable"]["build[Boise]"]["Value"] == 1


def test_the_solver_manager():
    results = pyo.SolverManagerFactory("serial").solve(declared(), opt="reliable")
    assert results.problem.upper_bound == pytest.approx(OPTIMUM)


def test_the_pyomo_command(tmp_path):
    (tmp_path / "model.py").write_text(
        """
import pyomo.environ as pyo
from pyomo_reliable import ReliableLocation
model = m = pyo.AbstractModel()
m.sites = pyo.Set()
m.risk = pyo.Param(m.sites)
m.x, m.y = pyo.Var(m.sites, within=pyo.Binary), pyo.Var(m.sites, bounds=(0, 1))
m.serve = pyo.Constraint(rule=lambda m: sum(m.y.values()) == 1)
m.link = pyo.Constraint(m.sites, rule=lambda m, j: m.y[j] <= m.x[j])
m.cost = pyo.Objective(rule=lambda m: 3 * sum(m.x.values()))
m.reliable = ReliableLocation(open=m.x, failure=m.risk, penalty={m.serve: 100})
"""
    )
    (tmp_path / "data.dat").write_text("param: sites: risk := a 0.2 b 0.05;")
    command = "-m pyomo.scripting.pyomo_main solve --solver reliable --json model.py data.dat"
    subprocess.run([sys.executable, *command.split()], cwd=tmp_path, check=True)
    written = json.loads((tmp_path / "results.json").read_text())
    assert written["Problem"][0]["Upper bound"] == pytest.approx(3 + 5)


def test_the_factory_of_contrib_solver():
    solver, m = ContribFactory("reliable"), declared()
    results = solver.solve(m, rel_gap=0, load_solutions=False)
    assert results.solution_status == SolutionStatus.optimal
    assert [results.incumbent_objective, results.objective_bound] == pytest.approx([OPTIMUM] * 2)
    results.solution_loader.load_vars()
    assert m.reliable.open_sites() == DESIGN
    with pytest.raises(NoOptimalSolutionError):
        solver.solve(odd())
    quiet = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    assert (
        solver.solve(odd(), **quiet).termination_condition == TerminationCondition.provenInfeasible
    )


@pytest.mark.parametrize("name", ["fixed_cost", "demand", "capacity", "failure", "penalty"])
@pytest.mark.parametrize("factor", [0.6, 1.4])
def test_a_warm_start_keeps_only_what_still_holds(name, factor):
    m = warehouses()
    solve(m, warmstart=True)
    for param in list(m.component(name).values())[::2]:
        param.value *= factor
    warm, cold = solve(m, warmstart=True, rel_gap=0), solve(m, rel_gap=0)
    assert warm.problem.lower_bound == pytest.approx(cold.problem.lower_bound)
    if name == "fixed_cost":
        assert warm.progress[0].lower > cold.progress[0].lower


@pytest.mark.parametrize("route", routes.ROUTES)
@pytest.mark.parametrize("rename", [False, True])
def test_scale_model_scales_the_penalties(route, rename):
    m = declared()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.cost, 0.1), (m.serve["north"], 50), (m.ship, 4)])
    scaled = pyo.TransformationFactory("core.scale_model").create_using(m, rename=rename)
    assert route(scaled.clone()) == pytest.approx(OPTIMUM / 10)


def in_tonnes(penalty, **options):
    pytest.importorskip("pint")
    u, m = pyo.units, pyo.ConcreteModel()
    m.build = pyo.Var(list(FAILURE), within=pyo.Binary)
    m.ship = pyo.Var(list(FAILURE), within=pyo.NonNegativeReals, units=u.tonne)
    m.need = pyo.Param(initialize=2, units=u.tonne)
    m.serve = pyo.Constraint(expr=sum(m.ship.values()) == m.need)
    m.link = pyo.Constraint(list(FAILURE), rule=lambda m, j: m.ship[j] <= 9 * u.tonne * m.build[j])
    m.cost = pyo.Objective(
        expr=5 * u.hour * sum(m.build.values()) + u.hour / u.tonne * sum(m.ship.values())
    )
    return declared(m, penalty={m.serve: penalty(u)}, **options)


@pytest.mark.parametrize("route", routes.ROUTES)
@pytest.mark.parametrize(("cvar", "down"), [(None, 0.01), (0.9, 0.1)])
@pytest.mark.parametrize("penalty", [lambda u: 100, lambda u: 6 * u.minute / u.kg])
def test_units_are_converted_and_stay_consistent(route, penalty, cvar, down):
    m = in_tonnes(penalty, cvar=cvar)
    assert route(m) == pytest.approx(5 + (1 - down) * 2 + down * 200)
    assert_units_consistent(m)


def test_a_penalty_in_units_that_do_not_fit_is_refused():
    with pytest.raises(ReliableLocationError, match="plain number"):
        solve(in_tonnes(lambda u: 6 * u.minute / u.m))


@pytest.mark.parametrize("route", routes.ROUTES)
def test_a_matrix_constraint(route):
    m = base()
    m.del_component("link")
    columns = [v for i, j in m.ship for v in (m.ship[i, j], m.build[j])]
    m.link = MatrixConstraint([1, -1] * 6, range(12), range(0, 13, 2), [None] * 6, [0] * 6, columns)
    assert route(declared(m)) == pytest.approx(OPTIMUM)
