"""A proof that nested scenarios are the worst: a min-cost flow that fails only at its sources.

docs/explanation.md has the argument. It needs no fast path: such a model takes the general one, but
with no search for the worst law.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...arrays.bounds import bounds_by_equalities, exceeds
from ...arrays.groups import SEVERAL, common, least, marked, proportional_rows, with_data
from ...arrays.presolve import block_labels
from ...arrays.program import activity_range, mentions
from ...arrays.tolerances import SAME
from ...arrays.two_stage import TwoStage
from ...arrays.types import Floats, Indices, Mask


@dataclass(frozen=True)
class _Rows:
    """What each operating row is in the network."""

    site: Indices
    """The site that it fails with: -1 for none, or SEVERAL."""
    on_arcs: Mask
    """It bounds one arc, or only switches some off."""
    is_node: Mask
    twin: Indices
    multiple: Floats
    """With `twin`: the first row that has the same flows, and this row's multiple of it."""

    @property
    def failing(self) -> Mask:
        return self.site != -1


def fails_at_its_sources(form: TwoStage) -> bool:
    link = form.second.link
    if (form.low[link.indices][form.site_of[link.indices] >= 0] < 0).any():
        return False
    rows = _classified(form)
    if not _each_node_fails_in_one_way(form, rows) or not _stays_whole(form, rows.on_arcs):
        return False
    unit = _units_of_nodes(form, rows)
    return unit is not None and _all_sites_pull_one_way(form, rows, unit)


def _classified(form: TwoStage) -> _Rows:
    program, height = form.program, len(form.row_origin)
    owner = form.site_of[form.second.link.indices]
    site = common(form.link_row[owner >= 0], owner[owner >= 0], height)
    on_arcs = (np.diff(program.matrix.indptr) == 1) | _only_switches(form)
    wholly = form.switch & np.isinf(program.row_lower) & ~marked(form.link_row[owner < 0], height)
    on_arcs &= (site == -1) | wholly
    others = with_data(program.matrix, program.matrix.data * ~on_arcs[form.row])
    twin, multiple = proportional_rows(others)
    is_node = ~on_arcs & (twin == np.arange(height)) & ~_limits_throughput(form, site != -1)
    return _Rows(site, on_arcs, is_node, twin, multiple)


def _each_node_fails_in_one_way(form: TwoStage, rows: _Rows) -> bool:
    """Several failing rows on one node must be limits of one site, which all fall to zero."""
    program, twin, height = form.program, rows.twin, len(rows.twin)
    on_nodes = rows.failing & ~rows.on_arcs
    repeated = on_nodes & (np.bincount(twin[on_nodes], None, height) > 1)[twin]
    homogeneous = ~program.asking & ((program.row_lower == 0) | (program.row_upper == 0))
    one_site = (common(twin[repeated], rows.site[repeated], height) >= 0)[twin]
    return bool((homogeneous & one_site)[repeated].all() and rows.is_node[twin][on_nodes].all())


def _units_of_nodes(form: TwoStage, rows: _Rows) -> Floats | None:
    """A unit and sign for each node, with which each arc leaves one node and enters another."""
    matrix = form.program.matrix
    ends = np.flatnonzero(rows.is_node[form.row])
    ends = ends[np.argsort(matrix.indices[ends], kind="stable")]
    degree = np.bincount(matrix.indices[ends], minlength=matrix.shape[1])
    if (degree > 2).any():
        return None
    one, other = ends[degree[matrix.indices[ends]] == 2].reshape(-1, 2).T
    ratio = -matrix.data[one] / matrix.data[other]
    return potentials(form.row[one], form.row[other], ratio, matrix.shape[0])


