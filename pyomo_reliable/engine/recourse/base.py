"""The interface of an operating problem: cost a scenario, and make cuts."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arrays.groups import membership, total
from ...arrays.program import SecondStage
from ...arrays.types import Floats, Indices, Mask
from ...common.clock import UNLIMITED, Clock
from ...disruption import laws
from ...disruption.laws import Blend, Finite, Law
from ..risk.cuts import FEASIBILITY, Cuts, Planes, clipped
from ..risk.likely_states import LikelyStates
from ..search.settings import LARGE_LPS
from .subproblems import Lanes

SHORTAGE_TOLERANCE = 1e-7
"""In customers' worth. The LPs' own tolerance, so that they agree on what can operate."""
_THETAS = 32  # bands of scenarios times parts of the cost: more slow the master, fewer the root
_FEW_SCENARIOS, _FEW_STATES = 256, 32  # of a product law, and of one design: these are just listed
_COARSE_STEP = 0.5  # sites' worth by which scenarios that share their planes may differ


class Service(NamedTuple):
    """Who serves whom, as shares of each customer's demand."""

    by_site: Floats
    """Customers by sites."""
    unmet: Floats
    cost: float
    penalty: float
    """The part of the cost that is for unmet demand."""


class Recourse(ABC):
    """The least operating cost as a function of the first stage.

    The methods for one scenario take `x` with the variables of down sites already at zero.
    """

    name: str
    site_of: Indices
    """The site of each first-stage column, or -1 if it never fails."""
    linked: Mask
    """The first-stage columns that the cost depends on."""
    customers: Sequence[Hashable]
    floor: Floats
    """For each additive part of the cost, a lower bound that holds in every scenario."""
    monotone = True
    """More sites never cost more."""
    supermodular = False
    """Proven, so that the nested law is the worst."""
    integer = False
    """Cuts come from a relaxation, and need not reach the cost."""
    tactics = LARGE_LPS
    lp_columns = 0
    """The size of the LP behind `planes`, if there is one."""
    threads = 1

    @abstractmethod
    def cost(self, x: Floats, clock: Clock = UNLIMITED) -> float:
        """The exact cost at a design; inf if it cannot operate."""

    @abstractmethod
    def planes(self, x: Floats, clock: Clock = UNLIMITED) -> Planes | None:
        """Supporting planes at any x, fractional or not; None if x cannot operate."""

    @abstractmethod
    def shortage(self, x: Floats, clock: Clock = UNLIMITED) -> Planes:
        """Planes under a measure of infeasibility, which is zero wherever x can operate."""

    @abstractmethod
    def service(self, x: Floats, clock: Clock = UNLIMITED) -> Service:
        """At a design that can operate. Out of time, an integer plan may be only a good one."""

    def bracket(
        self, x: Floats, clock: Clock, tolerance: float = 0.0, enough: float = -math.inf
    ) -> tuple[float, float]:
        """Bounds on `cost`, within `tolerance` or under `enough`. Only integer plans part them."""
        cost = self.cost(x, clock)
        return cost, cost

    def brackets_at(self, points: Floats, clock: Clock) -> tuple[Floats, Floats]:
        """The loosest `bracket` at each row of `points`."""
        if self.lp_columns and not self.integer and np.isfinite(self.floor).all():
            costs = self.heights_at(points, clock)
            return costs, costs.copy()
        bounds = []
        for point in points:
            clock.check()
            bounds.append(self.bracket(point, clock, math.inf))
        low, high = np.array(bounds).T
        return low, high

    def heights_at(self, points: Floats, clock: Clock) -> Floats:
        """Of the planes. It is inf where a point cannot operate."""
        heights: list[float] = []
        while len(heights) < len(points):
            rest = points[len(heights) :]
            found = zip(self.planes_at(rest, clock), rest, strict=False)
            heights += [math.inf if planes is None else planes.at(x) for planes, x in found]
        return np.array(heights)

    def planes_at(self, points: Floats, clock: Clock) -> list[Planes | None]:
        """At each row of `points`, or up to the first that cannot operate."""
        return self._lanes.planes_at(np.where(self.linked, points, 0.0), clock)

    def planes_along(self, points: Floats, clock: Clock) -> Iterator[Planes | None]:
        """One lane's share of `planes_at`."""
        for point in points:
            clock.check()
            yield self.planes(point, clock)

    @cached_property
    def _lanes(self) -> Lanes:
        return Lanes(self)

    def as_program(self) -> SecondStage:
        """The same problem as a MILP. Needed where the worst case takes a search."""
        raise NotImplementedError

    def cost_table(self, x: Floats, sites: Indices, clock: Clock) -> Floats | None:
        """The cost in every state of `sites`, ordered as `all_states`, if there is a shortcut."""
        return None

    def operates(self, x: Floats) -> bool:
        return math.isfinite(self.bracket(x, UNLIMITED, math.inf)[1])

    def surely_operates(self, most: Floats, clock: Clock) -> bool:
        """Whether it is quick to see that some first stage up to `most` can operate."""
        return self.planes(np.where(self.linked, most, 0.0), clock) is not None

    @cached_property
    def site_count(self) -> int:
        return int(self.site_of.max()) + 1

    @cached_property
    def nonnegative(self) -> Mask:
        """The first-stage columns that are never negative, among those the cost depends on."""
        return np.ones(len(self.site_of), dtype=bool)

    @property
    def kinds(self) -> Indices:
        """A label for each first-stage column, shared by those that can stand in for each other."""
        return np.zeros(len(self.site_of), dtype=int)

    def alive(self, up: Any) -> Any:
        """Spread a value per site over the first-stage columns."""
        return np.where(self.site_of >= 0, up[..., self.site_of], True)

    def open_sites(self, x: Floats) -> Mask:
        mask = np.zeros(self.site_count + 1, dtype=bool)
        mask[self.site_of[x != 0]] = True
        return mask[:-1]

    def states(self, x: Floats, law: Finite) -> tuple[Floats, Indices]:
        """The first stage in each distinct state of its open sites, and each scenario's state."""
        first, state = law.distinct(self.open_sites(x))
        return x * self.alive(law.up[first]), state

    def scenario_costs(
        self, x: Floats, law: Finite, clock: Clock = UNLIMITED, tolerance: float = 0.0
    ) -> Floats:
        """Those of plans that are within `tolerance` of the best."""
        points, state = self.states(x, law)
        return narrowed(self, points, np.ones(len(points)), clock, tolerance)[1][state]

    def relaxed_costs(self, x: Floats, law: Finite, clock: Clock = UNLIMITED) -> Floats:
        """The height of the planes in each scenario, at a point that can operate in all."""
        points, state = self.states(x, law)
        return self.heights_at(points, clock)[state]

    def whole_costs(self) -> tuple[Floats, Floats, Mask] | None:
        """If each customer just takes its cheapest way: its cost by column, and without one, and
        whether that is unmet demand."""
        return None

    def has_formula_for(self, law: Law) -> bool:
        """Whether expected costs and cuts under this law need no list of its scenarios."""
        return False

    def can_bound(self, law: Blend) -> bool:
        """Whether expected costs and cuts can be had without a list of all of its scenarios."""
        bounded = self.monotone and bool(np.isfinite(self.floor).all())
        return bounded or all(self.has_formula_for(part) for _, part in law)

    def _unlisted(self, x: Floats, law: Law) -> laws.Independent | laws.Product | None:
        """The law, if it is better bounded from its likely states than listed."""
        if isinstance(law, laws.Independent | laws.Product) and self.can_bound(((1.0, law),)):
            return law if law.most_states(self.open_sites(x)) > _FEW_STATES else None
        return None

    @cached_property
    def _likely(self) -> LikelyStates:
        return LikelyStates(self)

    def _fails_at_worst(self, x: Floats, law: Law, clock: Clock) -> bool:
        return self.planes_at(x * self.alive(law.hardest), clock)[-1] is None

    def expected_relaxation(self, x: Floats, law: Law, clock: Clock) -> float:
        """The height of `expected_cuts` at a design: its cost, unless plans are integer."""
        if unlisted := self._unlisted(x, law):
            fails = self._fails_at_worst(x, law, clock)
            return math.inf if fails else float(self._likely.cuts(x, unlisted, clock).at(x).sum())
        listed = law.listed(self.open_sites(x))
        return expectation(listed.probability, self.relaxed_costs(x, listed, clock))

    def as_base(self, law: Blend) -> tuple[Blend, Floats]:
        """The law in the form that cuts are made for, and the probability of each band of it."""
        if not laws.is_listable(law, most=_FEW_SCENARIOS) and self.can_bound(law):
            return law, np.ones(1)
        listed = laws.listed(law).merged()
        count = len(listed.probability)
        bands = max(1, min(count, _THETAS // len(self.floor)))
        return ((1.0, listed),), total(band_of(count, bands), listed.probability, bands)

    def sharpened(self, cuts: Cuts, floor: Floats, integer: Mask) -> Cuts:
        return clipped(cuts, floor, integer, self.nonnegative)

    def expected_bracket(
        self, x: Floats, law: Law, clock: Clock, tolerance: float = 0.0, enough: float = math.inf
    ) -> tuple[float, float]:
        """Bounds on the expected cost: within `tolerance`, unless the lower one passes `enough`."""
        if unlisted := self._unlisted(x, law):
            if self.bracket(x * self.alive(law.hardest[0]), clock, math.inf)[1] == math.inf:
                return math.inf, math.inf
            return self._likely.bracket(x, unlisted, clock, tolerance, enough)
        listed = law.listed(self.open_sites(x))
        points, state = self.states(x, listed)
        weight = total(state, listed.probability, len(points))
        low, high = narrowed(self, points, weight, clock, tolerance, enough)
        return expectation(weight, low), expectation(weight, high)

    def expected_cuts(
        self, x: Floats, law: Law, bands: int = 1, clock: Clock = UNLIMITED, coarse: bool = False
    ) -> Cuts:
        """One cut for each part of the cost in each band of scenarios, or feasibility cuts.

        Planes hold in every scenario, so `coarse` cuts borrow them from a like one.
        """
        if unlisted := self._unlisted(x, law):
            if self._fails_at_worst(x, law, clock):
                return self.feasibility_cuts(x, law.hardest[0], clock)
            return self._likely.cuts(x, unlisted, clock)
        listed = law.listed(self.open_sites(x))
        points, state = self.states(x, listed)
        solved = _representatives(points * self.linked) if coarse else np.arange(len(points))
        found = self.planes_at(points[solved], clock)
        if found[-1] is None:
            members = np.flatnonzero(state == solved[len(found) - 1])
            fewest_up = members[np.argmin(listed.up[members].sum(axis=1))]
            return self.feasibility_cuts(x, listed.up[fewest_up], clock)
        constant = np.array([planes.constant for planes in found if planes])
        slope = np.array([planes.slope for planes in found if planes])
        if coarse:
            heights = constant.sum(axis=1) - points @ slope.sum(axis=1).T
            state = heights.argmax(axis=1)[state]

        # Each band takes from each set of planes its probability, and that of each site being up.
        cell = band_of(len(state), bands) * len(found) + state
        weight = membership(cell, bands * len(found)).multiply(listed.probability).tocsr()
        chance = np.bincount(cell, listed.probability, weight.shape[0]).reshape(bands, -1)
        chance_up = (weight @ (1.0 * self.alive(listed.up))).reshape(bands, len(found), len(x))
        slopes = np.einsum("bsj,spj->bpj", chance_up, slope).reshape(-1, len(x))
        return Cuts.of((chance @ constant).ravel(), slopes)

    def feasibility_cuts(self, x: Floats, up: Any, clock: Clock = UNLIMITED) -> Cuts:
        """Rows that every design must satisfy to operate when only `up` is up."""
        alive = self.alive(up > 0)
        constant, slope = self.shortage(x * alive, clock)
        slope = slope * alive
        excess = constant - slope @ x
        worst = excess >= min(SHORTAGE_TOLERANCE, excess.max())
        return Cuts.of(constant[worst], slope[worst], FEASIBILITY)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what is cached: solver instances cannot be pickled."""
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }


def narrowed(
    recourse: Recourse,
    points: Floats,
    weight: Floats,
    clock: Clock,
    tolerance: float,
    enough: float = math.inf,
) -> tuple[Floats, Floats]:
    """Bounds on the cost at each point, narrowed where that does most for their weighted sum."""
    low, high = recourse.brackets_at(points, clock)
    settled = low >= high
    while not settled.all() and not np.isposinf(low).any() and expectation(weight, low) < enough:
        doubt = np.zeros(len(low))
        doubt[~settled] = weight[~settled] * (high[~settled] - low[~settled])
        if doubt.sum() <= tolerance:
            break
        n = doubt.argmax()
        aim = narrower(doubt[n], doubt.sum() - tolerance, tolerance / len(low)) if tolerance else 0
        low[n], high[n] = recourse.bracket(points[n], clock, aim / weight[n])
        settled[n] = aim <= tolerance / len(low) or low[n] >= high[n]
    return low, high


def narrower(doubt: float, excess: float, least: float) -> float:
    """What to ask of a MIP next. Its last digits take longest, and may never be needed."""
    return max(doubt / 4, doubt - 1.01 * excess, least) if doubt < math.inf else least


def expectation(weight: Floats, costs: Floats) -> float:
    return math.inf if np.isposinf(costs).any() else float(weight @ costs)


def _representatives(points: Floats) -> Indices:
    """Some of the points, such that each of the others is near the last one chosen before it."""
    scale = np.maximum(np.abs(points).max(axis=0), 1.0)
    chosen = [0]
    for n in range(1, len(points)):
        distance = (np.abs(points[n] - points[chosen[-1]]) / scale).sum()
        if distance > _COARSE_STEP or n == len(points) - 1:
            chosen.append(n)
    return np.array(chosen)


def band_of(scenarios: int, bands: int) -> Indices:
    return np.arange(scenarios) * bands // scenarios


def by_site(per_column: Floats, site_of: Indices) -> Floats:
    """Sum the columns of a customer-by-column table into sites."""
    table = np.zeros((len(per_column), site_of.max() + 2))
    np.add.at(table.T, site_of, per_column.T)
    return table[:, :-1]
