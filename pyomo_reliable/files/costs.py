"""The cost of each pair: from a table whose names must match, or from the distances."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays.types import Floats
from ..disruption.hazard import great_circle
from ..errors import ReliableLocationError, some
from .cells import as_label
from .doubts import doubt, gathered
from .draft import Draft
from .headers import length_in, parsed
from .matrix import pairs_in
from .nodes import NodeTable
from .pairs import Hints, Matrix
from .sheet import Sheet


def from_a_matrix_alone(matrix: Matrix, stated: str | None, hubs: bool) -> Draft:
    """With no other table, the labels settle nothing."""
    if stated or set(matrix.rows) == set(matrix.columns):
        matrix = matrix.oriented(matrix.rows, matrix.columns, stated, hubs)
    elif matrix.side in ("sites", "origins") or matrix.unlabelled == (False, True):
        matrix = matrix.turned().saying("by the labels")
    else:
        matrix = matrix.saying("by the headers" if matrix.side else "as is usual; see --rows")
    draft = Draft({"cost": matrix.values, "customers": matrix.rows, "sites": matrix.columns})
    _finish(draft, matrix)
    return draft


def take_costs(draft: Draft, sheet: Sheet, hints: Hints, stated: str | None, hubs: bool) -> None:
    """The names of the sites and customers are those of the first columns that match the costs."""
    assert draft.sites and draft.customers
    is_one = draft.customers is draft.sites
    sites, customers = (_plausible(table, sheet) for table in (draft.sites, draft.customers))
    faults = []
    for own, theirs in (
        zip(sites, sites, strict=True) if is_one else itertools.product(sites, customers)
    ):
        try:
            with gathered():
                matrix = pairs_in(sheet, replace(hints, sites=own.ids, customers=theirs.ids))
                names = _customers_by_the_costs(matrix, own, stated) if is_one else None
                matrix = matrix.oriented(names or theirs.ids, own.ids, stated, hubs)
                cost = matrix.arranged(names or theirs.ids, own.ids)
        except ReliableLocationError as fault:
            faults.append(fault)
            continue
        for table in {own, theirs} - {draft.sites, draft.customers}:
            by = f"the column {table.title('id')!r}" if table.has("id") else "their numbers"
            draft.notes.append(f"{table.sheet.path}: the rows are named by {by}, as in the costs.")
        draft.sites, draft.customers = own, None if names else theirs
        draft.customer_places = None if names else draft.customer_places
        draft.data |= {"cost": cost, "sites": own.ids, "customers": names or theirs.ids}
        return _finish(draft, matrix)
    raise faults[0]


def _plausible(table: NodeTable, costs: Sheet) -> list[NodeTable]:
    """Reading the costs again takes time, so another naming must at least occur in them."""
    first, *others = table.namings()
    cells = (
        {as_label(cell).casefold() for row in costs.rows for cell in row.cells} if others else set()
    )
    return [
        first,
        *(other for other in others if any(name.casefold() in cells for name in other.ids)),
    ]


def _customers_by_the_costs(
    matrix: Matrix, table: NodeTable, stated: str | None
) -> list[str] | None:
    """With no table of customers and no demands, the costs say who they are."""
    sites = set(table.ids)
    turned = stated == "sites" or set(matrix.columns) != sites == set(matrix.rows)
    labels, bare = (matrix.columns if turned else matrix.rows), matrix.unlabelled[turned]
    are_the_sites = set(labels) == sites or (bare and len(labels) == len(sites))
    return None if table.has("demand") or are_the_sites else labels


def _finish(draft: Draft, matrix: Matrix) -> None:
    data = draft.data
    draft.notes += matrix.notes
    for role, amounts in matrix.margins.items():
        labels = data["customers" if role == "demand" else "sites"]
        data[role] = np.array([amounts.get(label, np.nan) for label in labels])
        if np.isnan(data[role]).any():
            raise ReliableLocationError(
                f"{matrix.path}: the margin has no {role} for "
                f"{labels[np.isnan(data[role]).argmax()]!r}. Fill it in, and check --rows."
            )
    if matrix.per_length:
        if draft.site_places is None or draft.customer_places is None:
            raise ReliableLocationError(
                f"{matrix.path}: these are rates by distance. Add a column of "
                f"{matrix.per_length}, or give the sites and customers coordinates."
            )
        data["cost"] = data["cost"] * _distances(draft, matrix.per_length)
    is_free = (data["cost"] == 0).all(axis=0)
    if is_free.any() and not is_free.all() and len(data["cost"]) > 1:
        free = some(repr(data["sites"][j]) for j in np.flatnonzero(is_free))
        doubt(
            f"{matrix.path}: {free} costs 0 to every customer. If 0 means no way, leave those "
            "cells empty."
        )


def measure(draft: Draft, units: str) -> None:
    assert draft.sites and draft.customers
    if draft.site_places is None or draft.customer_places is None:
        table = draft.sites if draft.site_places is None else draft.customers
        role = "longitude" if table.has("latitude") else "latitude"
        raise table.missing(role, "give x and y in every table, or a cost matrix with --costs")
    draft.data["cost"] = _distances(draft, units)
    draft.units = units if draft.geographic else "units of x and y"


def _distances(draft: Draft, units: str) -> Floats:
    places = draft.customer_places, draft.site_places
    return great_circle(*places, units) if draft.geographic else cdist(*places)


def apply_rate(draft: Draft, rate: float | None, are_distances: bool) -> None:
    """A rate for all, or a column of the sites or the customers, turns distances into costs."""
    if rate is not None:
        draft.data["cost"] = draft.data["cost"] * rate
        return draft.notes.append(f"A unit costs {rate:g} times its distance.")
    for table, axis in ((draft.sites, 0), (draft.customers, 1)):
        if table is not None and table.has("rate"):
            title = table.title("rate")
            rates = table.amounts("rate") * length_in(draft.units, parsed(title).per_length)
            draft.data["cost"] = draft.data["cost"] * np.expand_dims(rates, axis)
            if not are_distances:
                doubt(
                    f"The costs are taken for distances, and multiplied by {title!r}. If they are "
                    f"costs already, pass --ignore {title!r}."
                )
            return draft.notes.append(f"A unit costs its distance times {title!r}.")