def _all_sites_pull_one_way(form: TwoStage, rows: _Rows, unit: Floats) -> bool:
    """In each component, a site that is up adds supply wherever it acts, or always demand."""
    program, link, row = form.program, form.second.link, form.row
    (height, width), columns = program.matrix.shape, program.matrix.indices
    switched = (rows.on_arcs & rows.failing)[row]
    # A switch that several sites share counts as a site of its own.
    owner = np.where(rows.site >= 0, rows.site, form.site_of.max() + 1 + np.arange(height))
    needs = common(columns[switched], owner[row[switched]], width)  # the site that each arc needs
    if (needs == SEVERAL).any():
        return False

    # A source is a node all of whose arcs need one site. Any other such arc must come from outside.
    ends, on_nodes = np.flatnonzero(rows.is_node[row]), rows.failing & ~rows.on_arcs
    wholly = common(row[ends], needs[columns[ends]], height)
    source = rows.is_node & (wholly >= 0) & (wholly <= form.site_of.max()) & ~program.asking
    source &= (form.signs[0] != form.signs[1]) & (~rows.failing | (rows.site == wholly))
    source &= ~marked(rows.twin[on_nodes & (rows.site != wholly[rows.twin])], height)
    loose = (needs >= 0) & ~marked(columns[source[row]], width)
    if (loose & (np.bincount(columns[ends], minlength=width) == 2)).any():
        return False

    entering, leaving = ends[loose[columns[ends]]], ends[source[row[ends]]]
    supplied = (form.site_of[link.indices] >= 0) & ~rows.on_arcs[form.link_row]
    at, factor = form.link_row[supplied], program.matrix.data
    node = np.concatenate([row[entering], row[leaving], rows.twin[at]])
    supply = link.data[supplied] / rows.multiple[at]
    added = np.concatenate([factor[entering], -factor[leaving], supply])
    _, component, _ = block_labels(with_data(program.matrix, factor * rows.is_node[row]))
    return bool((common(component[node], unit[node] * added > 0, height + width) != SEVERAL).all())


def potentials(tail: Indices, head: Indices, ratio: Floats, nodes: int) -> Floats | None:
    """A value for each node with `value[head] == ratio * value[tail]` on every edge, if any."""
    graph = sparse.csr_matrix((np.ones(len(tail)), (tail, head)), shape=(nodes, nodes))
    value = np.zeros(nodes)
    value[np.unique(connected_components(graph, directed=False)[1], return_index=True)[1]] = 1.0
    while not value.all():
        forward = (value[tail] != 0) & (value[head] == 0)
        value[head[forward]] = (ratio * value[tail])[forward]
        back = (value[head] != 0) & (value[tail] == 0)
        value[tail[back]] = (value[head] / ratio)[back]
    return value if np.allclose(value[head], ratio * value[tail], rtol=SAME, atol=0) else None


def _only_switches(form: TwoStage) -> Mask:
    """Switch rows that any one of their integers, all of one site, leaves unable to bind."""
    program, link, height = form.program, form.second.link, len(form.row_origin)
    most = activity_range(program.matrix, *bounds_by_equalities(form.second))[1]
    ample = ~exceeds(most, least(form.link_row, -link.data, height))
    one_site = common(form.link_row, form.site_of[link.indices], height) != SEVERAL
    whole = ~mentions(link, ~(form.first.integer | form.binary))
    return form.switch & np.isinf(program.row_lower) & ample & one_site & whole


def _limits_throughput(form: TwoStage, failing: Mask) -> Mask:
    """Rows that never fail, and limit all that enters a balance or all that leaves it."""
    matrix, mixed = form.program.matrix, form.signs[0] & form.signs[1]
    sides = [
        with_data(matrix, matrix.data * (mixed[form.row] & (sign * matrix.data > 0)))
        for sign in (1, -1)
    ]
    twin = proportional_rows(sparse.vstack([*sides, matrix], format="csr"))[0][2 * len(mixed) :]
    return ~mixed & ~failing & (twin < 2 * len(mixed))


def _stays_whole(form: TwoStage, on_arcs: Mask) -> bool:
    """Integer flows are no restriction if all the network's data are whole."""
    program, link = form.program, form.second.link
    if not program.integer.any():
        return True
    counted = ~(on_arcs & _only_switches(form))
    data = [program.row_lower[counted], program.row_upper[counted], program.lower, program.upper]
    numbers = np.concatenate([*data, link.data[counted[form.link_row]]])
    return bool(
        np.all(np.abs(program.matrix.data[counted[form.row]]) == 1)
        and np.all(numbers == np.round(numbers))
        and np.all((form.first.integer | form.binary)[link.indices])
    )
