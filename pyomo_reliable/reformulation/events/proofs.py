"""What can be proved of all states of the triggers, from the state of each alone."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...arrays.groups import entry_rows, marked, total
from ...arrays.two_stage import TwoStage
from ...common.clock import Clock
from ..recognisers.network import fails_at_its_sources
from ..rewrites.exact_demand import can_give_way
from ..rewrites.normal_form import Rewritten, thoroughly
from .changes import Changes, Kind, Numbers
from .stand_in import StandIn


def are_separate(changes: Changes) -> bool:
    """Whether no two triggers meet in one Param, one cap, or one number but the constant."""
    moved = (changes.level > 0).sum(axis=0).max(initial=0) > 1
    capped = np.bincount(changes.cap.indices).max(initial=0) > 1
    owner = np.full(len(changes.kind), -1)
    for terms in changes.terms:
        triggers = np.flatnonzero(changes.level[:, list(terms.params)].any(axis=1))
        places = terms.place[terms.change.reshape(-1, len(terms.place)).any(axis=0)]
        shared = places[(changes.kind[places] != Kind.offset) & (owner[places] >= 0)]
        if len(places) and (len(triggers) > 1 or (owner[shared] != triggers[0]).any()):
            return False
        owner[places] = triggers.max(initial=-1)
    return not moved and not capped


def least_offset(changes: Changes) -> float:
    """The most by which triggers can lower the objective's constant, as a negative number."""
    of_terms = (
        terms.change[..., changes.kind[terms.place] == Kind.offset].sum(axis=-1).min()
        for terms in changes.terms
    )
    return float(sum(of_terms))


def never_gains(changes: Changes, numbers: Numbers, normal: TwoStage) -> bool:
    """Whether no operating cost, and no variable that has one, can be negative in any state."""
    lowest = changes.values(numbers)
    for terms in changes.terms:
        lowest += total(
            terms.place, terms.change.reshape(-1, len(terms.place)).min(axis=0), len(lowest)
        )
    signs = np.isin(changes.kind, (Kind.cost, Kind.penalty, Kind.lower))
    program = normal.program
    return bool(
        (lowest[signs] >= 0).all() and (program.cost >= 0).all() and (program.lower >= 0).all()
    )


def only_tighten(
    changes: Changes, normal: TwoStage, envelope: TwoStage, alone: list[TwoStage]
) -> bool:
    """Whether no site or trigger can ever make operation cheaper by striking."""
    failing = envelope.site_of[envelope.second.link.indices] >= 0
    if not (envelope.second.loosening & (envelope.low[envelope.second.link.indices] >= 0))[
        failing
    ].all():
        return False
    # With a Param to each term, and all moving one way, the changes add up.
    if any(len(terms.params) > 1 for terms in changes.terms):
        return False
    for terms in changes.terms:
        steps = np.diff(terms.change, axis=0)
        if ((steps > 0).any(axis=0) & (steps < 0).any(axis=0)).any():
            return False
    signed = np.append(normal.program.lower, normal.low) < 0
    before = sparse.hstack([normal.program.matrix, normal.second.link], format="csr")
    for form in alone:
        old, new = normal.program, form.program
        moved = sparse.hstack([new.matrix, form.second.link], format="csr") - before
        row = entry_rows(moved)
        loosens = np.isfinite(np.where(moved.data > 0, old.row_lower[row], old.row_upper[row]))
        if (
            (loosens | signed[moved.indices])[moved.data != 0].any()
            or ((new.cost < old.cost) | ((new.cost > old.cost) & (old.lower < 0))).any()
            or ((new.lower < old.lower) | (new.upper > old.upper)).any()
            or ((new.row_lower < old.row_lower) | (new.row_upper > old.row_upper)).any()
            or new.offset < old.offset
        ):
            return False
    return True


def of_the_stand_in(stand_in: StandIn, is_assignment: bool, clock: Clock) -> tuple[bool, bool]:
    """Whether the cost is supermodular in what strikes, and whether it never falls."""
    form = stand_in.form
    if is_assignment:  # whole plans cost no more than split ones
        form = form.with_program(integer=np.zeros_like(form.program.integer))
    elif stand_in.is_rescaled and form.program.integer.any():
        return False, False
    # Serving more than is asked for never pays, so an exact demand may as well be a least one.
    program = form.program
    demands = (
        program.equality
        & ~form.signs[1]
        & ~marked(form.row[~can_give_way(form)], len(form.row_origin))
    )
    demands &= ~marked(form.row[program.integer[program.matrix.indices]], len(demands))
    demands &= form.link_range[1] <= program.row_lower
    loose = form.with_program(row_upper=np.where(demands, np.inf, program.row_upper)).second
    failing = form.site_of[loose.link.indices] >= 0
    monotone = bool((loose.loosening & (form.low[loose.link.indices] >= 0))[failing].all())
    supermodular = fails_at_its_sources(form) or fails_at_its_sources(
        thoroughly(Rewritten(form, clock=clock)).form
    )
    return supermodular, monotone and stand_in.offsets_rise
