"""The mean over a sample, for a law with too many states to list or to bound."""

from __future__ import annotations

import numpy as np

from ...disruption import laws
from ...disruption.laws import Finite
from .listed import NEGLIGIBLE, Listed

DRAWS = 200


class Sampled(Listed):
    is_sampled = True

    def _list(self) -> Finite:
        """Each part of the law has its share. The hardest states keep the design able to run."""
        rng = np.random.default_rng(0)
        drawn = ((w, laws.equally_likely(part.sample(DRAWS, rng))) for w, part in self.law.parts)
        hardest = laws.equally_likely(self.law.hardest)
        return laws.mixed((1 - NEGLIGIBLE, laws.mixed(*drawn)), (NEGLIGIBLE, hardest)).listed()
