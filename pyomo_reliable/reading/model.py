"""Reading a declared model, and writing a solution back into it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.staleflag import StaleFlagManager

from ..arrays.program import Array
from ..clock import UNLIMITED, Clock
from ..errors import ReliableLocationError
from ..problem import Problem
from . import checks
from .declaration import Declaration
from .stages import Stages, active_parts, only_objective, split
from .structure import Recognised, recognise


@dataclass
class Rewrite:
    """What a transformation switched off, so that the author's model can still be read."""

    name: str
    rows: list[Any] = field(repr=False)
    objective: Any = field(repr=False)

    def before_answering(self, block: Any) -> None:
        """Called before an answer is read from the block."""

    def add_cuts(self, block: Any) -> int:
        raise ReliableLocationError(
            f"add_cuts() needs the Benders form, but the model was transformed by {self.name}, "
            "which needs no cuts. Solve it once."
        )


@dataclass(frozen=True)
class Reading:
    stages: Stages
    recognised: Recognised
    problem: Problem

    def check(self, clock: Clock = UNLIMITED) -> None:
        checks.check_links(self.stages)
        checks.check_demand(self.stages, self.problem, clock)
        checks.check_penalties(self.stages)
        if self.recognised.structure.reason:  # no fast path has such rows
            checks.check_accounting(self.stages)

    def design(self) -> Array:
        """The first stage as the model's variables have it."""
        first = self.stages.first
        x = current_values(self.stages.first_variables)
        whole = np.round(x)
        return np.where(np.abs(x - whole) < np.where(first.integer, 1e-4, 1e-7), whole, x) + 0.0

    def design_opening(self, sites: Sequence[Hashable]) -> Array | None:
        """The solved design, if there is one and it opens just these sites."""
        if any(variable.value is None for variable in self.stages.first_variables):
            return None
        x = self.design()
        whole = np.all(x == self.stages.first.snap(x))
        return x if whole and set(self.problem.open_sites(x)) == set(sites) else None

    def check_whole(self, x: Array) -> None:
        for n in np.flatnonzero(self.stages.first.integer & (x != np.round(x))):
            raise ReliableLocationError(
                f"'{self.stages.first_variables[n].name}' is {x[n]:g}, so the variables hold a "
                "relaxation and no design. Solve with integrality, or pass a list of sites."
            )

    def solution(self, x: Array) -> tuple[list[Any], list[float]]:
        """Every variable of the author's, with its value in normal operation under design `x`."""
        stages = self.stages
        plan = self.recognised.plan(x)[: len(stages.variables)]
        return stages.first_variables + stages.variables, x.tolist() + plan.tolist()

    def load(self, x: Array) -> None:
        variables, values = self.solution(x)
        variables[0].set_value(values[0], skip_validation=True)
        fresh = variables[0]._stale
        for variable, value in zip(variables, values, strict=True):
            variable._value, variable._stale = value, fresh  # `set_value`, at a fifth of the time

    def load_as_solved(self, x: Array) -> None:
        """As a solver does: variables that are not in the solution turn stale."""
        StaleFlagManager.mark_all_as_stale()
        self.load(x)
        StaleFlagManager.mark_all_as_stale(delayed=True)


def current_values(variables: Sequence[Any]) -> Array:
    """Solvers skip variables that no row or cost mentions; those count as zero."""
    values = [variable.value for variable in variables]
    free = [value for value, variable in zip(values, variables, strict=True) if not variable.fixed]
    if free and all(value is None for value in free):
        raise ReliableLocationError(
            f"'{variables[values.index(None)].name}' has no value. Solve the model first, and "
            "check that the solver found a solution; or pass a design to evaluate()."
        )
    return np.array([value or 0.0 for value in values], dtype=float)


def read(
    model: Any,
    block: Any,
    declaration: Declaration,
    rewrite: Rewrite | None = None,
    clock: Clock = UNLIMITED,
) -> Reading:
    with PauseGC():
        rows, objectives = active_parts(model, block)
        if rewrite is not None:
            # A row that the author has switched back on is read once.
            rows += [row for row in rewrite.rows if not row.active]
            objectives = [rewrite.objective]
        stages = split(declaration, rows, only_objective(objectives), clock)
        clock.check()
        recognised = recognise(stages, clock)
    weight, level = (
        pyo.value(option) if hasattr(option, "is_expression_type") else option
        for option in (declaration.conservativeness, declaration.cvar)
    )
    problem = Problem(
        stages.first,
        recognised.recourse,
        stages.sites,
        declaration.probabilities(stages.sites),
        declaration.distribution,
        weight,
        level,
        stages.sense,
    )
    return Reading(stages, recognised, problem)
