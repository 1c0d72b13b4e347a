"""A reading that could not be decided from the content is spoken, and under `strict` refused."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import InputWarning, ReliableLocationError, warn


def doubt(message: str) -> None:
    warn(message, InputWarning)


def refusal(message: str) -> ReliableLocationError:
    return ReliableLocationError(f"{message} (--strict refuses a doubt.)")


@contextmanager
def gathered(strict: bool = False) -> Iterator[list[str]]:
    """Holds the doubts back, and at the end lists and speaks each once. An error drops them."""
    found: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        yield found
    for other in (said for said in caught if said.category is not InputWarning):
        warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
    found += dict.fromkeys(str(said.message) for said in caught if said.category is InputWarning)
    if strict and found:
        raise refusal(" ".join(found))
    for message in found:
        doubt(message)
