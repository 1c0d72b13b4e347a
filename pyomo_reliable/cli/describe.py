"""Saying what was read, before anything is solved."""

from __future__ import annotations

from typing import Any, TextIO

import numpy as np

from ..files import NetworkFile
from ..studies.outlook import short, shortage_sentence
from .output import printable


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
        "failure": [float(end(network.failure)) for end in (np.min, np.max)],
    }


def facts(source: NetworkFile) -> dict[str, Any]:
    return {
        "model": source.family,
        "units": source.units,
        "forbidden_pairs": source.forbidden_pairs,
        "notes": source.notes,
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
