"""The interface of an operating problem: cost a scenario, and make cuts."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays.program import Array, SecondStage
from ..clock import UNLIMITED, Clock
from ..disruption.laws import Finite, Law
from .cuts import FEASIBILITY, Cuts, Planes

SHORTAGE_TOLERANCE = 1e-7


class Service(NamedTuple):
    """Who serves whom, as shares of each customer's demand."""

    by_site: Array
    unmet: Array


class Recourse(ABC):
    """The least operating cost as a function of the first stage.

    The methods for one scenario take `x` with the variables of down sites already at zero.
    """

    name: str
    site_of: Array
    """The site of each first-stage column, or -1 if it never fails."""
    customers: Sequence[Hashable]
    floor: Array
    """For each additive part of the cost, a lower bound that holds in every scenario."""
    monotone = True
    """More sites never cost more."""
    supermodular = False
    """Proven, so that the nested law is the worst."""
    integer = False
    """Cuts come from a relaxation, and need not reach the cost."""
    closed_form = False
    """Expected costs and cuts take no LP, even under independent failures."""
    wants_stabilising = False
    """Cuts are much better when made a little inside the feasible region."""
    rough = False
    """With integer plans, `cost` may then be that of a good plan: quick, and an upper bound."""

    @abstractmethod
    def cost(self, x: Array, clock: Clock = UNLIMITED) -> float:
        """The exact cost at a design; inf if it cannot operate."""

    @abstractmethod
    def planes(self, x: Array, clock: Clock = UNLIMITED) -> Planes | None:
        """Supporting planes at any x, fractional or not; None if x cannot operate."""

    @abstractmethod
    def shortage(self, x: Array, clock: Clock = UNLIMITED) -> Planes:
        """Planes under a measure of infeasibility, which is zero wherever x can operate."""

    @abstractmethod
    def service(self, x: Array) -> Service:
        """An optimal plan at a design that can operate."""

    def as_program(self) -> SecondStage:
        """The same problem as a MILP. Needed where the worst case takes a search."""
        raise NotImplementedError

    def cost_table(self, x: Array, sites: Array, clock: Clock) -> Array | None:
        """The cost in every state of `sites`, ordered as `all_states`, if there is a shortcut."""
        return None

    @cached_property
    def site_count(self) -> int:
        return int(self.site_of.max()) + 1

    @cached_property
    def linked(self) -> Array:
        """The first-stage columns that the cost depends on."""
        return self.site_of >= 0

    @cached_property
    def nonnegative(self) -> Array:
        """The first-stage columns that are never negative, among those the cost depends on."""
        return np.ones(len(self.site_of), dtype=bool)

    def alive(self, up: Array) -> Array:
        """Spread a value per site over the first-stage columns."""
        return np.where(self.site_of >= 0, up[..., self.site_of], True)

    def open_sites(self, x: Array) -> Array:
        mask = np.zeros(self.site_count + 1, dtype=bool)
        mask[self.site_of[x != 0]] = True
        return mask[:-1]

    def scenario_costs(self, x: Array, law: Finite, clock: Clock = UNLIMITED) -> Array:
        first, state = law.distinct(self.open_sites(x))
        costs = []
        for up in law.up[first]:
            clock.check()
            costs.append(self.cost(x * self.alive(up), clock))
        return np.array(costs)[state]

    def relaxed_costs(self, x: Array, law: Finite, clock: Clock = UNLIMITED) -> Array:
        """The height of the planes in each scenario, at a point that can operate in all."""
        first, state = law.distinct(self.open_sites(x))
        costs = []
        for point in x * self.alive(law.up[first]):
            clock.check()
            planes = self.planes(point, clock)
            costs.append(
                math.inf if planes is None else sum(planes.constant - planes.slope @ point)
            )
        return np.array(costs)[state]

    def expected_cost(self, x: Array, law: Law, clock: Clock = UNLIMITED) -> float:
        listed = law.listed(self.open_sites(x))
        costs = self.scenario_costs(x, listed, clock)
        return math.inf if np.isposinf(costs).any() else float(listed.probability @ costs)

    def expected_cuts(self, x: Array, law: Law, bands: int = 1, clock: Clock = UNLIMITED) -> Cuts:
        """One cut for each part of the cost in each band of scenarios, or feasibility cuts."""
        sites = self.open_sites(x)
        listed = law.listed(sites)
        first, state = listed.distinct(sites)
        band = band_of(len(state), bands)
        constant = np.zeros((bands, len(self.floor)))
        slope = np.zeros((*constant.shape, len(x)))
        for number, up in enumerate(listed.up[first]):
            clock.check()
            planes = self.planes(x * self.alive(up), clock)
            members = np.flatnonzero(state == number)
            if planes is None:
                fewest_up = members[np.argmin(listed.up[members].sum(axis=1))]
                return self.feasibility_cuts(x, listed.up[fewest_up], clock)
            for b in np.unique(band[members]):
                inside = members[band[members] == b]
                probability = listed.probability[inside]
                constant[b] += probability.sum() * planes.constant
                slope[b] += planes.slope * (probability @ self.alive(listed.up[inside]))
        return Cuts.of(constant.ravel(), slope.reshape(-1, len(x)))

    def feasibility_cuts(self, x: Array, up: Array, clock: Clock = UNLIMITED) -> Cuts:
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


def band_of(scenarios: int, bands: int) -> Array:
    return np.arange(scenarios) * bands // scenarios


def by_site(per_column: Array, site_of: Array) -> Array:
    """Sum the columns of a customer-by-column table into sites."""
    table = np.zeros((len(per_column), site_of.max() + 2))
    np.add.at(table.T, site_of, per_column.T)
    return table[:, :-1]
