"""Coastlines and borders, from an extract of Natural Earth (public domain), and two projections."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from ..arrays.types import Floats
from ..disruption.hazard import EARTH_RADIUS, great_circle

LAYERS = ("land", "states", "lakes")
_STEP = 0.01  # degrees
_WIDEST_REGION = 55  # degrees from the middle: past this, the whole world is drawn


@cache
def _layer(name: str) -> list[Floats]:
    """Rings of (longitude, latitude). The file holds each as steps from point to point."""
    with resources.files(__package__).joinpath("outlines.npz").open("rb") as file:
        stored = np.load(file)
        steps = np.split(stored[name].T, stored[f"{name}_starts"][1:])
    return [np.cumsum(ring, axis=0) * _STEP for ring in steps]


def middle_longitude(longitudes: Floats) -> float:
    """Opposite the widest gap between them, so that the date line is no edge."""
    around = np.sort(longitudes % 360)
    gaps = np.diff(around, append=around[0] + 360)
    return float(unwrapped(around[gaps.argmax()] + gaps.max() / 2 + 180, 0.0))


def unwrapped(longitudes: Any, middle: float) -> Any:
    return (longitudes - middle + 180) % 360 - 180 + middle


def rings(layer: str, middle: float, reach: float) -> list[Floats]:
    """Those within `reach` degrees east or west. What lies beyond is pressed against the edge."""
    found = []
    for ring in _layer(layer):
        west, east = ring[:, 0].min(), ring[:, 0].max()
        for turn in (-360, 0, 360):
            if west + turn < middle + reach and east + turn > middle - reach:
                found.append(
                    np.clip(ring + np.array([turn, 0]), (middle - reach, -90), (middle + reach, 90))
                )
    return found


def projection(places: Floats) -> tuple[Callable[[Floats], Floats], float, float]:
    """An equal-area one for these (longitude, latitude), with its middle longitude and reach."""
    middle, latitude = middle_longitude(places[:, 0]), (places[:, 1].min() + places[:, 1].max()) / 2
    away = great_circle(places[:, ::-1], (latitude, middle)).max() / EARTH_RADIUS["miles"]
    tilt = np.radians(latitude)

    def lambert(points: Floats) -> Floats:
        east, north = np.radians(points - (middle, 0)).T
        near = np.sin(tilt) * np.sin(north) + np.cos(tilt) * np.cos(north) * np.cos(east)
        up = np.cos(tilt) * np.sin(north) - np.sin(tilt) * np.cos(north) * np.cos(east)
        return (np.sqrt(2 / (1 + near).clip(1e-3)) * [np.cos(north) * np.sin(east), up]).T

    def equal_earth(points: Floats) -> Floats:
        """Šavrič, Patterson and Jenny (2019)."""
        east, north = np.radians(points - (middle, 0)).T
        t = np.arcsin(np.sqrt(3) / 2 * np.sin(north))
        height = np.polynomial.Polynomial(
            [0, 1.340264, 0, -0.081106, 0, 0, 0, 0.000893, 0, 0.003796]
        )
        return np.column_stack([2 / np.sqrt(3) * east * np.cos(t) / height.deriv()(t), height(t)])

    return (
        (lambert, middle, 150) if np.degrees(away) < _WIDEST_REGION else (equal_earth, middle, 180)
    )
