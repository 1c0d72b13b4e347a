"""`reliable.extensive_form`: one MILP, with a block for each scenario."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.config import ConfigDict, ConfigValue, document_kwargs_from_configdict
from pyomo.common.gc_manager import PauseGC

from ..block import untransformed_block
from ..errors import ReliableLocationError
from ..reading.model import Reading, Rewrite
from .listing import Listing, list_scenarios
from .rewriting import Rewriter, all_or_nothing, switch_off
from .scenario import Template, first_stage_cost

NAME = "reliable.extensive_form"


@dataclass
class _Extensive(Rewrite):
    normal_is_priced: bool = True

    def before_answering(self, block: Any) -> None:
        if not self.normal_is_priced:
            # The solver had no reason to make the normal plan a good one.
            reading = block._read()
            x = reading.design()
            if np.all(x == reading.stages.first.snap(x)):
                reading.load(x)


@pyo.TransformationFactory.register(NAME, doc="One MILP with a block for each failure scenario.")
@document_kwargs_from_configdict("CONFIG")
class ExtensiveForm(Rewriter):
    """Adds `scenario[s]`, `probability[s]`, `down[s]` and `objective` to the `ReliableLocation`."""

    CONFIG = ConfigDict(NAME)
    CONFIG.declare(
        "max_size",
        ConfigValue(
            5_000_000,
            float,
            "Refuse to build more variables and rows than this, in all. None lifts the limit.",
        ),
    )

    def rewrite(self, model: Any, config: Any) -> None:
        block = untransformed_block(model)
        reading = block._read(model)
        reading.check()
        listing = list_scenarios(reading, NAME)
        up = listing.law.up
        size = sum(reading.stages.second.program.matrix.shape) * up.mean(axis=1).sum()
        check_size(size, len(up), config.max_size)
        with PauseGC(), all_or_nothing(block):
            priced = _build(block, reading, listing)
        stages = reading.stages
        switch_off(block, _Extensive(NAME, stages.rows, stages.objective, priced))


def check_size(size: float, scenarios: int, limit: float | None) -> None:
    if limit is not None and size > limit:
        raise ReliableLocationError(
            f"The extensive form would have about {size:,.0f} variables and rows in {scenarios:,} "
            f"scenario{'s' * (scenarios > 1)}, past the limit of {limit:,.0f}. Use "
            "SolverFactory('reliable') or reliable.benders, which never build it, or pass a "
            "larger max_size."
        )


def _build(block: Any, reading: Reading, listing: Listing) -> bool:
    """Returns whether the objective itself makes the normal plan optimal."""
    stages, problem, law = reading.stages, reading.problem, listing.law
    template, count = Template(stages), len(law.probability)
    block.scenarios = pyo.RangeSet(0, count - 1)
    block.probability = pyo.Param(block.scenarios, initialize=law.probability.tolist())
    down = {s: problem.named(~up) for s, up in enumerate(law.up)}
    block.down = pyo.Set(block.scenarios, dimen=None, initialize=down)
    block.shortfall = pyo.Var(
        block.scenarios, template.shortfall_names, within=pyo.NonNegativeReals
    )
    block.zero = pyo.Var(
        bounds=(0, 0), initialize=0, doc="Stands in a row that has lost all terms."
    )
    block.scenario = pyo.Block(block.scenarios)
    block.operating_cost = pyo.Expression(block.scenarios)
    for s, alive in enumerate(problem.recourse.alive(law.up)):
        scenario = block.scenario[s]
        if law.up[s].all():
            operating = template.share_variables(scenario)
        else:
            operating = template.copy_variables(scenario, template.needed_columns(alive))
        operating += [block.shortfall[s, name] for name in template.shortfall_names]
        first = [v if up else None for v, up in zip(stages.first_variables, alive, strict=True)]
        block.operating_cost[s] = template.write(scenario, first, operating, block.zero)

    has_normal = bool(law.up[0].all())
    if has_normal:
        normal = [*stages.variables, *(block.shortfall[0, n] for n in template.shortfall_names)]
    else:
        block.normal = pyo.Block(doc="Holds the author's variables to a plan with nothing down.")
        block.normal_shortfall = pyo.Var(template.shortfall_names, within=pyo.NonNegativeReals)
        normal = [*stages.variables, *block.normal_shortfall.values()]
        template.write(block.normal, stages.first_variables, normal, block.zero)

    block.first_stage_cost = pyo.Expression(expr=first_stage_cost(stages))
    block.objective = pyo.Objective(
        expr=block.first_stage_cost + _risk(block, reading, listing), sense=stages.objective.sense
    )
    priced = has_normal and (listing.cvar is None or problem.conservativeness < 1)
    return priced or _assign_to_nearest(block, reading, normal)


def _risk(block: Any, reading: Reading, listing: Listing) -> Any:
    cost, probability = block.operating_cost, block.probability
    if listing.cvar is None:
        return sum(probability[s] * cost[s] for s in block.scenarios)
    # The form of Rockafellar and Uryasev.
    sense, weight = reading.stages.sense, reading.problem.conservativeness
    block.value_at_risk = pyo.Var()
    block.excess = pyo.Var(block.scenarios, within=pyo.NonNegativeReals)
    block.tail = pyo.Constraint(block.scenarios)
    for s in block.scenarios:
        block.tail[s] = block.excess[s] >= sense * (cost[s] - block.value_at_risk)
    excess = sum(probability[s] * block.excess[s] for s in block.scenarios) / (1 - listing.cvar)
    cvar = block.value_at_risk + sense * excess
    return cvar if weight == 1 else weight * cvar + (1 - weight) * cost[0]


def _assign_to_nearest(block: Any, reading: Reading, normal: list[Any]) -> bool:
    """Make an unpriced normal plan optimal by rows: no customer passes over an open site."""
    arcs, stages = reading.recognised.arcs, reading.stages
    if arcs is None:
        return False
    cost, switches = stages.second.program.cost, [*stages.first_variables, 1]
    block.normal_cost = pyo.Var(range(len(arcs.column)))
    block.nearest = pyo.ConstraintList()
    used = np.zeros(len(cost), dtype=bool)
    for customer, columns in enumerate(arcs.column):
        ways = np.flatnonzero(np.isfinite(arcs.cost[customer]))
        scale = np.abs(arcs.cost[customer, ways]).max(initial=0.0) or 1.0
        prices, paid = (arcs.cost[customer, ways] / scale).tolist(), block.normal_cost[customer]
        columns = columns[columns >= 0]
        used[columns] = True
        block.nearest.add(paid == sum(float(cost[c] / scale) * normal[c] for c in columns))
        for way, price in zip(ways.tolist(), prices, strict=True):
            is_open = switches[way]
            block.nearest.add(paid <= price * is_open + max(prices) * (1 - is_open))
    if not used.all():
        block.nearest.add(sum(normal[c] for c in np.flatnonzero(~used)) <= 0)
    return True
