"""Checking a solve against the model as it was read, and solving again if that fails."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from ...common.clock import UNLIMITED, Clock
from ...engine.search.algorithm import Solution
from ...errors import BoundWarning, warn
from ...reading.model import Answer, Reading


def checked(
    reading: Reading, search: Callable[[Reading], Solution], clock: Clock
) -> tuple[Reading, Solution, Answer | None]:
    """The solution, with the reading that it belongs to. It is optimal only if the check passed."""

    def attempt(reading: Reading) -> tuple[Reading, Solution, Answer | None]:
        solution = search(reading)
        left = Clock(0.0) if solution.status == "interrupted" else clock
        return reading, solution, None if solution.x is None else reading.answer(solution.x, left)

    reading, solution, answer = attempt(reading)
    if answer is None or not answer.fault:
        return reading, solution, answer
    if solution.status not in ("time_limit", "interrupted"):
        careful = attempt(replace(reading, careful=True, clock=UNLIMITED))
        if careful[1].status == "infeasible" or (careful[2] is not None and not careful[2].fault):
            return careful
    warn(
        f"The answer is not proven, as {answer.fault}. Look for a big-M or a bound that is many "
        "orders of magnitude larger than it needs to be.",
        BoundWarning,
    )
    status = "bounded" if solution.status == "optimal" else solution.status
    return reading, replace(solution, status=status, lower=-math.inf, upper=math.inf), answer
