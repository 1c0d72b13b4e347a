"""The layouts of the benchmark files. Each reads a file's numbers, or says why they do not fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.spatial.distance import cdist

from ..arrays.types import Floats, Indices
from ..models.inputs import check_size

_AP_FACTORS = (3.0, 0.75, 2.0)


class Misfit(Exception):
    pass


@dataclass
class Instance:
    data: dict[str, Any]
    """The keywords of `Network`."""
    site_places: Floats | None = None
    customer_places: Floats | None = None
    notes: list[str] = field(default_factory=list)


class Numbers:
    """A file's numbers, to be taken in order. Its line breaks are evidence for a layout."""

    def __init__(self, values: Floats, line_starts: Indices) -> None:
        self._values, self._starts, self._at = values, np.append(line_starts, len(values)), 0
        self.fits_the_lines = True

    @property
    def left(self) -> int:
        return len(self._values) - self._at

    def has_records(self, count: int, size: int, heads: bool = False) -> bool:
        """Whether each begins a line, and is wrapped evenly. With `heads`, after a line of one."""
        edges = self._at + size * np.arange(count + 1)
        if not np.isin(edges, self._starts).all():
            return False
        lines = np.diff(self._starts[(self._starts >= edges[0]) & (self._starts <= edges[1])])
        lines = lines[1:] if heads and lines[0] == 1 and len(lines) > 1 else lines
        return bool((lines[:-1] == lines[0]).all() and lines[-1] <= lines[0])

    def take(self, count: int, size: int, heads: bool = False) -> Floats:
        if count * size > self.left:
            raise Misfit(f"the file ends {count * size - self.left:,} numbers early")
        self.fits_the_lines &= self.has_records(count, size, heads)
        self._at += count * size
        return self._values[self._at - count * size : self._at].reshape(count, size)

    def counts(self, how_many: int) -> list[int]:
        counts = self.take(1, how_many)[0]
        if not np.all((counts >= 1) & (counts < 1e15) & (counts == np.round(counts))):
            raise Misfit(f"{counts.tolist()} should be positive whole numbers")
        return [int(count) for count in counts]

    def finish(self) -> None:
        if self.left:
            raise Misfit(f"there are {self.left:,} more numbers than its first line announces")


def _labels(customers: int, sites: int) -> dict[str, Any]:
    return {"customers": list(range(1, customers + 1)), "sites": list(range(1, sites + 1))}


def _sites_and_customers(numbers: Numbers) -> tuple[int, int]:
    sites, customers = numbers.counts(2)
    check_size(customers, sites)
    return sites, customers


def _capacitated(capacity: Floats, fixed_cost: Floats, demand: Floats, cost: Floats) -> Instance:
    """`cost` is of serving all of a customer."""
    if not np.all(demand > 0):
        raise Misfit(f"customer {np.argmin(demand > 0) + 1} has no demand")
    if not np.isfinite([demand.sum(), fixed_cost.sum(), cost.sum()]).all() or capacity.min() < 0:
        raise Misfit("a capacity is negative, or the word 'capacity' stands elsewhere")
    data = {"cost": cost / demand[:, None], "demand": demand, "fixed_cost": fixed_cost}
    if np.isfinite(capacity).any() and capacity.any():  # UflLib writes 0 for no limit
        data["capacity"] = np.minimum(
            capacity, max(demand.sum(), capacity[capacity < np.inf].max())
        )
    return Instance(data | _labels(*cost.shape))


def _cap(numbers: Numbers) -> Instance:
    sites, customers = _sites_and_customers(numbers)
    capacity, fixed_cost = numbers.take(sites, 2).T
    table = numbers.take(customers, sites + 1, heads=True)
    numbers.finish()
    return _capacitated(capacity, fixed_cost, table[:, 0], table[:, 1:])


def _demands_first(numbers: Numbers, always_by_site: bool = False) -> Instance:
    sites, customers = _sites_and_customers(numbers)
    capacity, fixed_cost = numbers.take(sites, 2).T
    return _with_demands_and_costs(numbers, capacity, fixed_cost, customers, always_by_site)


def _with_demands_and_costs(
    numbers: Numbers,
    capacity: Floats,
    fixed_cost: Floats,
    customers: int,
    always_by_site: bool = False,
) -> Instance:
    sites = len(capacity)
    demand = numbers.take(1, customers)[0]
    by_site = always_by_site or numbers.has_records(sites, customers)
    by_site = by_site or not numbers.has_records(customers, sites)
    cost = numbers.take(sites, customers).T if by_site else numbers.take(customers, sites)
    numbers.finish()
    instance = _capacitated(capacity, fixed_cost, demand, cost)
    instance.notes.append(f"The costs are listed by {'site' if by_site else 'customer'}.")
    return instance


