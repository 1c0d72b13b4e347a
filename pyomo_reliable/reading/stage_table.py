"""The table in `structure()`: each Var and Constraint, its stage, and why."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ..arrays.groups import marked
from ..arrays.program import mentions
from ..arrays.types import Mask
from ..errors import some
from .components import family_of
from .split import Stages

BEFORE, EACH = "first stage", "operating"


class Entry(NamedTuple):
    """One line of `Structure.table`."""

    component: str
    """A Var or a Constraint; or some of its members, where they differ from the rest."""
    kind: str
    """'Var' or 'Constraint'."""
    stage: str
    """'first stage', 'operating' or 'fixed'."""
    when_down: str
    """What becomes of it when a site is down."""
    why: str
    """'listed' in the block, 'proved' from the coefficients, or 'assumed'."""


def entries(stages: Stages) -> tuple[Entry, ...]:
    source, meaning, whole = stages.source, stages.source.meaning, stages.source.whole
    staging, name = meaning.staging, meaning.names.columns
    follows, at_site = marked(staging.written, len(name)), staging.site_of >= 0
    variables = _lines(
        source.variables,
        "Var",
        [
            (at_site, BEFORE, "0 with its site, and paid in full"),
            (staging.design & name, BEFORE, "a name: paid in full; limits follow the site"),
            (staging.design, BEFORE, "as decided, and paid in full"),
            (whole.fixed, "fixed", "as fixed"),
            (name & follows, EACH, "a name: its sites are paid in full"),
            (name, EACH, "a name: follows its terms"),
            (~name, EACH, "chosen again"),
        ],
        whole.declared | whole.pinned,
        meaning.doubtful | meaning.housed,
    )
    height = len(source.rows)
    soft, linked = whole.penalised, mentions(meaning.names.program.matrix, at_site)
    capped = marked(source.named[meaning.verdict.capped], height)
    rows = _lines(
        source.rows,
        "Constraint",
        [
            (~staging.operating_rows, BEFORE, "not touched"),
            (meaning.origins, EACH, "undelivered supply stays here"),
            (capped, EACH, "may go unmet, by no more than it asks"),
            (soft, EACH, "may go unmet"),
            (staging.in_full, EACH, "holds, and the site still counts"),
            (linked, EACH, "holds, with the site at 0"),
            (~linked, EACH, "holds"),
        ],
        whole.declared_rows | whole.pinned_rows | (soft & ~meaning.origins),
        meaning.roles.doubtful_rows | meaning.guessed_origins,
    )
    return (*variables, *rows)


def _lines(
    members: list[Any], kind: str, cases: list[tuple[Mask, str, str]], listed: Mask, assumed: Mask
) -> list[Entry]:
    """Each member takes the first of `cases` that marks it."""
    case = np.argmax([mask for mask, *_ in cases], axis=0).tolist() if members else []
    why = np.select([assumed, listed], ["assumed", "listed"], "proved").tolist()
    groups: dict[Hashable, dict[tuple[int, str], list[Any]]] = {}
    for member, verdict in zip(members, zip(case, why, strict=True), strict=True):
        groups.setdefault(family_of(member), {}).setdefault(verdict, []).append(member)
    lines = []
    for verdicts in groups.values():
        for rank, ((n, reason), group) in enumerate(
            sorted(verdicts.items(), key=lambda v: len(v[1]))
        ):
            label = _family_name(group[0])
            if len(verdicts) > 1:
                is_rest = rank == len(verdicts) - 1 and len(group) > 3
                label = f"the rest of {label}" if is_rest else some((m.name for m in group), 3)
            lines.append(Entry(label, kind, *cases[n][1:], reason))
    return lines


def _family_name(member: Any) -> str:
    parent = member.parent_component()
    blocks = parent.parent_block().parent_component()
    return f"{blocks.name}[:].{parent.local_name}" if blocks.is_indexed() else parent.name
