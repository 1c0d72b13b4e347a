"""A design as the four tables that a planner takes to a meeting."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.clock import Clock
from ..disruption.distributions import Distribution
from ..engine.evaluation import under
from ..errors import BoundWarning, warn
from .outlook import Outlook, outlook
from .running import need_pandas, table
from .subject import Design, Model, subject_of

if TYPE_CHECKING:
    from pandas import DataFrame

Rows = list[tuple[Any, ...]]
"""A header, and then the rows."""
_NOISE = 1e-9


def plan(
    model: Model,
    design: Design = None,
    distribution: str | Distribution | None = None,
    *,
    time_limit: float | None = None,
) -> dict[str, DataFrame]:
    """The tables "sites", "customers", "scenarios" and "cost" of a design.

    A customer's backup is where its share goes while that one site is down.
    """
    need_pandas()
    tables = plan_rows(outlook_of(model, design, distribution, time_limit))
    return {name: table(rows[1:], columns=rows[0]) for name, rows in tables.items()}


def outlook_of(
    model: Model, design: Design, distribution: str | Distribution | None, time_limit: float | None
) -> Outlook:
    subject = subject_of(model)
    x = subject.design(design)
    if distribution is not None:
        subject = replace(subject, problem=under(subject.problem, distribution))
    return outlook(subject, x, Clock(time_limit))


def plan_rows(found: Outlook) -> dict[str, Rows]:
    if found.status != "exact":
        warn(f"The scenarios of this plan, and their means, are {found.status}.", BoundWarning)
    return {
        "sites": _sites(found),
        "customers": [("customer", "demand", "site", "amount", "backup"), *_customers(found)],
        "scenarios": _scenarios(found),
        "cost": cost_rows(found),
    }


def _sites(found: Outlook) -> Rows:
    header, capacity = (
        ("site", "failure probability", "load", "share of demand %"),
        found.subject.capacity,
    )
    if capacity is None:
        return [header, *found.loads()]
    rooms = capacity[found.subject.problem.links.built(found.x)].tolist()
    return [
        (*header, "capacity"),
        *((*row, room) for row, room in zip(found.loads(), rooms, strict=True)),
    ]


def _customers(found: Outlook) -> Iterator[tuple[Any, ...]]:
    """A row with no site holds what none serves."""
    problem, demand, shares = found.subject.problem, found.demand.tolist(), found.normal.by_site
    backups: dict[tuple[int, int], list[Hashable]] = {}
    for j in np.flatnonzero(shares.max(axis=0, initial=0.0) > _NOISE).tolist():
        after = found.without(problem.sites[j])
        for i in np.flatnonzero(shares[:, j] > _NOISE).tolist() if after else ():
            assert after is not None
            gained = after.by_site[i] - shares[i]
            order = np.argsort(-gained, kind="stable")
            backups[i, j] = [problem.sites[k] for k in order[gained[order] > _NOISE]]
    for i, customer in enumerate(problem.recourse.customers):
        for j in np.flatnonzero(shares[i] > _NOISE).tolist():
            instead = backups.get((i, j), [])
            backup = instead[0] if len(instead) == 1 else "; ".join(map(str, instead)) or None
            yield customer, demand[i], problem.sites[j], demand[i] * float(shares[i, j]), backup
        if (rest := 1 - float(shares[i].sum())) > _NOISE:
            yield customer, demand[i], None, demand[i] * rest, None


def _scenarios(found: Outlook) -> Rows:
    problem = found.subject.problem
    rows: Rows = [
        ("probability", "sites down", "service cost", "penalty cost", "unserved", "total")
    ]
    for probability, down, cost, penalty, unserved in found.outcomes:
        costs = (
            problem.sense * part + 0.0
            for part in (cost + problem.operating_constant - penalty, penalty)
        )
        rows.append((probability, list(down), *costs, unserved, found.with_first_stage(cost)))
    return rows


def cost_rows(found: Outlook) -> Rows:
    problem = found.subject.problem
    fixed = problem.first_cost(found.x) - problem.operating_constant
    penalty = sum(outcome.probability * outcome.penalty for outcome in found.outcomes)
    columns = [
        [fixed, cost + problem.operating_constant - lost, lost, problem.first_cost(found.x) + cost]
        for cost, lost in ((found.normal.cost, found.normal.penalty), (found.operating, penalty))
    ]
    values = (problem.sense * np.array(columns).T + 0.0).tolist()
    names = ("fixed", "service", "penalty", "total")
    return [
        ("cost", "nothing down", "expected"),
        *((n, *v) for n, v in zip(names, values, strict=True)),
    ]
