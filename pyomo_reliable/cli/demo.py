"""`pyomo-reliable demo`: the usual design beside the robust one."""

from __future__ import annotations

import itertools

import pyomo.environ as pyo

from .. import data, models
from .output import print_table


def demo() -> int:
    m = models.ufl(**data.example())
    riskiest = max(q.value for q in m.failure.values())
    print(
        f"Warehouses for {len(m.sites)} large US cities. Storms from the Gulf take a site down\n"
        f"with a probability of up to {riskiest:.0%}, fading with distance from New Orleans.\n"
    )
    designs, costs = [], []
    for distribution in ("none", "worst_case"):
        m.reliable.distribution = distribution
        pyo.assert_optimal_termination(pyo.SolverFactory("reliable").solve(m))
        designs.append(
            [f"{site} ({m.failure[site].value:.1%})" for site in m.reliable.open_sites()]
        )
        costs.append(
            [m.reliable.evaluate(distribution=law).total for law in ("none", "worst_case")]
        )

    rows = [["", "usual design", "robust design"]]
    for n, pair in enumerate(itertools.zip_longest(*designs, fillvalue="")):
        rows.append(["" if n else "open sites (risk)", *pair])
    for n, name in enumerate(("normal cost", "worst-case cost")):
        rows.append([name, *(f"{design[n]:,.0f}" for design in costs)])
    print_table(rows)
    (usual_normal, usual_worst), (normal, worst) = costs
    print(
        f"\nThe robust design costs {normal / usual_normal - 1:.1%} more with nothing down, and "
        f"{1 - worst / usual_worst:.1%} less on average\nunder the worst correlation of failures. "
        "The costs are illustrative.\nCities: GeoNames (CC BY 4.0)."
    )
    return 0
