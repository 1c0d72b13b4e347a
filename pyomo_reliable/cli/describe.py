"""Saying what was read, before anything is solved."""

from __future__ import annotations

from typing import Any, TextIO

import numpy as np

from ..files import NetworkFile
from ..studies.outlook import short, shortage_sentence
from .output import print_table, printable

_SHOWN = 5


def totals(source: NetworkFile) -> dict[str, Any]:
    network = source.network
    costs, places = network.distance[network.allowed], network.distance.shape[1]
    return {
        "customers": len(network.customers),
        "sites": len(network.sites),
        "demand": float((network.demand if network.flow is None else network.flow).sum()),
        "capacity": None if network.capacity is None else float(network.capacity[:places].sum()),
        "unit_cost": [float(costs.min()), float(costs.max())] if len(costs) else None,
        "fixed_cost": [float(end(network.fixed_cost)) for end in (np.min, np.max)],
        "failure": [float(end(network.failure)) for end in (np.min, np.max)]
        if network.knows_failure
        else None,
    }


def facts(source: NetworkFile, warnings: list[str]) -> dict[str, Any]:
    return {
        "model": source.family,
        "units": source.units,
        "forbidden_pairs": source.forbidden_pairs,
        "notes": source.notes,
        "warnings": warnings,
        "columns": source.columns,
        "read": totals(source),
    }


def describe(source: NetworkFile, stream: TextIO) -> None:
    read = totals(source)

    def span(name: str) -> str:
        return " to ".join(dict.fromkeys(map(short, read[name] or ()))) or "none"

    capacity = "" if read["capacity"] is None else f", total capacity {short(read['capacity'])}"
    lines = [
        f"{source.family}: {read['customers']:,} customers, {read['sites']:,} candidate sites. "
        f"Distances: {source.units}.",
        f"Total demand {short(read['demand'])}{capacity}. Unit costs {span('unit_cost')}, "
        f"fixed costs {span('fixed_cost')}, failure probabilities {span('failure')}.",
        *source.notes,
    ]
    if capacity and read["capacity"] < read["demand"]:
        lines.append(shortage_sentence(read["capacity"], read["demand"]))
    print(*map(printable, lines), sep="\n", file=stream, flush=True)


def show_reading(source: NetworkFile, doubts: list[str]) -> None:
    """Each column that was used, and the first few sites and customers as they were understood."""
    network = source.network
    for table, roles in source.columns.items():
        taken = ", ".join(f"{title!r} as {role}" for role, title in roles.items())
        print(printable(f"Columns of the {table}: {taken}."))
    by_site = {"fixed cost": network.fixed_cost, "capacity": network.capacity}
    by_site["failure probability"] = network.failure if network.knows_failure else None
    by_customer: dict[str, Any] = {
        "demand": network.demand if network.flow is None else network.flow.sum(axis=1)
    }
    by_customer |= {"penalty": network.penalty, "least unit cost": network.cost().min(axis=1)}
    for kind, labels, amounts, places in (
        ("site", network.sites, by_site, source.site_positions),
        ("customer", network.customers, by_customer, source.customer_positions),
    ):
        columns = {title: values for title, values in amounts.items() if values is not None}
        if places:
            axes = ("latitude", "longitude") if source.geographic else ("x", "y")
            columns |= zip(axes, np.array(list(places.values())).T, strict=True)
        rows = [
            (label, *(short(v[n]) for v in columns.values()))
            for n, label in enumerate(labels[:_SHOWN])
        ]
        print()
        print_table([(kind, *columns), *rows])
        if len(labels) > _SHOWN:
            print(f"and {len(labels) - _SHOWN:,} more")
    print(f"\nDoubts: {len(doubts)}, in the warnings." if doubts else "\nThere are no doubts.")
