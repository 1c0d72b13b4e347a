"""Writing the triggers as sites, so that the proof for flows that fail at their sources applies.

Lost supply, lost capacity and rising demand all change only a network's supplies, once flows are
counted in units. The stand-in serves proofs and bounds alone: nothing is solved on it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...arrays.groups import entry_rows, least, marked, total, with_data
from ...arrays.program import Program, SecondStage
from ...arrays.tolerances import SAME
from ...arrays.two_stage import TwoStage
from ...arrays.types import Floats, Indices, Mask
from ..recognisers.network import potentials
from ..rewrites.exact_demand import can_give_way

_AMPLE = 1e12  # stands in for the bound of a variable that has none


class StandIn(NamedTuple):
    form: TwoStage
    """With a first-stage column for each trigger, which is 1 until it strikes."""
    is_rescaled: bool
    """Some variable is counted in another unit when a trigger strikes, as shares are."""
    offsets_rise: bool


class _Effect(NamedTuple):
    """Of one trigger, in units that leave the operating matrix and costs as they are."""

    shift: Floats
    """Of each row's bounds."""
    room: Floats
    """For each row `flows <= room * open`: by how much its room grows."""
    upper: Floats
    needed: Floats
    """Of each column: the most that its own demand can ask of it."""
    rescaled_rows: Mask
    rescaled_columns: Mask


def with_triggers_as_sites(
    normal: TwoStage, alone: list[TwoStage], site_of_trigger: Indices, failure: Floats
) -> StandIn | None:
    """For triggers that never meet in one number. None if one of them does anything else."""
    turn = np.where(normal.signs[1] & ~normal.signs[0], -1.0, 1.0)
    base, effects = replace(normal, second=normal.second.scaled(turn)), []
    for struck in alone:
        turned = replace(struck, second=struck.second.scaled(turn)) if (turn < 0).any() else struck
        if (effect := _effect(base, turned)) is None:
            return None
        effects.append(effect)
    shift, room, upper, needed, rescaled_rows, rescaled = map(np.array, zip(*effects, strict=True))
    program, link = base.program, base.second.link
    most = _most_needed(base)
    grows, shrinks = _above(upper, program.upper), _above(program.upper, upper)

    # A bound, or the link of one flow, may grow with that flow's demand, if it never binds.
    own = program.matrix.indices[program.matrix.indptr[:-1].clip(max=program.matrix.nnz - 1)]
    trigger, row = np.nonzero(room > 0)
    offered, factor = -base.link_range[0][row], program.matrix.data[program.matrix.indptr[row]]
    binds = _above(factor * most[own[row]], offered)
    binds |= _above(factor * needed[trigger, own[row]], offered + room[trigger, row])
    if binds.any() or (np.diff(program.matrix.indptr)[row] > 1).any():
        return None
    if (grows & (_above(most, program.upper) | _above(needed, upper))).any():
        return None
    follows = grows.copy()
    follows[trigger, own[row]] = True
    on_columns = follows | shrinks | rescaled | (_above(needed, most) & follows.any(axis=0))
    on_rows = (shift != 0) | (room != 0) | rescaled_rows
    if max(on_rows.sum(axis=0).max(), on_columns.sum(axis=0).max()) > 1:
        return None

    # Capacity may be lost with a site or with an event. With both, each would need the other.
    site_of = np.where(np.append(failure, 0.0)[base.site_of] > 0, base.site_of, -1)
    owner = np.append(site_of, -1)[base.gate_of_row.clip(-1)]
    if ((room < 0) & (owner >= 0) & (owner != site_of_trigger[:, None])).any():
        return None
    lost = np.minimum(room, 0.0) * (owner < 0)
    link = with_data(link, link.data - (room.clip(0.0) + lost).sum(axis=0)[base.link_row])
    until_struck = sparse.csr_matrix((shift + lost).T)
    widest = replace(
        program.shifted(-shift.sum(axis=0)), upper=np.maximum(program.upper, upper.max(axis=0))
    )

    trigger, column = np.nonzero(shrinks)
    left, each = upper[trigger, column], np.arange(len(column))
    reach = np.minimum(program.upper[column], _AMPLE) - left
    stage = SecondStage(widest, sparse.hstack([link, until_struck], format="csr")).with_rows(
        sparse.identity(len(most), format="csr")[column],
        sparse.csr_matrix(
            (-reach, (each, len(site_of) + trigger)), (len(each), len(site_of) + len(alone))
        ),
        -np.inf,
        left,
    )
    zero = np.zeros(len(alone))
    first = base.first.with_columns(zero, 0.0, 1.0, None, True)
    ranges = np.append(base.low, zero), np.append(base.high, zero + 1)
    form = TwoStage.of(first, stage, np.append(site_of, site_of_trigger), *ranges, base.unmet)
    return StandIn(form, bool(rescaled.any()), all(struck.program.offset >= 0 for struck in alone))


