"""Sets of laws, of which the worst counts. Which one that is may depend on the design."""

from __future__ import annotations

from dataclasses import dataclass

from ..arrays.types import Floats
from .laws import Law, Product


class Ambiguity:
    nested_is_worst = False
    """Under a supermodular cost, the worst is the nested law of each cause, whatever the design."""
    allows_cvar = False
    """The worst tail can be searched for."""


@dataclass(frozen=True)
class Marginals(Ambiguity):
    """Every law in which each site has its own chance of being down."""

    failure: Floats
    nested_is_worst = True
    allows_cvar = True


@dataclass(frozen=True)
class CauseMarginals(Ambiguity):
    """Every product of independent causes, each with the marginals that it has in `law`."""

    law: Product
    nested_is_worst = True


@dataclass(frozen=True)
class PairLimits(Ambiguity):
    """Every law with these marginals in which no pair is down together too often."""

    failure: Floats
    both_down: Floats
    """Sites by sites: the largest chance of being down together."""


@dataclass(frozen=True)
class Tail(Ambiguity):
    """`law`, given any event of probability `1 - level`. The worst of these gives its CVaR."""

    law: Law
    level: float
