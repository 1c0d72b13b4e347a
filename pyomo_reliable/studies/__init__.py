"""Is the robust design worth it? Each study takes a declared model or a `Network`.

They return pandas tables and leave the model as it is. Values are in the model's own sense, and a
regret, a benefit or a cost is never negative for want of a sign.
"""

from .comparison import compare, sweep
from .curves import correlation_curve, cost_of_protection, crossover, frontier
from .design import backup_chains, site_shares, unmet_demand
from .stress import site_losses, stress_test
from .tables import plan

__all__ = [
    "backup_chains",
    "compare",
    "correlation_curve",
    "cost_of_protection",
    "crossover",
    "frontier",
    "plan",
    "site_losses",
    "site_shares",
    "stress_test",
    "sweep",
    "unmet_demand",
]
