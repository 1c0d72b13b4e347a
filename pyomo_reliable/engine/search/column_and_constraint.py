"""For problems that cuts cannot close: copy the second stage for each scenario that matters.

That is integer recourse on a continuous first stage, or a cost with no lower bound to start from.
Each round adds the law that is worst for the last design (column-and-constraint generation).
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...arrays.highs import MipSolver, Outcome, first_cost_unit, in_a_fitting_unit
from ...arrays.program import Program, extensive
from ...disruption import laws
from ...disruption.laws import Blend, Finite
from .state import Search

_BOXES = (1e4, 1e7)  # half-widths, in scaled units, that stand in for an endless first stage


def expand(search: Search, mip: MipSolver) -> bool:
    """Solve the problem. Returns False if it is unbounded."""
    first = search.problem.first
    known = [_definite(search.risk.base)]
    needed = [Finite.nothing_down(len(search.problem.sites))]
    tried: set[bytes] = set()
    boxes = list(_BOXES)

    def solved(program: Program) -> Outcome:
        return in_a_fitting_unit(program, lambda p, _: mip(p, search.rel_gap / 2, search.clock))

    while True:
        program = _program(search, known, needed)
        outcome = solved(program)
        endless = outcome.finished and outcome.bound == -math.inf
        if endless:
            # The laws so far may only be too mild. A far-off design shows the law that it meets.
            outcome = solved(_boxed(program, len(first.cost), boxes[0])) if boxes else outcome
            if outcome.finished and outcome.bound == -math.inf:
                return False
        else:
            search.raise_lower(outcome.bound)
        x = None if outcome.x is None else first.snap(outcome.x[: len(first.cost)])
        if x is not None:
            valuation = search.value(x, exactly=endless)
            (needed if valuation.lower == math.inf else known).append(_definite(valuation.law))
        search.record("expand")
        outcome.raise_if_stopped()
        repeated = x is None or x.tobytes() in tried
        if endless and repeated:
            boxes.pop(0)
        elif not endless and (repeated or search.closed):
            return True
        tried.add(b"" if x is None else x.tobytes())


def _boxed(program: Program, columns: int, width: float) -> Program:
    boxed = np.arange(len(program.cost)) < columns
    return replace(
        program,
        lower=np.where(boxed & np.isinf(program.lower), -width, program.lower),
        upper=np.where(boxed & np.isinf(program.upper), width, program.upper),
    )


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
    unit = first_cost_unit(stage.program.cost) * 64
    program = program.with_columns(np.full(1, unit), -np.inf, np.inf)
    return program.with_rows(sparse.hstack([-costs / unit, np.ones((len(known), 1))]), 0.0, np.inf)