def _above(value: Any, limit: Any) -> Mask:
    return value * (1 - SAME * np.sign(value)) > limit


def _most_needed(form: TwoStage) -> Floats:
    program, rows = form.program, form.row
    demands = form.second.unlinked & ~form.signs[1] & (program.row_lower >= 0)
    demands &= ~marked(rows[program.lower[program.matrix.indices] != 0], len(demands))
    entries = demands[rows]
    most = program.row_upper[rows[entries]] / program.matrix.data[entries]
    # Where serving more is allowed, it must not pay.
    spare = np.isinf(most) & _gives_way(form)[entries] if np.isinf(most).any() else np.isinf(most)
    most = np.where(spare, program.row_lower[rows[entries]] / program.matrix.data[entries], most)
    return least(program.matrix.indices[entries], most, len(program.cost))


def _gives_way(form: TwoStage) -> Mask:
    return can_give_way(form) & ~form.program.integer[form.program.matrix.indices]


def _effect(base: TwoStage, struck: TwoStage) -> _Effect | None:
    program, (height, _) = base.program, base.program.matrix.shape
    if (scales := _scales(program, struck.program)) is None:
        return None
    struck = replace(struck, second=struck.second.scaled(*scales))
    new, link = struck.program, base.second.link
    with np.errstate(invalid="ignore"):
        ends = np.array([new.row_lower - program.row_lower, new.row_upper - program.row_upper])
    size = SAME * np.abs(program.level)
    shift = np.where(np.isfinite(program.row_lower), *ends)
    shift = np.where(np.abs(shift) > size, shift, 0.0)
    moved = sparse.coo_matrix(struck.second.link - link)
    real = np.abs(moved.data) > SAME * total(base.link_row, np.abs(link.data), height)[moved.row]
    plain = base.switch & np.isinf(program.row_lower) & (base.gate_of_row >= 0)
    if (
        (np.abs(ends - shift) > size).any()
        or (_above(new.lower, program.lower) | _above(program.lower, new.lower)).any()
        or not (plain[moved.row] & (base.gate_of_row[moved.row] == moved.col))[real].all()
    ):
        return None
    room = -total(moved.row[real], moved.data[real], height)
    return _Effect(
        shift, room, new.upper, _most_needed(struck), *(np.abs(s - 1) > SAME for s in scales)
    )


def _scales(base: Program, struck: Program) -> tuple[Floats, Floats] | None:
    """Divisors of rows, and units of columns, that give `struck` the matrix and costs of `base`."""
    old, new, (height, width) = base.matrix, struck.matrix, base.matrix.shape
    same_places = np.array_equal(old.indptr, new.indptr) and np.array_equal(
        old.indices, new.indices
    )
    if not same_places or ((base.cost == 0) != (struck.cost == 0)).any():
        return None
    if np.array_equal(old.data, new.data) and np.array_equal(base.cost, struck.cost):
        return np.ones(height), np.ones(width)
    # Node 0 is the objective, which is not scaled. The rows follow, and then the columns.
    priced = np.flatnonzero(base.cost)
    tail, head = (
        np.append(1 + entry_rows(old), 0 * priced),
        1 + height + np.append(old.indices, priced),
    )
    ratio = np.append(old.data / new.data, base.cost[priced] / struck.cost[priced])
    scale = potentials(tail, head, ratio, 1 + height + width) if (ratio > 0).all() else None
    return None if scale is None else (scale[1 : 1 + height], scale[1 + height :])
