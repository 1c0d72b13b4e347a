"""How much work a primal heuristic may do, which depends on whether it has paid."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

_AT_FIRST, _AT_MOST = 0.05, 0.5  # of the search's own work
_LONG = 3.0  # seconds of work, after which a proof is far off and the design counts most


@dataclass
class Account:
    """Work is in about seconds, but is counted and not timed, so that a run is repeatable."""

    spent: float = 0.0
    useful: float = 0.0
    """What had been spent by the last improvement."""
    runs: int = 0
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def has_credit(self, work: float) -> bool:
        share = min(_AT_FIRST + work / _LONG * _AT_MOST, _AT_MOST)
        return self.spent <= share * work + min(self.useful, work)

    def paid_off(self) -> None:
        self.useful = self.spent
