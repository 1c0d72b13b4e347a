"""Rewriting a program until the fastest recourse that is provably the same problem fits it."""

from __future__ import annotations

from dataclasses import dataclass

from ...arrays.two_stage import TwoStage
from ...common.clock import Clock
from ..rewrites import normal_form
from ..rewrites.link_costs import link_costs
from ..rewrites.normal_form import Rewritten
from ..rewrites.scale import scale
from .assignment import assignment
from .capacitated import capacitated
from .general import general
from .hub import hub
from .match import Match, Mismatch, Names
from .network import fails_at_its_sources

RECOGNISERS = (assignment, capacitated, hub)
"""Tried in this order."""


@dataclass(frozen=True)
class Recognised:
    match: Match
    rewritten: Rewritten
    operation: TwoStage
    """The program once its second stage was rewritten, with the first stage's columns as read."""
    mismatch: Mismatch | None = None
    """Why no fast path fits."""


def recognise(form: TwoStage, declared: int, names: Names, clock: Clock) -> Recognised:
    """`declared` counts the first-stage columns that the author named."""
    rewritten = Rewritten(form, clock=clock)
    for normalise in (normal_form.lightly, normal_form.thoroughly):
        rewritten = normalise(rewritten)
        plain = normal_form.with_a_plain_design(rewritten, declared)
        exact = (
            plain if normalise is normal_form.lightly else normal_form.with_every_customer(plain)
        )
        mismatches = []
        for recogniser in RECOGNISERS:
            clock.check()
            try:
                return Recognised(recogniser(exact.form, names), exact, rewritten.form)
            except Mismatch as mismatch:
                mismatches.append(mismatch)
    strong = normal_form.for_the_general_path(plain)
    match = general(strong.form, names, fails_at_its_sources(plain.form), clock)
    # The complaint that helps is that of the structure which the model comes nearest to.
    adds, takes = plain.form.signs
    routed = (adds & takes & plain.form.program.equality).sum() > 1
    nearest = RECOGNISERS.index(hub if routed else capacitated)
    return Recognised(match, strong, rewritten.form, mismatches[nearest])


def as_written(form: TwoStage, names: Names, clock: Clock) -> Recognised:
    """The careful way: no rewrite but scaling, no fast path, and no proof."""
    scaled = Rewritten(form, clock=clock).once(link_costs, scale)
    reason = Mismatch("the answer of the rewritten model failed its check")
    return Recognised(general(scaled.form, names, False, clock), scaled, form, reason)
