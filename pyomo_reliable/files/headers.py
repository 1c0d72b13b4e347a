"""What the words and the units of one header say."""

from __future__ import annotations

import re
import unicodedata
from functools import cache
from typing import NamedTuple

_PERIODS = {
    "daily": "day",
    "weekly": "week",
    "monthly": "month",
    "annual": "year",
    "yearly": "year",
}
_PERIODS |= {period: period for period in _PERIODS.values()} | {"yr": "year", "annum": "year"}
_LENGTHS = {"mile": "miles", "mi": "miles", "km": "km", "kilometre": "km", "kilometer": "km"}
_GOODS = "unit|item|piece|ton|tonne|t|kg|lb|pallet|case|box|order|parcel|cwt|load"
_MONEY = r"(?:[$€£¥]|usd|eur|gbp|chf)"
_SCALES = (
    (1e6, rf"\bmillions?\b|{_MONEY} ?(mm?|mn)\b|\b(mm?|mn) ?{_MONEY}"),
    (1e3, rf"\bthousands?\b|(?<![\d,.])(1,?)?000'?s?\b|{_MONEY} ?k\b|\bk ?{_MONEY}|\(k\)"),
)
_QUALIFIERS = (
    "total max maximum avg average mean expected forecast estimated in of the per a usd eur gbp "
    "chf dollar euro thousand million k m mn s pct percent deg degree dd site facility warehouse "
    "depot plant dc hub store customer client node location city zone market storage"
)
_FILLER = {*_QUALIFIERS.split(), *_GOODS.split("|")}


class Header(NamedTuple):
    words: frozenset[str]
    """Outside brackets, in the singular, and without those that only qualify."""
    all_words: frozenset[str]
    scale: float
    """1,000 for `($000)`."""
    period: str | None
    per_length: str | None
    """For a rate: miles or km."""
    length: str | None
    is_per_unit: bool


def simplified(header: str) -> str:
    """Without case, accents, spacing, or a unit in brackets."""
    bare = re.sub(r"[(\[].*?[)\]]", "", unicodedata.normalize("NFKD", header)).casefold()
    return "".join(filter(str.isalnum, bare))


def _words(text: str) -> list[str]:
    return [
        re.sub(r"(?<=[a-z]{2}[^su])s$", "", re.sub("ies$", "y", w))
        for w in re.findall("[a-z]+", text)
    ]


@cache
def parsed(title: str) -> Header:
    spaced = re.sub(
        r"(?<=[a-z])(?=[A-Z])|_", " ", unicodedata.normalize("NFKD", title[:200])
    ).casefold()
    every = _words(spaced.replace("/", " per "))
    after_per = " ".join(every).partition("per ")[2].split()
    outside = _words(re.sub(r"[(\[].*?[)\]]", "", spaced))
    scale = next((size for size, signs in _SCALES if re.search(signs, spaced)), 1.0)
    return Header(
        frozenset(outside) - _FILLER - _PERIODS.keys() - _LENGTHS.keys(),
        frozenset(every),
        1 / scale if re.search(r"(per|/) ?(1,?000|thousand|million)", spaced) else scale,
        next((_PERIODS[word] for word in every if word in _PERIODS), None),
        next((_LENGTHS[word] for word in after_per if word in _LENGTHS), None),
        next((_LENGTHS[word] for word in every if word in _LENGTHS), None),
        any(re.fullmatch(_GOODS, word) for word in after_per) or "unit cost" in " ".join(every),
    )


def length_in(given: str | None, wanted: str | None) -> float:
    """The factor from miles to km, or back."""
    return {("miles", "km"): 1.609344, ("km", "miles"): 1 / 1.609344}.get(
        (str(given), str(wanted)), 1.0
    )
