"""A declared model as scenarios for mpi-sppy, for recourse too large for one machine."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from ..block import untransformed_block
from ..errors import ReliableLocationError, require
from ..reading.stages import Stages
from .listing import list_scenarios
from .scenario import Template, first_stage_cost


class ScenarioCreator:
    """The `scenario_creator` of mpi-sppy, for the scenarios in `names`.

    Each scenario is a copy of the model, with the operating rows of its own failure state. It
    minimises, so a profit is negated; `sense` times its objective is the author's.
    """

    def __init__(self, model: Any) -> None:
        reading = untransformed_block(model)._read(model)
        reading.check()
        listing = list_scenarios(reading, "The export to mpi-sppy")
        if listing.cvar is not None:
            raise ReliableLocationError(
                "This cvar is no expectation over scenarios, so it cannot be exported. Drop it, "
                "and add it with mpi-sppy's own mpisppy.utils.cvar."
            )
        self._model, self._law = model.clone(), listing.law
        self._alive = reading.problem.recourse.alive(listing.law.up)
        self.sense = reading.problem.sense
        self.names = [f"scenario{number}" for number in range(len(self._alive))]

    def __call__(self, name: str, **ignored: Any) -> Any:
        sputils = require("mpisppy.utils.sputils", "mpi", "mpi-sppy")
        if name not in self.names:
            raise ReliableLocationError(f"There is no scenario {name!r}. Use the creator's names.")
        number, model = self.names.index(name), self._model.clone()
        block = untransformed_block(model)
        stages = block._read(model).stages
        template, parent = Template(stages), block.parent_block()
        operation, block_name = pyo.Block(), block.local_name
        parent.del_component(block)
        parent.add_component(block_name, operation)
        operation.shortfall = pyo.Var(template.shortfall_names, within=pyo.NonNegativeReals)
        operation.zero = pyo.Var(bounds=(0, 0))
        operation.scenario = pyo.Block()
        alive = self._alive[number]
        first = [v if up else None for v, up in zip(stages.first_variables, alive, strict=True)]
        operating = [*stages.variables, *operation.shortfall.values()]
        cost = template.write(operation.scenario, first, operating, operation.zero)
        for row in stages.rows:
            row.deactivate()
        _state_objective(model, operation, stages, cost)
        nonants = [*stages.first_variables, operation.one]
        sputils.attach_root_node(model, operation.first_stage_cost, nonants)
        model._mpisppy_probability = float(self._law.probability[number])
        return model


def _state_objective(model: Any, operation: Any, stages: Stages, operating_cost: Any) -> None:
    """The L-shaped method wants it on the top block, and counts a constant once per scenario."""
    operation.one = pyo.Var(bounds=(1, 1), initialize=1)
    first = first_stage_cost(stages, operation.one)
    operation.first_stage_cost = pyo.Expression(expr=stages.sense * first)
    stages.objective.deactivate()
    if model.component("obj") is stages.objective:  # a name that mpi-sppy takes for its own
        model.del_component("obj")
    objective = pyo.Objective(expr=operation.first_stage_cost + stages.sense * operating_cost)
    model.add_component(unique_component_name(model, "scenario_cost"), objective)
