"""Putting a `Network` together from files."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays.types import Floats
from ..disruption.hazard import great_circle
from ..errors import ReliableLocationError, some
from ..models.inputs import check_size
from ..models.network import Network
from . import orlib
from .draft import Draft
from .failures import fill_failure
from .matrix import read_pairs
from .nodes import NodeTable
from .pairs import ROWS, Hints, Matrix
from .sheet import Dialect, read_sheet
from .sources import find_sources
from .wide import LABELS

FAMILIES = ("ufl", "p-median", "capacitated", "hub")
FORMATS = ("table", "matrix", *orlib.FORMATS)
File = str | Path


@dataclass(frozen=True)
class NetworkFile:
    """A network, with what a report should say about where it came from."""

    network: Network
    family: str
    units: str
    """Of distance."""
    forbidden_pairs: int
    notes: Sequence[str]
    site_positions: Mapping[Hashable, Sequence[float]]
    customer_positions: Mapping[Hashable, Sequence[float]]
    geographic: bool
    """Whether the positions, if there are any, are (latitude, longitude) and not (x, y)."""


def read_network(
    path: File,
    *,
    format: str | None = None,
    family: str | None = None,
    customers: File | None = None,
    costs: File | None = None,
    flows: File | None = None,
    history: File | None = None,
    confidence: float | None = None,
    epicenter: Any = None,
    alpha: Any = None,
    theta: Any = None,
    units: str = "miles",
    columns: Mapping[str, str] | None = None,
    west_positive: bool = False,
    trust_coordinates: bool = False,
    sheet: str | None = None,
    skip_rows: Sequence[int] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    rows: str | None = None,
    labels: str | None = None,
    value: str | None = None,
    **options: Any,
) -> NetworkFile:
    """Read a table of sites, which are also the customers unless those have their own file.

    The arguments match the flags of the command line, which docs/files.md describes. Further
    `options` go to `Network`, and take the place of the columns of the same name.
    """
    for name, choice, choices in (
        ("format", format, FORMATS),
        ("family", family, FAMILIES),
        ("decimal", decimal, (".", ",")),
        ("rows", rows, ROWS),
        ("labels", labels, tuple(LABELS)),
    ):
        if choice is not None and choice not in choices:
            raise ReliableLocationError(
                f"{name} is {choice!r}. Use one of {', '.join(map(repr, choices))}."
            )
    options = {name: given for name, given in options.items() if given is not None}
    shared: dict[str, Any] = {"encoding": encoding, "decimal": decimal, "skip_rows": None}
    own: dict[str, Any] = {**shared, "sheet": sheet, "skip_rows": tuple(skip_rows)}
    format = format or (None if orlib.is_benchmark(path) else "table")
    hints = Hints(labels=labels, value=value)
    if format != "table" and (customers or costs or columns):
        raise ReliableLocationError(
            f"{path}: --customers, --costs and --column need a table of sites."
        )
    if format == "table":
        named = {
            "sites": path,
            "customers": customers,
            "costs": costs,
            "flows": flows,
            "history": history,
        }
        given = {role: str(file) for role, file in named.items() if file}
        wanted = {"customers", "costs"} | ({"flows"} if family in (None, "hub") else set())
        wanted |= {"history"} if epicenter is None and "failure" not in options else set()
        sources = find_sources(given, wanted, Dialect(**own))
        asks_for_history = history or confidence or options.get("distribution") == "history"
        path = sources.paths["sites"]
        customers, costs, flows, history = map(sources.paths.get, list(named)[1:])
        sites = NodeTable(read_sheet(path, Dialect(**own)), columns or {})
        clients = (
            NodeTable(read_sheet(customers, Dialect(**shared)), columns or {})
            if customers
            else sites
        )
        _check_named(columns or {}, sites, clients)
        draft = Draft(
            {"sites": sites.ids, "customers": clients.ids}, sites=sites, customers=clients
        )
        draft.notes += sources.notes
        if history and not asks_for_history and sites.has("failure"):
            draft.notes.append("The history is not used, since the sites have their probabilities.")
            history = None
        check_size(len(clients.ids), len(sites.ids), hubs=bool(flows))
        _place(draft, west_positive, trust_coordinates)
        if costs:
            hints = replace(hints, sites=sites.ids, customers=clients.ids)
            _take_costs(draft, read_pairs(costs, Dialect(**shared), hints), rows, bool(flows))
        else:
            _measure(draft, units)
    elif format == "matrix":
        matrix = _alone(read_pairs(path, Dialect(**own), hints), rows, bool(flows))
        draft = Draft({"cost": matrix.values, "customers": matrix.rows, "sites": matrix.columns})
        draft.notes += matrix.notes
    else:
        instance = orlib.read_benchmark(path, format)
        draft = Draft(instance.data, notes=instance.notes)
        draft.site_places, draft.customer_places = instance.site_places, instance.customer_places

    data = draft.data
    data["sites"], data["customers"] = (list(map(str, data[key])) for key in ("sites", "customers"))
    forbidden = int(np.isnan(data["cost"]).sum())
    if forbidden:
        data["cost"] = np.where(np.isnan(data["cost"]), np.inf, data["cost"])
        draft.notes.append(f"Forbidden pairs, which have no cost: {forbidden:,}.")
    if flows:
        nodes = data["sites"]
        matrix = read_pairs(
            flows, Dialect(**shared), Hints(nodes, quantity="flow", value=None if costs else value)
        )
        matrix = matrix.oriented(nodes, nodes, None, hubs=True)
        data["flow"] = np.nan_to_num(matrix.arranged(nodes, nodes, absent_is_empty=True))
        draft.notes += matrix.notes
    family = _choose_family(draft, family, options)
    _fill_amounts(draft, family, options, path)
    fill_failure(draft, options, (epicenter, alpha, theta), units, history, confidence, shared)
    network = Network(**{**data, **options})
    site_places = (
        draft.site_places if draft.site_places is None else draft.site_places[network.place]
    )
    return NetworkFile(
        network,
        family,
        draft.units,
        forbidden,
        draft.notes,
        _by(network.sites, site_places),
        _by(network.customers, draft.customer_places),
        draft.geographic,
    )


def _by(labels: Sequence[Hashable], places: Floats | None) -> dict[Hashable, Any]:
    return {} if places is None else dict(zip(labels, places.tolist(), strict=True))


def _check_named(columns: Mapping[str, str], *tables: NodeTable) -> None:
    for role, title in columns.items():
        if not any(table.has(role) for table in tables):
            raise tables[0].missing(role, f"check the spelling of {title!r}")


def _place(draft: Draft, west_positive: bool, trusted: bool) -> None:
    assert draft.sites and draft.customers
    sites, customers = (t.positions(west_positive, trusted) for t in (draft.sites, draft.customers))
    if sites:
        draft.site_places, draft.geographic = sites
        draft.customer_places = customers[0] if customers and customers[1] == sites[1] else None


def _alone(matrix: Matrix, stated: str | None, hubs: bool) -> Matrix:
    """With no other table, the labels settle nothing."""
    if stated or set(matrix.rows) == set(matrix.columns):
        return matrix.oriented(matrix.rows, matrix.columns, stated, hubs)
    if matrix.side in ("sites", "origins") or matrix.unlabelled == (False, True):
        return matrix.turned().saying("by the labels")
    return matrix.saying("by the headers" if matrix.side else "as is usual; see --rows")


def _take_costs(draft: Draft, matrix: Matrix, stated: str | None, hubs: bool) -> None:
    assert draft.sites
    data, sites = draft.data, set(draft.data["sites"])
    if draft.customers is draft.sites and not draft.sites.has("demand"):
        # Then the costs say who the customers are.
        turned = stated == "sites" or set(matrix.columns) != sites == set(matrix.rows)
        labels, bare = (matrix.columns if turned else matrix.rows), matrix.unlabelled[turned]
        if set(labels) != sites and not (bare and len(labels) == len(sites)):
            data["customers"], draft.customers, draft.customer_places = labels, None, None
    matrix = matrix.oriented(data["customers"], data["sites"], stated, hubs)
    data["cost"] = matrix.arranged(data["customers"], data["sites"])
    draft.notes += matrix.notes


def _measure(draft: Draft, units: str) -> None:
    assert draft.sites and draft.customers
    data = draft.data
    if draft.site_places is None or draft.customer_places is None:
        table = draft.sites if draft.site_places is None else draft.customers
        role = "longitude" if table.has("latitude") else "latitude"
        raise table.missing(role, "give x and y in every table, or a cost matrix with --costs")
    elif draft.geographic:
        data["cost"], draft.units = (
            great_circle(draft.customer_places, draft.site_places, units),
            units,
        )
    else:
        data["cost"], draft.units = (
            cdist(draft.customer_places, draft.site_places),
            "units of x and y",
        )


def _choose_family(draft: Draft, family: str | None, options: dict[str, Any]) -> str:
    given = {**draft.data, **options}
    has_capacity = "capacity" in given or bool(draft.sites and draft.sites.has("capacity"))
    implied = "hub" if "flow" in given else "capacitated" if has_capacity else None
    family = family or implied or ("p-median" if "p" in given else "ufl")
    for needs, present, remedy in (
        ("hub", "flow" in given, "flows. Give them with --flows FILE"),
        ("capacitated", has_capacity, "capacities. Add a capacity column, or give --capacity"),
        ("p-median", "p" in given, "the number of sites. Give it with --p"),
    ):
        if family == needs and not present:
            raise ReliableLocationError(f"The {family} model needs {remedy}.")
    for name, needs in (
        ("capacity", "capacitated"),
        ("single_source", "hub" if family == "hub" else "capacitated"),
        ("factors", "hub"),
        ("flow", "hub"),
    ):
        stray = given.get(name) if name == "flow" else options.get(name)
        if family != needs and stray is not None and stray is not False:
            raise ReliableLocationError(
                f"{name} belongs to the {needs} model, but this is a {family} model. Drop one."
            )
    if family != "capacitated":
        draft.data.pop("capacity", None)
    return family


def _fill_amounts(draft: Draft, family: str, options: dict[str, Any], path: File) -> None:
    data, sites, customers = draft.data, draft.sites, draft.customers
    counted = ("p" in data or "p" in options) and family != "ufl"
    wanted = {
        "demand": None if family == "hub" else customers,
        "penalty": customers,
        "capacity": sites if family == "capacitated" else None,
        "fixed_cost": None if counted else sites,
    }
    for role, table in wanted.items():
        if table is not None and table.has(role) and role not in options:
            data[role] = table.amounts(role)
    if counted and "fixed_cost" not in options:
        if data.pop("fixed_cost", None) is not None or (sites and sites.has("fixed_cost")):
            draft.notes.append("The number of sites is given, so their fixed costs are left out.")
    elif not {"fixed_cost", "p"} & {*data, *options}:
        otherwise = "give --fixed-cost, or the number of sites with --p"
        if sites:
            raise sites.missing("fixed_cost", otherwise)
        raise ReliableLocationError(f"{path}: there are no fixed costs, so {otherwise}.")
    if family != "hub" and "demand" not in {*data, *options}:
        if customers and customers.unused:
            raise customers.missing("demand", "give every customer the same with --demand 1")
        draft.notes.append("Every customer has a demand of 1.")
    unused = sorted({title for table in (sites, customers) if table for title in table.unused})
    if unused:
        draft.notes.append(f"Columns not used: {some(unused, 10)}.")
