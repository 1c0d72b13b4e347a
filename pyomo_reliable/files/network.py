"""Putting a `Network` together from files."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays.types import Floats
from ..disruption.distributions import Scenarios
from ..disruption.hazard import great_circle, hazard
from ..disruption.history import estimate_failure
from ..errors import ReliableLocationError, some
from ..models.inputs import check_size
from ..models.network import Network
from . import orlib
from .matrix import read_history, read_matrix
from .nodes import NodeTable
from .sheet import Dialect, read_sheet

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


@dataclass
class _Draft:
    """Arguments of `Network`, and the tables that may still supply more."""

    data: dict[str, Any]
    units: str = "as given in the file"
    sites: NodeTable | None = None
    customers: NodeTable | None = None
    site_places: Floats | None = None
    customer_places: Floats | None = None
    geographic: bool = False
    notes: list[str] = field(default_factory=list)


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
    **options: Any,
) -> NetworkFile:
    """Read a table of sites, which are also the customers unless those have their own file.

    The arguments match the flags of the command line, which docs/files.md describes. Further
    `options` go to `Network`, and take the place of the columns of the same name.
    """
    for name, value, choices in (
        ("format", format, FORMATS),
        ("family", family, FAMILIES),
        ("decimal", decimal, (".", ",")),
    ):
        if value is not None and value not in choices:
            raise ReliableLocationError(
                f"{name} is {value!r}. Use one of {', '.join(map(repr, choices))}."
            )
    options = {name: value for name, value in options.items() if value is not None}
    shared: dict[str, Any] = {"encoding": encoding, "decimal": decimal, "skip_rows": None}
    own: dict[str, Any] = {**shared, "sheet": sheet, "skip_rows": tuple(skip_rows)}
    format = format or orlib.guess_format(path) or "table"
    if format != "table" and (customers or costs or columns):
        raise ReliableLocationError(
            f"{path}: --customers, --costs and --column need a table of sites."
        )
    if format == "table":
        sites = NodeTable(read_sheet(path, Dialect(**own)), columns or {})
        clients = (
            NodeTable(read_sheet(customers, Dialect(**shared)), columns or {})
            if customers
            else sites
        )
        _check_named(columns or {}, sites, clients)
        draft = _Draft(
            {"sites": sites.ids, "customers": clients.ids}, sites=sites, customers=clients
        )
        check_size(len(clients.ids), len(sites.ids), hubs=bool(flows))
        _place(draft, west_positive, trust_coordinates)
        _measure(draft, costs, units, shared)
    elif format == "matrix":
        matrix = read_matrix(path, **own)
        draft = _Draft({"cost": matrix.values, "customers": matrix.rows, "sites": matrix.columns})
    else:
        draft = _Draft(orlib.read_orlib(path, format))

    data = draft.data
    data["sites"], data["customers"] = (list(map(str, data[key])) for key in ("sites", "customers"))
    forbidden = int(np.isnan(data["cost"]).sum())
    if forbidden:
        data["cost"] = np.where(np.isnan(data["cost"]), np.inf, data["cost"])
        draft.notes.append(f"Forbidden pairs, which have no cost: {forbidden:,}.")
    if flows:
        table = read_matrix(flows, **shared).arranged(
            data["sites"], data["sites"], absent_is_empty=True
        )
        data["flow"] = np.nan_to_num(table)
    family = _choose_family(draft, family, options)
    _fill_amounts(draft, family, options, path)
    _fill_failure(draft, options, (epicenter, alpha, theta), units, history, confidence, shared)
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


def _place(draft: _Draft, west_positive: bool, trusted: bool) -> None:
    assert draft.sites and draft.customers
    sites, customers = (t.positions(west_positive, trusted) for t in (draft.sites, draft.customers))
    if sites:
        draft.site_places, draft.geographic = sites
        draft.customer_places = customers[0] if customers and customers[1] == sites[1] else None


def _measure(draft: _Draft, costs: File | None, units: str, dialect: dict[str, Any]) -> None:
    assert draft.sites and draft.customers
    data = draft.data
    if costs:
        matrix = read_matrix(costs, **dialect)
        if draft.customers is draft.sites and not draft.sites.has("demand"):
            turned = set(matrix.columns) != set(data["sites"]) == set(matrix.rows)
            labels = matrix.columns if turned else matrix.rows
            if set(labels) != set(data["sites"]):
                data["customers"], draft.customers, draft.customer_places = labels, None, None
        data["cost"] = matrix.arranged(data["customers"], data["sites"])
    elif draft.site_places is None or draft.customer_places is None:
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


def _choose_family(draft: _Draft, family: str | None, options: dict[str, Any]) -> str:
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
        ("single_source", "capacitated"),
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


def _fill_amounts(draft: _Draft, family: str, options: dict[str, Any], path: File) -> None:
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


def _fill_failure(
    draft: _Draft,
    options: dict[str, Any],
    source: tuple[Any, Any, Any],
    units: str,
    history: File | None,
    confidence: float | None,
    dialect: dict[str, Any],
) -> None:
    data, (epicenter, alpha, theta) = draft.data, source
    has_hazard = any(part is not None for part in source)
    if has_hazard + bool(history) + ("failure" in options) > 1:
        raise ReliableLocationError(
            "Give the probabilities one way: --failure, --epicenter or --history."
        )
    wants_history = options.get("distribution") == "history"
    if (wants_history or confidence is not None) and not history:
        raise ReliableLocationError(
            "--law history and --confidence need past outages: add --history FILE."
        )
    if has_hazard:
        if any(part is None for part in source):
            raise ReliableLocationError("A hazard needs all of --epicenter, --alpha and --theta.")
        if draft.site_places is None:
            raise ReliableLocationError(
                "A hazard needs the sites' coordinates. Add them, or give --failure."
            )
        sources = np.reshape(np.asarray(epicenter, dtype=float), (-1, 2))
        away = (
            great_circle(draft.site_places, sources, units)
            if draft.geographic
            else cdist(draft.site_places, sources)
        )
        data["failure"] = hazard(away, alpha, theta)
    elif history:
        outages = read_history(history, data["sites"], **dialect)
        data["failure"] = estimate_failure(outages, confidence=confidence)
        if wants_history:
            options["distribution"] = Scenarios.from_history(outages)
    elif "failure" not in options and draft.sites and draft.sites.has("failure"):
        data["failure"] = draft.sites.probabilities()
    elif "failure" not in options:
        if options.get("distribution") != "none" and "penalty" in {*data, *options}:
            raise ReliableLocationError(
                "There are no failure probabilities. Add a failure column (or name it with "
                "--column failure=HEADER), or give --failure, --epicenter or --history; "
                "--law none ignores failures."
            )
        draft.notes.append("No failure probabilities were given, so no site fails.")
        data["failure"] = 0.0
