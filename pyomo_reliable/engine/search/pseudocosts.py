"""How far branching on each column has raised the bound, and so which column to take next."""

from __future__ import annotations

import numpy as np

from ...arrays.types import Floats, Indices

_RELIABLE = 2  # trials on each side
_MOST_PROBED = 8  # columns at one node


class Pseudocosts:
    """Tables are by side, down and then up, and by column."""

    def __init__(self, columns: int) -> None:
        self._gains, self._trials = np.zeros((2, columns)), np.zeros((2, columns))

    def record(self, column: int, side: int, start: float, rise: float) -> None:
        moved = (-start if side else start) % 1
        self._gains[side, column] += max(rise, 0.0) / max(moved, 1e-3)
        self._trials[side, column] += 1

    def unreliable(self, x: Floats, fractional: Indices) -> list[int]:
        """Some columns of which too little is known, the most fractional first."""
        unknown = fractional[self._trials[:, fractional].min(axis=0) < _RELIABLE]
        return [int(j) for j in unknown[np.argsort(np.abs(x[unknown] % 1 - 0.5))][:_MOST_PROBED]]

    def best(self, x: Floats, fractional: Indices, noise: float) -> int:
        """By the product of the rises that are expected on the two sides."""
        gains, trials = self._gains[:, fractional], self._trials[:, fractional]
        usual = (self._gains.sum(axis=1) + noise) / (self._trials.sum(axis=1) + 1)
        rate = np.where(trials > 0, gains / np.maximum(trials, 1), usual[:, None])
        part = x[fractional] % 1
        rise = np.maximum(rate * [part, 1 - part], 1e-3 * usual.min() * np.minimum(part, 1 - part))
        return int(fractional[rise.prod(axis=0).argmax()])
