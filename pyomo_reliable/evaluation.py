"""The cost of one design under one failure law."""

from __future__ import annotations

import copy
import html
import math
from collections.abc import Hashable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .arrays import highs
from .arrays.program import Program, mentions
from .arrays.types import Floats, Mask
from .benders.loop import solve
from .clock import UNLIMITED, Clock
from .disruption import importance, laws
from .disruption.distributions import GaussianCopula, Scenarios
from .disruption.laws import Finite
from .errors import BoundWarning, ReliableLocationError, some, warn
from .parallel import run_all
from .problem import Problem
from .recourse.base import Recourse
from .worst_case.law import worst_case

SAMPLE_SIZE = 2000
_SEED = 2015  # unlike the default seed of the samples that designs are optimised on
_STATES_PER_TASK = 100
_ROWS_SHOWN = 25


class CannotOperate(ReliableLocationError):
    def __init__(self, problem: Problem, x: Floats, up: Mask) -> None:
        down = problem.named(~up & problem.recourse.open_sites(x))
        super().__init__(
            f"The design [{some(map(repr, problem.open_sites(x)), 10)}] cannot operate with "
            f"{some(map(repr, down)) or 'nothing'} down. Open more sites, or give the rows that "
            "may go unmet a penalty."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return ReliableLocationError, self.args


class Scenario(NamedTuple):
    """`down` lists the open sites that are down. `cost` is of operating, in the model's sense."""

    probability: float
    down: tuple[Hashable, ...]
    cost: float


@dataclass(frozen=True)
class Evaluation:
    """All values are in the model's own sense: a profit, if it maximises."""

    total: float
    """The first stage plus the expected operating cost."""
    first_stage: float
    scenarios: Sequence[Scenario] = field(repr=False)
    """From fewest sites down to most. Empty if `total` is a closed form over too many to list."""
    open_sites: Sequence[Hashable]
    status: str = "exact"
    """'exact', 'sampled', or 'bounded' when the search for the worst law stopped early."""
    interval: tuple[float, float] | None = None
    """If sampled, a 95% confidence interval for `total`; if bounded, the bounds that are proven."""
    achieved_beta: float | None = None
    """For a Gaussian copula, the share of the worst-case correlation that it really has."""

    @property
    def law(self) -> Scenarios:
        """The scenarios as a distribution. For the worst case, this is the law that attains it."""
        return Scenarios((scenario.probability, scenario.down) for scenario in self.scenarios)

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><td>{probability:.4g}</td><td>{html.escape(some(down, 12) or 'none')}</td>"
            f"<td>{cost:,.2f}</td></tr>"
            for probability, down, cost in self.scenarios[:_ROWS_SHOWN]
        )
        hidden = len(self.scenarios) - _ROWS_SHOWN
        span = " ({:,.2f} to {:,.2f})".format(*self.interval) if self.interval else ""
        opened = html.escape(some(self.open_sites, 30))
        return (
            f"<p><b>Total {self.total:,.2f}</b>, {self.status}{span}, of which "
            f"{self.first_stage:,.2f} is first stage. Open: {opened}."
            "</p><table><tr><th>probability</th><th>down</th><th>operating</th></tr>"
            f"{rows}</table>" + (f"<p>and {hidden:,} more scenarios</p>" if hidden > 0 else "")
        )


def evaluate(
    problem: Problem, x: Floats, clock: Clock = UNLIMITED, executor: Executor | None = None
) -> Evaluation:
    """The plain expected value of design `x` under the problem's distribution."""
    recourse, distribution = problem.recourse, problem.distribution
    opened = recourse.open_sites(x)
    status, beta, draws, operating, spread = "exact", None, None, None, (0.0, 0.0)
    law: Finite | None = None
    if isinstance(distribution, GaussianCopula):
        up, beta = distribution.draw(problem.failure)
        draws = importance.Draws(up, np.full(len(up), 1 / len(up)))
    elif distribution == "worst_case" and not recourse.supermodular:
        found = worst_case(recourse, x, problem.failure, problem.failure, clock)
        law = found.law
        if found.upper > found.lower:
            status, spread = "bounded", (0.0, found.upper - found.lower)
    elif laws.is_listable(blend := problem.laws, opened):
        law = laws.listed(blend, opened)
    else:
        _costs(problem, x, np.vstack([part.hardest for _, part in blend]) | ~opened, None)
        if all(recourse.has_formula_for(part) for _, part in blend):
            operating = sum(
                w * recourse.expected_bracket(x, part, UNLIMITED)[1] for w, part in blend
            )
        else:
            draws = importance.draw(blend, opened, SAMPLE_SIZE, np.random.default_rng(_SEED))

    scenarios = []
    law = law if draws is None else Finite(draws.weight, draws.up)
    if law is not None:
        state, law = law.distinct(opened)[1], law.merged(opened)
        costs = _costs(problem, x, law.up, executor)
        operating = float(law.probability @ costs)
        scenarios = [
            Scenario(float(law.probability[s]), tuple(problem.named(~law.up[s])), float(cost))
            for s in np.argsort(-law.up.sum(axis=1), kind="stable")
            for cost in [problem.sense * (costs[s] + problem.operating_constant) + 0.0]
        ]
        if draws is not None:
            margin = draws.margin(costs[state])
            status, spread = "sampled", (-margin, margin)
    assert operating is not None
    first, sense = problem.first_cost(x), problem.sense
    low, high = sorted(sense * (first + operating + offset) for offset in spread)
    if status == "bounded":
        warn(
            f"The search for the worst law stopped at its limit. The worst case lies between "
            f"{low:,.6g} and {high:,.6g}; `total` is that of the worst law found.",
            BoundWarning,
        )
    return Evaluation(
        sense * (first + operating) + 0.0,
        sense * (first - problem.operating_constant) + 0.0,
        scenarios,
        problem.named(opened),
        status,
        None if status == "exact" else (low, high),
        beta,
    )


