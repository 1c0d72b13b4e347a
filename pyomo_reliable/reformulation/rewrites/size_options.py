"""Give each size of a site its own flows, so that a size is a site with a capacity of its own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...arrays.bounds import exceeds, implied_bounds
from ...arrays.groups import common, entry_rows, marked, total, with_data
from ...arrays.program import Program, SecondStage, mentions
from ...arrays.two_stage import TwoStage
from ...arrays.types import Floats, Indices, Mask
from .step import Step


def size_options(form: TwoStage) -> Step | None:
    program, link = form.program, form.second.link
    (height, width), columns = program.matrix.shape, program.matrix.indices
    site = common(form.link_row, form.site_of[link.indices], height)
    sized = form.switch & (np.diff(link.indptr) > 1) & (site >= 0) & np.isinf(program.row_lower)
    sized &= ~mentions(link, ~form.binary)
    if not sized.any():
        return None
    site_of_column = common(columns[sized[form.row]], site[form.row][sized[form.row]], width)
    sizes = np.flatnonzero(marked(link.indices[sized[form.link_row]], len(form.low)))
    exclusive = _exclusive(form, sizes)
    shareable = _shareable(form, sized)
    unfit = (site_of_column >= 0) & ~exclusive[site_of_column] & ~shareable
    if unfit.any() or (site_of_column < -1).any():
        return None

    # Each column and each sized row of a site gets a copy for each of the site's sizes.
    column, column_size = _copies(site_of_column, sizes, form.site_of)
    row, row_size = _copies(np.where(sized, site, -1), sizes, form.site_of)
    copied = program.take(row, column)
    in_row = row_size[entry_rows(copied.matrix)]
    matrix = with_data(
        copied.matrix,
        copied.matrix.data * ((in_row < 0) | (in_row == column_size[copied.matrix.indices])),
    )
    link = link[row]
    in_row = row_size[entry_rows(link)]
    link = with_data(link, link.data * ((in_row < 0) | (in_row == link.indices)))
    return Step(
        replace(
            form,
            second=SecondStage(replace(copied, matrix=matrix), link),
            unmet=form.unmet[column],
            row_origin=form.row_origin[row],
            column_origin=np.where(column_size < 0, form.column_origin[column], -1),
        ),
        "Split {rows} by the options of {design}.",
        rows=form.row_origin[sized],
        design=form.first_origin[sizes],
        undo=lambda x, plan: (x, total(column, plan, width)),
        leans_on_design=bool(((site_of_column >= 0) & ~shareable).any()),
    )


def _exclusive(form: TwoStage, sizes: Indices) -> Mask:
    """For each site, whether a first-stage row lets it have only one of its sizes."""
    first, sites = form.first, form.site_of.max() + 1
    wanted = np.bincount(form.site_of[sizes], minlength=sites)
    exclusive = np.zeros(sites, dtype=bool)
    for sign, limit in ((1.0, first.row_upper), (-1.0, -first.row_lower)):
        turned = with_data(first.matrix, sign * first.matrix.data)
        others = with_data(turned, turned.data * (~marked(sizes, len(form.low)))[turned.indices])
        room: Floats = limit - _least(others, form)
        own = sparse.coo_matrix(turned[:, sizes])
        crowds = exceeds(2 * own.data, room[own.row]) & (own.data > 0)
        crowds &= ~marked(own.row[own.data < 0], len(room))[own.row]
        pair = own.row[crowds].astype(np.intp) * sites + form.site_of[sizes[own.col[crowds]]]
        pair, count = np.unique(pair, return_counts=True)
        exclusive[(pair % sites)[count == wanted[pair % sites]]] = True
    return exclusive


def _least(matrix: sparse.csr_matrix, form: TwoStage) -> Floats:
    end = np.where(matrix.data > 0, form.low[matrix.indices], form.high[matrix.indices])
    return total(entry_rows(matrix), matrix.data * end, matrix.shape[0])


def _shareable(form: TwoStage, sized: Mask) -> Mask:
    """The columns that can be shared among sizes that are open together, in proportion to room."""
    program, width = form.program, len(form.unmet)
    once = total(program.matrix.indices, sized[form.row], width) == 1
    equalities = np.flatnonzero(form.second.unlinked & program.equality)
    unbounded: Program = replace(
        program.take(equalities, np.arange(width)), upper=np.full(width, np.inf)
    )
    return once & ~program.integer & ~exceeds(implied_bounds(unbounded)[1], program.upper)


def _copies(site: Indices, sizes: Indices, site_of: Indices) -> tuple[Indices, Indices]:
    """The source of each copy, and its size: -1 for the one copy of what has no site."""
    sizes = sizes[np.argsort(site_of[sizes], kind="stable")]
    start, end = (np.searchsorted(site_of[sizes], site, side) for side in ("left", "right"))
    count = np.where(site >= 0, end - start, 1)
    source = np.repeat(np.arange(len(site)), count)
    within = np.arange(len(source)) - (np.cumsum(count) - count)[source]
    return source, np.where(site[source] >= 0, sizes[start[source] + within], -1)
