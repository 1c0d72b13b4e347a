"""Pictures with matplotlib, each of which takes and returns an `Axes`, and a one-page report."""

from .charts import (
    plot_convergence,
    plot_correlation,
    plot_frontier,
    plot_regret,
    plot_scenarios,
    plot_stress,
)
from .map import plot_network
from .page import write_report
from .plan import write_plan

__all__ = [
    "plot_convergence",
    "plot_correlation",
    "plot_frontier",
    "plot_network",
    "plot_regret",
    "plot_scenarios",
    "plot_stress",
    "write_plan",
    "write_report",
]