def _by_rows(numbers: Numbers) -> Instance:
    """A row of capacities, one of fixed costs, one of demands, and then the costs."""
    sites, customers = _sites_and_customers(numbers)
    capacity, fixed_cost = numbers.take(2, sites)
    return _with_demands_and_costs(numbers, capacity, fixed_cost, customers)


def _ufllib(numbers: Numbers) -> Instance:
    sites, customers, zero = numbers.take(1, 3)[0]
    if zero or min(sites, customers) < 1 or sites % 1 or customers % 1:
        raise Misfit("the first line should be two counts and a 0")
    check_size(int(customers), int(sites))
    table = numbers.take(int(sites), int(customers) + 2)
    numbers.finish()
    if (table[:, 0] != np.arange(1, sites + 1)).any() or not np.isfinite(table).all():
        raise Misfit("each site should start with its number, and hold only numbers")
    cost = table[:, 2:].T
    return Instance({"cost": cost, "fixed_cost": table[:, 1]} | _labels(*cost.shape))


def _coursera(numbers: Numbers) -> Instance:
    sites, customers = _sites_and_customers(numbers)
    built, served = numbers.take(sites, 4), numbers.take(customers, 3)
    numbers.finish()
    distance = cdist(served[:, 1:], built[:, 2:])
    data = _capacitated(built[:, 1], built[:, 0], served[:, 0], distance).data
    return Instance(data, built[:, 2:], served[:, 1:], ["A whole customer costs its distance."])


def _pmed(numbers: Numbers) -> Instance:
    nodes, edges, p = numbers.counts(3)
    check_size(nodes, nodes)
    table = numbers.take(edges, 3)
    numbers.finish()
    if not (np.isin(table[:, :2], np.arange(1, nodes + 1)).all() and (table[:, 2] >= 0).all()):
        raise Misfit(f"an edge has a negative length or an end outside 1 to {nodes}")
    last = {(min(a, b) - 1, max(a, b) - 1): length for a, b, length in table.tolist()}
    ends = np.array(list(last), dtype=int).T
    graph = sparse.csr_matrix((list(last.values()), tuple(ends)), shape=(nodes, nodes))
    if (pieces := connected_components(graph, directed=False)[0]) > 1:
        raise Misfit(f"the graph is not connected, but in {pieces:,} pieces")
    return Instance({"cost": shortest_path(graph, directed=False), "p": p} | _labels(nodes, nodes))


def _hub_nodes(numbers: Numbers) -> int:
    (nodes,) = numbers.counts(1)
    check_size(nodes, nodes, hubs=True)
    return nodes


def _ap(numbers: Numbers) -> Instance:
    nodes = _hub_nodes(numbers)
    points, flow = numbers.take(nodes, 2), numbers.take(nodes, nodes)
    data, notes = {"cost": cdist(points, points) / 1000, "flow": flow, "factors": _AP_FACTORS}, []
    if numbers.left:
        fits = numbers.fits_the_lines  # the last few numbers are laid out in many ways
        data |= {"p": numbers.counts(1)[0], "factors": tuple(numbers.take(1, 3)[0].tolist())}
        if numbers.left == nodes:  # some copies end with the fixed cost of each hub
            data["fixed_cost"] = numbers.take(1, nodes)[0]
        numbers.fits_the_lines = fits
    else:
        notes.append("The file has no factors, so they are the usual 3, 0.75 and 2.")
    numbers.finish()
    return Instance(data | _labels(nodes, nodes), points, points, notes)


def _cab(numbers: Numbers) -> Instance:
    nodes = _hub_nodes(numbers)
    flow, distance = numbers.take(nodes, nodes), numbers.take(nodes, nodes)
    numbers.finish()
    if distance.diagonal().any() or min(distance.min(), flow.min()) < 0:
        raise Misfit("the second matrix is no table of distances")
    return Instance({"cost": distance, "flow": flow} | _labels(nodes, nodes))


LAYOUTS: dict[str, tuple[int, Callable[[Numbers], Instance]]] = {
    "cap": (2, _cap),
    "holmberg": (2, lambda numbers: _demands_first(numbers, always_by_site=True)),
    "demands-first": (2, _demands_first),
    "rows": (2, _by_rows),
    "coursera": (2, _coursera),
    "pmed": (3, _pmed),
    "ufllib": (3, _ufllib),
    "ap": (1, _ap),
    "cab": (1, _cab),
}
"""How many counts are on the first line, and the reader."""
