"""What the pictures share."""

from __future__ import annotations

from typing import Any

from ..errors import require

BLUE, ORANGE, GREY = "#1f6fb2", "#d9730d", "#6b7280"
COLOURS = (BLUE, ORANGE, "#2e8b57", "#8e44ad", GREY)


def axes(ax: Any, size: tuple[float, float] = (6.4, 4.0)) -> Any:
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(name: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(name).replace("$", r"\$")


def with_separators(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: f"{value:,.10g}")
