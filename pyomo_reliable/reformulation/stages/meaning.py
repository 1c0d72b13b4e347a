"""The whole reading of a model, in the order of the rules."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays.groups import entry_rows, marked, total
from ...arrays.program import mentions
from ...arrays.types import Mask
from .copies import Staging, staging_of
from .demand import Named, Verdict, judge, may_define
from .doubts import may_be_bought
from .names import Names, write_out
from .origins import origins
from .roles import Roles, assign
from .whole import Whole, without


@dataclass(frozen=True)
class Meaning:
    whole: Whole
    names: Names
    verdict: Verdict
    origins: Mask
    """The rows whose supply may stay where it is, at no cost."""
    guessed_origins: Mask
    roles: Roles
    staging: Staging
    housed: Mask
    """The columns of `first_stage` that were found to fail with a site."""
    is_textbook: bool

    @cached_property
    def doubtful(self) -> Mask:
        """The columns whose stage was assumed."""
        found = self.names.doubtful | self.roles.refunded
        if self.is_textbook:
            return found
        operating = self.whole.free & ~self.names.columns & ~self.roles.design
        return found | may_be_bought(self.whole, self.names.program, operating)


def interpret(whole: Whole, named: Named, stirred: Mask) -> Meaning:
    """`whole.penalised` has all the named rows. `stirred` is as in `staging_of`."""
    (height, width), definable = whole.program.matrix.shape, may_define(whole, named)
    no_rows, no_columns = np.zeros(height, dtype=bool), np.zeros(width, dtype=bool)
    given, whole = whole, replace(whole, penalised=whole.penalised & ~definable)
    if is_textbook := _is_textbook(whole):
        names = Names(
            without(whole.program, whole.fixed), no_columns, no_rows, no_columns, no_columns
        )
    else:
        names = write_out(whole, definable)
        if names.columns.any() and not _feels_failures(whole, names):
            names = write_out(whole, definable, losses=False)

    verdict = judge(whole, names.program, named, names.rows)
    stays, guessed = origins(whole, names.program, named, verdict.rises | verdict.falls)
    soft = marked(named.rows[verdict.rises | verdict.falls], height) | stays
    whole = replace(whole, penalised=soft)
    roles = Roles(whole.declared, whole.declared_rows, no_columns, no_rows)
    if not is_textbook:
        roles = assign(whole, names.program, whole.free & ~names.columns)
    capped = marked(named.rows[verdict.capped], height) | stays
    staging = staging_of(whole, names, roles, stirred, capped)
    if (housed := staging.site_of != whole.site_of).any():
        again = interpret(replace(given, site_of=staging.site_of), named, stirred)
        return replace(again, housed=housed)
    return Meaning(whole, names, verdict, stays, guessed, roles, staging, housed, is_textbook)


def _is_textbook(whole: Whole) -> bool:
    """Every variable serves a demand, and sites only make room. The rules then find nothing."""
    program, matrix = whole.program, whole.program.matrix
    row, column, height = entry_rows(matrix), matrix.indices, len(whole.penalised)
    free, at_site, rising = whole.free[column], whole.site_of[column] >= 0, matrix.data > 0
    demands = program.asking & ~marked(row[at_site], height) & (total(row, free, height) > 1)
    serves = marked(column[(demands | whole.penalised)[row]], len(whole.free))
    if (whole.free & (~serves | whole.indicator | (program.lower < 0))).any():
        return False
    mixed = marked(row[free & rising], height) & marked(row[free & ~rising], height)
    tightened = marked(row[at_site & program.resists(1)], height) & marked(row[free], height)
    return not (mixed | (tightened & ~whole.penalised)).any()


def _feels_failures(whole: Whole, names: Names) -> bool:
    matrix = names.program.matrix
    operates = mentions(matrix, whole.free) | whole.penalised | whole.pinned_rows
    return bool((operates & mentions(matrix, whole.declared)).any())
