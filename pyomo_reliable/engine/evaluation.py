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

from ..arrays import highs
from ..arrays.program import Program, mentions
from ..arrays.tolerances import NOISE
from ..arrays.types import Floats, Mask
from ..common.clock import UNLIMITED, Clock, OutOfTime
from ..common.parallel import run_all
from ..disruption import importance, laws
from ..disruption.distributions import Distribution, GaussianCopula, Scenarios
from ..disruption.laws import Finite, PairLimits
from ..errors import BoundWarning, InputWarning, ReliableLocationError, some, warn
from .problem import Problem
from .recourse.base import Recourse, narrowed
from .risk.within_knowledge import worst_in_time
from .search.algorithm import WIDEST_USEFUL_GAP, solve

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
    """From fewest sites down to most. Empty if `total` is over too many to list."""
    open_sites: Sequence[Hashable]
    status: str = "exact"
    """'exact', 'sampled', or 'bounded' if states were too many to search or to list."""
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


class Basis(NamedTuple):
    """What an expected operating cost is worked out from."""

    law: Finite | None = None
    """Scenarios, if they can be listed. Otherwise the cost is `operating`."""
    operating: float = math.nan
    doubt: float = 0.0
    """How much more the true cost may be."""
    draws: importance.Draws | None = None
    beta: float | None = None


def under(problem: Problem, distribution: str | Distribution, model: Any = None) -> Problem:
    """The problem under another law, with a warning if that has other probabilities."""
    if isinstance(distribution, Distribution):
        distribution = distribution.settled(problem.sites, model)
        implied = distribution.implied_failure(problem.sites)
        if implied is not None and not np.allclose(problem.failure, implied, 1e-4, 1e-6):
            warn(
                f"{distribution!r} disagrees with failure. Its own probabilities are used.",
                InputWarning,
            )
    return replace(problem, distribution=distribution)


def basis_of(problem: Problem, x: Floats, clock: Clock, tolerance: float = 0.0) -> Basis:
    recourse, distribution = problem.recourse, problem.distribution
    opened = recourse.open_sites(x)
    if isinstance(distribution, GaussianCopula):
        up, beta = distribution.draw(problem.failure)
        draws = importance.Draws(up, np.full(len(up), 1 / len(up)))
        return Basis(Finite(draws.weight, up), draws=draws, beta=beta)
    blend, known = problem.laws, problem.ambiguity
    if known is not None and (isinstance(known, PairLimits) or not recourse.supermodular):
        found = worst_in_time(known, blend, recourse, x, clock, tolerance)
        doubt = found.upper - found.lower if found.upper > found.lower else 0.0
        return Basis(found.law if len(found.law.up) else None, found.lower, doubt)
    if laws.is_listable(blend, opened):
        return Basis(laws.listed(blend, opened))
    _costs(problem, x, np.vstack([part.hardest for _, part in blend]) | ~opened, None)
    if recourse.can_bound(blend):
        bounds = [
            w * np.array(recourse.expected_bracket(x, law, UNLIMITED, tolerance))
            for w, law in blend
        ]
        low, high = np.sum(bounds, axis=0).tolist()
        if high - low <= WIDEST_USEFUL_GAP * abs(problem.first_cost(x) + low):
            return Basis(None, low, high - low)
    draws = importance.draw(blend, opened, SAMPLE_SIZE, np.random.default_rng(_SEED))
    return Basis(Finite(draws.weight, draws.up), draws=draws)


def evaluate(
    problem: Problem, x: Floats, clock: Clock = UNLIMITED, executor: Executor | None = None
) -> Evaluation:
    """The plain expected value of design `x` under the problem's distribution."""
    opened, basis = problem.recourse.open_sites(x), basis_of(problem, x, clock)
    noise = 0.0 if basis.law else NOISE * abs(basis.operating)
    status, spread = (
        ("bounded", (-noise, basis.doubt + noise)) if basis.doubt else ("exact", (0.0, 0.0))
    )
    operating, scenarios = basis.operating, []
    if basis.law is not None:
        law = basis.law.merged(opened)
        least, costs = _costs_in_time(problem, x, law, clock, executor)
        operating = float(law.probability @ costs)
        unproven = operating - float(law.probability @ least) if (least < costs).any() else 0.0
        scenarios = [
            Scenario(float(law.probability[s]), tuple(problem.named(~law.up[s])), float(cost))
            for s in np.argsort(-law.up.sum(axis=1), kind="stable")
            for cost in [problem.sense * (costs[s] + problem.operating_constant) + 0.0]
        ]
        if basis.draws is not None:
            margin = basis.draws.margin(costs[basis.law.distinct(opened)[1]])
            status, spread = "sampled", (-margin - unproven, margin)
        elif unproven or basis.doubt:
            above = basis.operating + basis.doubt - operating if basis.doubt else 0.0
            status, spread = "bounded", (-unproven, max(above, 0.0))
    first, sense = problem.first_cost(x), problem.sense
    low, high = sorted(sense * (first + operating + offset) for offset in spread)
    if status == "bounded" and problem.needs_a_search:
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
        basis.beta,
    )


def _costs_in_time(
    problem: Problem, x: Floats, law: Finite, clock: Clock, executor: Executor | None
) -> tuple[Floats, Floats]:
    """Bounds on each scenario's cost. They differ only where the clock cuts a MIP short."""
    recourse = problem.recourse
    if recourse.integer and clock.limit < math.inf:
        points = x * recourse.alive(law.up)
        try:
            low, high = narrowed(recourse, points, law.probability, clock, 0.0)
        except OutOfTime:
            low, high = np.transpose([recourse.bracket(p, UNLIMITED, math.inf) for p in points])
        for state in law.up[high == math.inf]:
            raise CannotOperate(problem, x, state)
        return low, high
    costs = _costs(problem, x, law.up, executor)
    return costs, costs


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
