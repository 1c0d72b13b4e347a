"""Try the design that the author's variables hold.

It comes after the greedy choice, so that a poor one, such as all sites open, misleads nothing.
"""

from __future__ import annotations

from ..state import Search
from .moment import Moment, Phase


def is_due(search: Search, moment: Moment) -> bool:
    return search.given is not None and moment.phase in (
        Phase.START,
        Phase.NO_RELAXATION,
        Phase.END,
    )


def run(search: Search, moment: Moment) -> None:
    assert search.given is not None
    (search.try_design if moment.phase is Phase.START else search.offer)(search.given)
