"""The page's map: where each place falls on it, and the land under them as SVG."""

from __future__ import annotations

import numpy as np

from ..arrays.types import Floats
from . import outlines

WIDTH, _MARGIN = 900, 55
_LEAST_SPAN = 0.04  # of the Earth's radius: closer than this, the outlines show nothing


class Canvas:
    def __init__(self, places: Floats, geographic: bool) -> None:
        """`places` are (latitude, longitude) if `geographic`, and otherwise (x, y)."""
        self._geographic = geographic
        if geographic:
            self._project, self._middle, self._reach = outlines.projection(places[:, ::-1])
        flat = self._flat(places)
        span = np.maximum(np.ptp(flat, axis=0), 1e-6 * np.ptp(flat, axis=0).max() or _LEAST_SPAN)
        self.height = round(np.clip(WIDTH * span[1] / span[0] + _MARGIN, 380, 640))
        self._scale = ((np.array([WIDTH, self.height]) - 2 * _MARGIN) / span).min()
        self._centre = (flat.min(axis=0) + flat.max(axis=0)) / 2

    def _flat(self, places: Floats) -> Floats:
        if not self._geographic:
            return places
        longitude = outlines.unwrapped(places[:, 1], self._middle)
        return self._project(np.column_stack([longitude, places[:, 0]]))

    def _on_page(self, flat: Floats) -> Floats:
        return (flat - self._centre) * (self._scale, -self._scale) + (WIDTH / 2, self.height / 2)

    def points(self, places: Floats) -> list[list[float]]:
        return self._on_page(self._flat(places)).round(1).tolist()

    def svg(self) -> str:
        layers = "".join(map(self._layer, outlines.LAYERS)) if self._geographic else ""
        return (
            f'<svg id="map" class="{"earth" if self._geographic else "plane"}" role="group" '
            f'aria-label="Open sites and their customers" viewBox="0 0 {WIDTH} {self.height}">'
            f'{layers}<g id="network"></g></svg>'
        )

    def _layer(self, name: str) -> str:
        paths = []
        for ring in outlines.rings(name, self._middle, self._reach):
            page = self._on_page(self._project(ring)).clip(-5, (WIDTH + 5, self.height + 5))
            steps = np.diff(np.round(2 * page) / 2, axis=0, prepend=0)
            steps = steps[steps.any(axis=1)]
            if len(steps) > 3 and np.ptp(page, axis=0).min() > 1:
                start, *rest = (f"{x:g} {y:g}" for x, y in steps.tolist())
                paths.append(f"M{start}l{' '.join(rest)}z")
        return f'<path class="{name}" d="{"".join(paths)}"/>'
