"""A solve that stops says truly why, leaves nothing running, and keeps nothing stale."""

import signal
import subprocess
import sys
import threading

import numpy as np
import pyomo.environ as pyo
import pytest
import routes
from busy import endless, solve
from depots import OPTIMUM, declared
from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory
from pyomo.contrib.solver.common.util import NoDualsError

from pyomo_reliable import Regions, ReliableLocation, models

Condition = pyo.TerminationCondition


def a_slow_lp(revenue=False, n=1800):
    m, rng = pyo.ConcreteModel(), np.random.default_rng(0)
    columns, yields = rng.integers(0, n, (n, 12)).tolist(), rng.uniform(0.1, 1, (n, 12)).tolist()
    price = [-1 if revenue else 1, *rng.uniform(1, 2, n - 1).tolist()]
    m.build, m.make = pyo.Var(range(3), within=pyo.Binary), pyo.Var(range(n), bounds=(0, 10))
    m.serve = pyo.Constraint(
        range(n),
        rule=lambda m, i: (
            sum(a * m.make[k] for a, k in zip(yields[i], columns[i], strict=True)) >= 1
        ),
    )
    m.link = pyo.Constraint(
        range(3), rule=lambda m, j: sum(m.make[k] for k in range(j, n, 3)) <= n * m.build[j]
    )
    m.cost = pyo.Objective(expr=sum(m.build.values()) + sum(price[k] * m.make[k] for k in range(n)))
    m.reliable = ReliableLocation(m.build, 0.1, {m.serve: 100}, operating=m.make)
    return m


def a_slow_mip():
    m, weight = pyo.ConcreteModel(), np.random.default_rng(0).integers(0, 100, (5, 40)).tolist()
    m.build, m.take = pyo.Var([0], within=pyo.Binary), pyo.Var(range(40), within=pyo.Binary)
    m.serve = pyo.Constraint(
        range(5),
        rule=lambda m, i: (
            sum(w * m.take[k] for k, w in enumerate(weight[i])) == sum(weight[i]) // 2
        ),
    )
    m.link = pyo.Constraint(range(40), rule=lambda m, k: m.take[k] <= m.build[0])
    m.cost = pyo.Objective(expr=m.build[0] + 0.001 * sum(m.take.values()))
    m.reliable = ReliableLocation(m.build, 0.1, {m.serve: 100})
    return m


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("build", [a_slow_lp, a_slow_mip])
def test_ctrl_c_stops_highs_in_the_middle_of_a_solve(build, monkeypatch):
    highspy, m, endings = pytest.importorskip("highspy"), build(), []
    main, run = threading.get_ident(), highspy.Highs.run

    def pressed_while_running(highs):
        """Only long solves go to a second thread."""
        timer = threading.Timer(0.5, signal.pthread_kill, (main, signal.SIGINT))
        if threading.get_ident() != main:
            timer.start()
        status = run(highs)
        timer.cancel()
        endings.append(highs.getModelStatus().name)
        return status

    monkeypatch.setattr(highspy.Highs, "run", pressed_while_running)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        results = solve(m, threads=1, time_limit=100)
    finally:
        signal.signal(signal.SIGINT, before)
    assert results.solver.termination_condition == Condition.userInterrupt
    assert {"kInterrupt", "kTimeLimit"} & set(endings)


def test_the_time_limit_covers_the_floor_of_a_model_with_a_revenue():
    results = solve(a_slow_lp(revenue=True), time_limit=0.5)
    assert results.solver.termination_condition == Condition.maxTimeLimit
    assert results.solver.iterations == 0


def test_running_out_of_time_proves_no_infeasibility():
    m = endless()
    m.off.fix(0)
    planted = np.random.default_rng(1).integers(0, 2, 50).tolist()
    for variable, value in zip(m.open.values(), planted, strict=True):
        variable.value = value
    for row in m.split.values():
        row.set_value(row.body == pyo.value(row.body))
    m.sell = pyo.Var(within=pyo.NonNegativeReals)
    m.cost.expr -= m.sell
    assert solve(m, time_limit=1).solver.termination_condition in (
        Condition.maxTimeLimit,
        Condition.unbounded,
    )


def test_a_masters_own_limit_is_named():
    rng = np.random.default_rng(3)
    costs = rng.uniform(1000, 2000, (22, 22)), rng.uniform(1000, 1500, 22)
    m = models.ufl(*costs, failure=rng.uniform(0.01, 0.1, 22), penalty=5000)
    solver = solve(m, mip_solver_options={"mip_max_improving_sols": 1}).solver
    assert solver.termination_condition == Condition.feasible
    assert "a limit of its own" in solver.message


def test_gurobis_own_time_limit_holds_in_the_lazy_tree():
    routes.solver("gurobi")
    results = solve(endless(), mip_solver="gurobi", mip_solver_options={"TimeLimit": 0.5})
    assert results.solver.termination_condition == Condition.maxTimeLimit


def test_a_warm_start_keeps_no_cuts_of_other_regions():
    costs = [[8, 6, 5], [3, 3, 1], [1, 1, 2]], [33, 27, 36]
    m = models.ufl(*costs, failure=0.2, penalty=100, distribution=Regions([0, 0, 1]))
    solve(m, warmstart=True)
    m.reliable.distribution = Regions([0, 1, 1])
    assert solve(m, warmstart=True).problem.upper_bound == pytest.approx(81.92)


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize(("name", "value"), [("p", 4), ("p", 1.5), ("capacity", 0.5)])
def test_a_model_that_new_data_makes_infeasible_is_called_so(name, value, warm):
    m = models.capacitated(
        [[1, 6, 3], [5, 4, 2]], 1, 2, p=2, failure=[0.2, 0, 0], single_source=True
    )
    pyo.assert_optimal_termination(solve(m, warmstart=warm))
    m.component(name).store_values(value)
    assert solve(m, warmstart=warm).solver.termination_condition == Condition.infeasible


def test_old_duals_are_cleared():
    m = declared()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.dual[m.serve["north"]] = 1.0
    solve(m)
    assert len(m.dual) == 0


def test_the_loader_of_contrib_solver_is_pyomos():
    loader = ContribFactory("reliable").solve(declared()).solution_loader
    assert type(loader).__mro__[1].__name__.startswith("SolutionLoader")
    with pytest.raises(NoDualsError):
        loader.get_duals()


@pytest.mark.parametrize("route", [routes.tuned, routes.benders])
def test_the_block_that_was_solved_is_the_one_that_is_read(route):
    m = pyo.ConcreteModel()
    m.east, m.west = declared(), declared()
    if route is routes.tuned:
        solve(m.west)
    else:
        pyo.TransformationFactory("reliable.benders").apply_to(m.west)
        while routes.solver("glpk").solve(m.west) and m.west.reliable.add_cuts():
            pass
    assert m.west.reliable.evaluate().total == pytest.approx(OPTIMUM)


def test_a_warning_names_its_line_in_a_folder_called_pyomo(tmp_path):
    (script := tmp_path / "pyomo" / "depots.py").parent.mkdir()
    script.write_text(
        "from pyomo_reliable import models\n"
        "m = models.p_median([[1, 6], [5, 4]], 1, failure=[0.2, 0.01], penalty=100)\n"
        "m.reliable.evaluate([0, 1])\n"
    )
    assert (
        "depots.py:3"
        in subprocess.run([sys.executable, script], capture_output=True, text=True).stderr
    )
