"""Putting a `Network` together from files."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.types import Floats
from ..disruption.distributions import Distribution
from ..errors import ReliableLocationError
from ..models.inputs import check_size
from ..models.network import Network
from . import orlib
from .amounts import check_counts, choose_family, fill_amounts
from .costs import apply_rate, from_a_matrix_alone, measure, take_costs
from .doubts import gathered
from .draft import Draft
from .failures import fill_failure
from .matrix import is_tableau, pairs_in, read_pairs
from .nodes import NodeTable
from .pairs import ROWS, Hints
from .places import COORDINATES, place
from .sheet import Dialect, Sheet, read_sheet
from .sources import Sources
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
    doubts: Sequence[str] = ()
    """What could not be decided from the content. Each was also given as a warning."""
    columns: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """By table and then by role: the header that was used."""
    recovery_time: Mapping[Hashable, float] | None = None
    existing: Sequence[str] = ()
    """The sites that a status column says are open today."""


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
    epicenter: ArrayLike | None = None,
    alpha: ArrayLike | None = None,
    theta: ArrayLike | None = None,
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
    coordinates: str | None = None,
    rate: float | None = None,
    with_fixed_costs: bool | None = None,
    ignore: Sequence[str] = (),
    strict: bool = False,
    otherwise: Distribution | None = None,
    **options: Any,
) -> NetworkFile:
    """Read a table of sites, which are also the customers unless those have their own file.

    The arguments match the flags of the command line, which docs/files.md describes. Further
    `options` go to `Network`, and take the place of the columns of the same name. `otherwise` is
    the law to take if the files have no probabilities. Each doubt is an `InputWarning`, or with
    `strict` an error.
    """
    for name, choice, choices in (
        ("format", format, FORMATS),
        ("family", family, FAMILIES),
        ("decimal", decimal, (".", ",")),
        ("rows", rows, ROWS),
        ("coordinates", coordinates, COORDINATES),
        ("labels", labels, tuple(LABELS)),
    ):
        if choice is not None and choice not in choices:
            raise ReliableLocationError(
                f"{name} is {choice!r}. Use one of {', '.join(map(repr, choices))}."
            )
    options = {name: given for name, given in options.items() if given is not None}
    ignored = (ignore,) if isinstance(ignore, str) else tuple(ignore)
    other = Dialect(None, encoding, decimal, None, ignored)
    own, hints = (
        replace(other, sheet=sheet, skip_rows=tuple(skip_rows)),
        Hints(labels=labels, value=value),
    )
    format = format or (None if orlib.is_benchmark(path) else "table")
    if format != "table" and (customers or costs or columns):
        raise ReliableLocationError(
            f"{path}: --customers, --costs and --column need a table of sites."
        )
    named = {
        "sites": path,
        "customers": customers,
        "costs": costs,
        "flows": flows,
        "history": history,
    }
    sources = Sources({role: str(file) for role, file in named.items() if file})
    with gathered(strict) as doubts, sources.named_in_errors():
        if format == "table":
            wanted = {"customers", "costs"} | ({"flows"} if family in (None, "hub") else set())
            wanted |= {"history"} if epicenter is None and "failure" not in options else set()
            sources.search(wanted, own)
        paths, hubs = sources.paths, "flows" in sources.paths
        main = (
            read_sheet(paths["sites"], own, format == "matrix")
            if format in ("table", "matrix")
            else None
        )
        if main is None:
            draft = _from_a_benchmark(path, format)
        elif format == "matrix" or (is_tableau(main) and not {"customers", "costs"} & paths.keys()):
            draft = from_a_matrix_alone(pairs_in(main, hints), rows, hubs)
        else:
            draft = _from_tables(main, paths.get("customers"), columns or {}, other, hubs)
            matter = "costs" not in paths or epicenter is not None
            place(draft, coordinates, west_positive, trust_coordinates, matter)
            if "costs" in paths:
                take_costs(draft, read_sheet(paths["costs"], other, True), hints, rows, hubs)
            else:
                measure(draft, units)
        draft.notes[:0] = sources.notes
        apply_rate(draft, rate, "costs" not in paths)
        forbidden = _close_the_gaps(draft)
        if hubs:
            _take_flows(draft, paths["flows"], other, None if "costs" in paths else value)
        drops = True if with_fixed_costs is None and family == "p-median" else None
        drops = drops if with_fixed_costs is None else not with_fixed_costs
        family = choose_family(draft, family, options)
        fill_amounts(draft, family, options, paths["sites"], drops)
        asked = history or confidence or options.get("distribution") == "history"
        outages = paths.get("history")
        if outages and not asked and draft.sites and draft.sites.has("failure"):
            draft.notes.append("The history is not used, since the sites have their probabilities.")
            outages = None
        dialect = {"encoding": encoding, "decimal": decimal, "skip_rows": None}
        fill_failure(
            draft,
            options,
            (epicenter, alpha, theta),
            units,
            outages,
            confidence,
            dialect,
            otherwise,
        )
        network = Network(**{**draft.data, **options})
        check_counts({**draft.data, **options}, len(draft.data["sites"]))
        found = _described(network, family, forbidden, draft)
    return replace(found, doubts=doubts)


def _from_a_benchmark(path: File, format: str | None) -> Draft:
    instance = orlib.read_benchmark(path, format)
    draft = Draft(instance.data, notes=instance.notes)
    draft.site_places, draft.customer_places = instance.site_places, instance.customer_places
    return draft


def _from_tables(
    main: Sheet, customers: str | None, columns: Mapping[str, str], dialect: Dialect, hubs: bool
) -> Draft:
    table = NodeTable(main, columns)
    sites, clients = (
        (table, NodeTable(read_sheet(customers, dialect), columns))
        if customers
        else table.by_type()
    )
    data = {"sites": sites.ids, "customers": clients.ids}
    _check_named(columns, sites, clients)
    check_size(len(clients.ids), len(sites.ids), hubs)
    return Draft(data, sites=sites, customers=clients)


def _close_the_gaps(draft: Draft) -> int:
    """Returns how many pairs are forbidden."""
    data = draft.data
    data["sites"], data["customers"] = (list(map(str, data[key])) for key in ("sites", "customers"))
    if forbidden := int(np.isnan(data["cost"]).sum()):
        data["cost"] = np.where(np.isnan(data["cost"]), np.inf, data["cost"])
        draft.notes.append(f"Forbidden pairs, which have no cost: {forbidden:,}.")
    return forbidden


def _take_flows(draft: Draft, path: str, dialect: Dialect, value: str | None) -> None:
    nodes = draft.data["sites"]
    matrix = read_pairs(path, dialect, Hints(nodes, quantity="flow", value=value))
    matrix = matrix.oriented(nodes, nodes, None, hubs=True)
    draft.data["flow"] = np.nan_to_num(matrix.arranged(nodes, nodes, absent_is_empty=True))
    draft.notes += matrix.notes


def _described(network: Network, family: str, forbidden: int, draft: Draft) -> NetworkFile:
    sites, places = draft.sites, draft.site_places
    has_times = sites is not None and sites.has("recovery_time")
    times = sites.amounts("recovery_time")[network.place] if sites and has_times else None
    tables = {"sites": sites, "customers": None if draft.customers is sites else draft.customers}
    notes = [*draft.notes, *(note for table in tables.values() if table for note in table.notes)]
    return NetworkFile(
        network,
        family,
        draft.units,
        forbidden,
        list(dict.fromkeys(notes)),
        _by(network.sites, None if places is None else places[network.place]),
        _by(network.customers, draft.customer_places),
        draft.geographic,
        columns={name: table.roles for name, table in tables.items() if table},
        recovery_time=_by(network.sites, times) or None,
        existing=draft.existing,
    )


def _by(labels: Sequence[Hashable], places: Floats | None) -> dict[Hashable, Any]:
    return {} if places is None else dict(zip(labels, places.tolist(), strict=True))


def _check_named(columns: Mapping[str, str], *tables: NodeTable) -> None:
    for role, title in columns.items():
        if not any(table.has(role) for table in tables):
            raise tables[0].missing(role, f"check the spelling of {title!r}")
