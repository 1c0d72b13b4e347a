"""For problems that cuts cannot close: copy the second stage for each scenario that matters.

That is integer recourse on a continuous first stage, or a cost with no lower bound to start from.
Each round adds the law that is worst for the last design (column-and-constraint generation).
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..arrays.highs import MipSolver
from ..arrays.program import Program, extensive
from ..clock import OutOfTime
from ..disruption import laws
from ..disruption.laws import Blend, Finite
from .search import Search


def expand(search: Search, mip: MipSolver) -> bool:
    """Solve the problem. Returns False if it is unbounded."""
    first = search.problem.first
    known = [_definite(search.risk.base)]
    needed = [Finite.nothing_down(len(search.problem.sites))]
    tried = set()
    while True:
        outcome = mip(_program(search, known, needed), search.rel_gap / 2, search.clock)
        if outcome.finished and outcome.bound == -math.inf:
            return False
        search.raise_lower(outcome.bound)
        if outcome.x is not None:
            x = first.snap(outcome.x[: len(first.cost)])
            valuation = search.value(x)
            (needed if valuation.lower == math.inf else known).append(_definite(valuation.law))
        search.record("expand")
        if not outcome.finished:
            raise OutOfTime
        if outcome.x is None or search.closed or x.tobytes() in tried:
            return True
        tried.add(x.tobytes())


def _definite(law: Blend) -> Finite:
    """The same law, with each site either up or down in every scenario."""
    listed = laws.listed(law)
    splits = [
        (probability, laws.Nested(1.0 - up))
        for probability, up in zip(listed.probability, listed.up, strict=True)
    ]
    return laws.listed(tuple(splits)).merged()


def _program(search: Search, known: list[Finite], needed: list[Finite]) -> Program:
    """Minimise the largest expected cost under the `known` laws, and operate under `needed`."""
    recourse, first = search.problem.recourse, search.problem.first
    stage = recourse.as_program()
    up, state = np.unique(
        np.vstack([law.up for law in known + needed]), axis=0, return_inverse=True
    )
    weights, start = np.zeros((len(known), len(up))), 0
    for row, law in zip(weights, known, strict=True):
        np.add.at(row, state.ravel()[start : start + len(law.up)], law.probability)
        start += len(law.up)
    program = extensive(first, stage, list(recourse.alive(up)))
    costs = sparse.hstack(
        [
            sparse.csr_matrix((len(known), len(first.cost))),
            sparse.kron(sparse.csr_matrix(weights), stage.program.cost[None]),
        ],
        format="csr",
    )
    if len(known) == 1:
        return replace(program, cost=program.cost + costs.toarray()[0])
    program = program.with_columns(np.ones(1), -np.inf, np.inf)
    return program.with_rows(sparse.hstack([-costs, np.ones((len(known), 1))]), 0.0, np.inf)