def _costs(problem: Problem, x: Floats, up: Mask, executor: Executor | None) -> Floats:
    recourse = problem.recourse
    if len(up) <= _STATES_PER_TASK:
        costs = _costs_of_states(recourse, x, up)
    else:
        # Each task starts from a cold solver, so results do not depend on where it runs.
        starts = range(0, len(up), _STATES_PER_TASK)
        tasks = [(copy.copy(recourse), x, up[n : n + _STATES_PER_TASK]) for n in starts]
        costs = np.concatenate(list(run_all(_costs_of_states, tasks, executor)))
    for state in up[costs == math.inf]:
        raise CannotOperate(problem, x, state)
    return costs


def _costs_of_states(recourse: Recourse, x: Floats, up: Mask) -> Floats:
    return np.array([recourse.cost(point) for point in x * recourse.alive(up)])


def site_list(problem: Problem, sites: Iterable[Hashable], what: str = "design") -> list[Hashable]:
    if isinstance(sites, str) or not isinstance(sites, Iterable):
        raise ReliableLocationError(
            f"{what} is {sites!r}. Give a list of sites, as in [{sites!r}]."
        )
    sites, known = list(sites), set(problem.sites)
    if unknown := [s for s in sites if not isinstance(s, Hashable) or s not in known]:
        raise ReliableLocationError(
            f"{what} has unknown sites: {some(map(repr, unknown))}. "
            f"Use the keys of `open`: {some(map(repr, problem.sites))}."
        )
    return sites


def design_for(problem: Problem, sites: Sequence[Hashable]) -> Floats:
    """The first stage that opens just these sites. What that leaves open to choice is optimised."""
    number = {site: j for j, site in enumerate(problem.sites)}
    first, site_of = problem.first, problem.recourse.site_of
    chosen = np.isin(site_of, [number[site] for site in sites])
    closed = (site_of >= 0) & ~chosen
    alone = np.bincount(site_of + 1)[site_of + 1] == 1
    on = chosen & alone & (first.upper <= 1) & (first.integer | (first.upper == 1))
    lower = np.where(closed, 0.0, np.where(on, 1.0, first.lower))
    upper = np.where(closed, 0.0, np.where(on, 1.0, first.upper))
    if np.all(lower == upper):
        return lower
    groups = np.unique(site_of[chosen & first.integer])
    first = replace(first, lower=lower, upper=upper)
    first = first.with_rows((site_of == groups[:, None]) * first.integer * 1.0, 1.0, np.inf)
    x = completed(problem, first)
    if x is None:
        raise ReliableLocationError(
            f"No choice of the other first-stage variables makes the design "
            f"[{some(map(repr, sites), 10)}] feasible. Check it against the side constraints."
        )
    return x


def completed(problem: Problem, first: Program) -> Floats | None:
    """The best design within a narrower first stage."""
    if not (problem.recourse.linked & (first.lower < first.upper)).any():
        # Operation costs the same whatever is chosen, and rows on settled columns decide nothing.
        rows = np.flatnonzero(mentions(first.matrix, first.lower < first.upper))
        found = highs.solve_in_any_units(first.take(rows, np.arange(len(first.cost)))).x
        return None if found is None else first.snap(found)
    if isinstance(problem.distribution, GaussianCopula):
        problem = replace(problem, distribution="independent")
    return solve(replace(problem, first=first), rel_gap=1e-9).x
