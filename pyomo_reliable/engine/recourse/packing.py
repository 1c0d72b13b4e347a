"""Good single-sourced plans without a MIP: round the split plan, then move and swap customers."""

from __future__ import annotations

import numpy as np

from ...arrays.types import Floats, Indices, Mask
from .transport_lp import TransportData

_MOST_SWAPPERS = 250  # customers that are paired with each other at a time
_SHAKEN = 3  # customers that a try moves at random


def pack(
    data: TransportData, opened: Mask, shares: Floats, bound: float, tries: int
) -> Floats | None:
    """A plan of `data.program`, or None if none is found.

    `shares` is a plan to start from, split or not, and no plan costs less than `bound`.
    """
    columns = np.append(np.flatnonzero(opened), -1)
    packer = _Packer(data.at(columns[:-1]))
    best = packer.improved(packer.rounded(shares[:, columns]))
    rng = np.random.default_rng(0)
    for _ in range(tries):
        if packer.cost_of(best) <= bound * (1 + 1e-9):
            break
        other = packer.improved(packer.shaken(best, rng))
        best = other if packer.cost_of(other) <= packer.cost_of(best) else best
    choice = columns[best]
    return None if np.isinf(data.fallback[choice < 0]).any() else data.plan(choice)


class _Packer:
    """The fallback is one more site, the last, with room for all."""

    def __init__(self, data: TransportData) -> None:
        dear = 10 * np.abs(data.cost[np.isfinite(data.cost)]).sum() + 1.0
        self._cost = np.column_stack(
            [data.cost, np.where(data.fallback < np.inf, data.fallback, dear)]
        )
        self._load = np.column_stack([data.load, np.zeros(len(data.load))])
        self._room = np.append(data.capacity * (1 + 1e-12), np.inf)
        self._each = np.arange(len(data.cost))
        self._least_gain = 1e-12 * np.abs(self._cost[:, -1]).max()

    def cost_of(self, choice: Indices) -> float:
        return float(self._cost[self._each, choice].sum())

    def _spare(self, choice: Indices) -> Floats:
        return self._room - np.bincount(choice, self._load[self._each, choice], len(self._room))

    def rounded(self, shares: Floats) -> Indices:
        """Split customers start at their fallback."""
        choice = np.where(shares.max(axis=1) > 1 - 1e-9, shares.argmax(axis=1), len(self._room) - 1)
        return np.where(self._spare(choice)[choice] < 0, len(self._room) - 1, choice)

    def shaken(self, choice: Indices, rng: np.random.Generator) -> Indices:
        """Force a few customers into other sites, and turn out enough of those who are there."""
        choice, fallback = choice.copy(), len(self._room) - 1
        for customer in rng.choice(self._each, _SHAKEN):
            site = np.argsort(self._cost[customer])[rng.integers(min(3, len(self._room)))]
            if np.isfinite(self._cost[customer, site]):
                others = rng.permutation(
                    np.flatnonzero((choice == site) & (self._each != customer))
                )
                used = self._load[customer, site] + np.cumsum(self._load[others, site])
                choice[customer], choice[others[used > self._room[site]]] = site, fallback
        return choice

    def improved(self, choice: Indices) -> Indices:
        while self._move(choice) or self._swap(choice) or self._make_way(choice):
            pass
        return choice

    def _gains_of_moves(self, choice: Indices) -> Floats:
        gain = self._cost[self._each, choice][:, None] - self._cost
        return np.where(self._load <= self._spare(choice), gain, -np.inf)

    def _move(self, choice: Indices) -> bool:
        gain = self._gains_of_moves(choice)
        customer, site = divmod(int(gain.argmax()), gain.shape[1])
        if gain[customer, site] <= self._least_gain:
            return False
        choice[customer] = site
        return True

    def _taking_places(self, choice: Indices) -> tuple[Indices, Floats]:
        """Some customers, and what each gains in the place of each other, if it fits there."""
        own = self._cost[self._each, choice]
        some = np.argsort(self._cost.min(axis=1) - own)[:_MOST_SWAPPERS]
        at = choice[some]
        freed = self._spare(choice)[at] + self._load[some, at]
        fits = (self._load[some][:, at] <= freed) & (at[:, None] != at)
        return some, np.where(fits, own[some, None] - self._cost[some][:, at], -np.inf)

    def _swap(self, choice: Indices) -> bool:
        some, gain = self._places = self._taking_places(choice)
        both = gain + gain.T
        one, other = divmod(int(both.argmax()), len(some))
        if both[one, other] <= self._least_gain:
            return False
        choice[some[[one, other]]] = choice[some[[other, one]]]
        return True

    def _make_way(self, choice: Indices) -> bool:
        """After `_swap` has failed: one takes the place of another, who moves to a third site."""
        some, gain = self._places
        onward = self._gains_of_moves(choice)[some]
        onward[np.arange(len(some)), choice[some]] = -np.inf
        both = gain + onward.max(axis=1)
        one, other = divmod(int(both.argmax()), len(some))
        if both[one, other] <= self._least_gain:
            return False
        choice[some[one]], choice[some[other]] = choice[some[other]], onward[other].argmax()
        return True
