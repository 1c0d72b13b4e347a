"""What the pictures share."""

from __future__ import annotations

from functools import cache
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


def fonts_for(text: str) -> list[str]:
    """The usual font, and then an installed one for each letter that it lacks."""
    usual = require("matplotlib", "plot").rcParams["font.family"]
    return list(
        dict.fromkeys([*usual, *filter(None, (_font_with(c) for c in text if ord(c) > 0x52F))])
    )


@cache
def _font_with(letter: str) -> str | None:
    fonts = require("matplotlib.font_manager", "plot")
    for font in sorted(fonts.fontManager.ttflist, key=lambda font: "Sans" not in font.name):
        if "Last Resort" not in font.name and fonts.get_font(font.fname).get_char_index(
            ord(letter)
        ):
            return str(font.name)
    return None


def with_separators(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: f"{round(value, 12) + 0.0:,.10g}")
