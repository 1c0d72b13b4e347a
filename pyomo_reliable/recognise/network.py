"""A proof that nested scenarios are the worst: a min-cost flow whose failures are all at its sources.

docs/method.md has the argument. This needs no fast path: such a model takes the general one, but
with no search for the worst law.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays.bounds import exceeds, implied_bounds
from ..arrays.groups import SEVERAL, common, least, marked, proportional_rows, with_data
from ..arrays.presolve import block_labels
from ..arrays.program import activity_range, mentions
from ..arrays.tolerances import SAME
from ..arrays.two_stage import TwoStage
from ..arrays.types import Floats, Indices, Mask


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


def fails_at_its_sources(form: TwoStage) -> bool:
    program, link, rows = form.program, form.second.link, form.row
    (height, width), columns, factor = (
        program.matrix.shape,
        program.matrix.indices,
        program.matrix.data,
    )
    site = form.site_of[link.indices]
    site_of_row = common(form.link_row[site >= 0], site[site >= 0], height)
    failing = site_of_row != -1
    if (form.low[link.indices][site >= 0] < 0).any():
        return False

    # Rows that bound single arcs, or only switch them off, are no nodes of the network.
    on_arcs = (np.diff(program.matrix.indptr) == 1) | _only_switches(form)
    on_arcs &= ~failing | (form.switch & np.isinf(program.row_lower))
    twin, multiple = proportional_rows(with_data(program.matrix, factor * ~on_arcs[rows]))
    is_node = ~on_arcs & (twin == np.arange(height)) & ~_limits_throughput(form, failing)
    repeated = failing & ~on_arcs & (np.bincount(twin[failing & ~on_arcs], None, height) > 1)[twin]
    homogeneous = ~program.asking & ((program.row_lower == 0) | (program.row_upper == 0))
    if (
        repeated
        & ~(homogeneous & (common(twin[repeated], site_of_row[repeated], height) >= 0)[twin])
    ).any():
        return False
    if (failing & ~on_arcs & ~is_node[twin]).any() or not _stays_whole(form, on_arcs):
        return False

    # Each arc leaves one node and enters another, once every node is given the right unit and sign.
    ends = np.flatnonzero(is_node[rows])
    ends = ends[np.argsort(columns[ends], kind="stable")]
    degree = np.bincount(columns[ends], minlength=width)
    if (degree > 2).any():
        return False
    one, other = ends[degree[columns[ends]] == 2].reshape(-1, 2).T
    unit = potentials(rows[one], rows[other], -factor[one] / factor[other], height)
    if unit is None:
        return False

    # What a site that is up adds to a node: supply for every site, or else demand for every site.
    bounded = (on_arcs & failing)[rows]
    needs = common(
        columns[bounded],
        np.where(site_of_row >= 0, site_of_row, height + rows.size + np.arange(height))[
            rows[bounded]
        ],
        width,
    )
    if (needs == SEVERAL).any():
        return False
    wholly = common(rows[ends], needs[columns[ends]], height)
    source = is_node & (wholly >= 0) & (wholly < form.site_of.max() + 1) & ~program.asking
    source &= (form.signs[0] != form.signs[1]) & ((site_of_row == -1) | (site_of_row == wholly))
    source &= ~marked(twin[failing & ~on_arcs & (site_of_row != wholly[twin])], height)
    if ((needs >= 0) & (degree == 2) & ~marked(columns[source[rows]], width)).any():
        return False
    entering = ends[
        (needs[columns[ends]] >= 0) & ~marked(columns[source[rows]], width)[columns[ends]]
    ]
    leaving = ends[source[rows[ends]]]
    supplied = (site >= 0) & ~on_arcs[form.link_row]
    at = form.link_row[supplied]
    node = np.concatenate([rows[entering], rows[leaving], twin[at]])
    added = np.concatenate([factor[entering], -factor[leaving], link.data[supplied] / multiple[at]])
    _, component, _ = block_labels(with_data(program.matrix, factor * is_node[rows]))
    return bool((common(component[node], unit[node] * added > 0, height + width) != SEVERAL).all())


def _only_switches(form: TwoStage) -> Mask:
    """Switch rows that any one of their integers, all of one site, leaves unable to bind."""
    program, link, height = form.program, form.second.link, len(form.row_origin)
    equalities = np.flatnonzero(form.second.unlinked & program.equality)
    bounds = implied_bounds(program.take(equalities, np.arange(len(form.unmet))))
    most = activity_range(program.matrix, *bounds)[1]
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
