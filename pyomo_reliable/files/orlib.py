"""The `cap`, `pmed` and AP formats of J. E. Beasley's OR-Library."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from ..arrays.types import Floats
from ..errors import ReliableLocationError
from ..models.inputs import check_size
from .text import decode, read_bytes, read_text

FORMATS = ("cap", "pmed", "ap")


def guess_format(path: str | Path) -> str | None:
    """From the count of numbers on the first line, in a file that has only numbers."""
    try:
        start = decode(read_bytes(path)[:4000], path, quietly=True)
    except ReliableLocationError:  # not text; if it is no file either, the table reader says so
        return None
    lines = [line.split() for line in start.splitlines()[:50] if line.strip()]
    lines = lines[:-1] or lines  # the last may be cut short
    words = [word for line in lines for word in line if word != "capacity"]
    if not lines or not all(map(_is_number, words)) or not all(map(str.isdigit, lines[0])):
        return None
    return {1: "ap", 2: "cap", 3: "pmed"}.get(len(lines[0]))


def _is_number(word: str) -> bool:
    try:
        return bool(np.isfinite(float(word)))
    except ValueError:
        return False


def read_orlib(path: str | Path, format: str | None = None) -> dict[str, Any]:
    """The keyword arguments of `Network`. Sites and customers count from 1."""
    format = format or guess_format(path)
    if format not in FORMATS:
        raise ReliableLocationError(
            f"{path}: this is no OR-Library file that can be told by its first line. "
            f"Name its format: {', '.join(FORMATS)}."
        )
    words = []
    for number, line in enumerate(read_text(path).splitlines(), 1):
        for column, word in enumerate(line.split(), 1):
            if not (_is_number(word) or (word == "capacity" and format == "cap")):
                raise ReliableLocationError(
                    f"{path}, row {number}, column {column}: {word!r} is not a number. Correct it."
                )
            words.append(word)
    values = [np.inf if word == "capacity" else float(word) for word in words]
    reader = {"cap": _read_cap, "pmed": _read_pmed, "ap": _read_ap}[format]
    return reader(_Numbers(path, format, np.array(values)))


class _Numbers:
    def __init__(self, path: str | Path, format: str, values: Floats) -> None:
        self._path, self._format, self._values = path, format, values

    def error(self, fault: str) -> ReliableLocationError:
        return ReliableLocationError(
            f"{self._path}: {fault}. Check that it is a whole OR-Library {self._format} file."
        )

    @property
    def left(self) -> int:
        return len(self._values)

    def take(self, *shape: int) -> Floats:
        count = int(np.prod(shape))
        if count > self.left:
            raise self.error(f"the file ends {count - self.left:,} numbers early")
        taken, self._values = self._values[:count], self._values[count:]
        return taken.reshape(shape)

    def counts(self, how_many: int) -> list[int]:
        counts = self.take(how_many)
        if not np.all((counts >= 1) & (counts < 1e15) & (counts == np.round(counts))):
            raise self.error(f"{counts.tolist()} should be positive whole numbers")
        return [int(count) for count in counts]

    def finish(self) -> None:
        if self.left:
            raise self.error(f"there are {self.left:,} more numbers than its first line announces")


def _labels(customers: int, sites: int) -> dict[str, Any]:
    return {"customers": list(range(1, customers + 1)), "sites": list(range(1, sites + 1))}


def _read_cap(numbers: _Numbers) -> dict[str, Any]:
    sites, customers = numbers.counts(2)
    check_size(customers, sites)
    capacity, fixed_cost = numbers.take(sites, 2).T
    table = numbers.take(customers, sites + 1)
    numbers.finish()
    demand = table[:, 0]
    if not np.all(demand > 0):
        raise numbers.error(f"customer {np.argmin(demand > 0) + 1} has no demand")
    data = {"cost": table[:, 1:] / demand[:, None], "demand": demand, "fixed_cost": fixed_cost}
    if np.isfinite(capacity).any():
        data["capacity"] = np.minimum(
            capacity, np.maximum(demand.sum(), capacity[capacity < np.inf].max())
        )
    return data | _labels(customers, sites)


def _read_pmed(numbers: _Numbers) -> dict[str, Any]:
    nodes, edges, p = numbers.counts(3)
    check_size(nodes, nodes)
    table = numbers.take(edges, 3)
    numbers.finish()
    if not (np.isin(table[:, :2], np.arange(1, nodes + 1)).all() and (table[:, 2] >= 0).all()):
        raise numbers.error(f"an edge has a negative length or an end outside 1 to {nodes}")
    last = {(min(a, b) - 1, max(a, b) - 1): length for a, b, length in table.tolist()}
    ends = np.array(list(last), dtype=int).T
    graph = sparse.csr_matrix((list(last.values()), tuple(ends)), shape=(nodes, nodes))
    return {"cost": shortest_path(graph, directed=False), "p": p} | _labels(nodes, nodes)


def _read_ap(numbers: _Numbers) -> dict[str, Any]:
    (nodes,) = numbers.counts(1)
    check_size(nodes, nodes, hubs=True)
    points, flow = numbers.take(nodes, 2), numbers.take(nodes, nodes)
    (p,), factors = numbers.counts(1), tuple(numbers.take(3).tolist())
    data = {"cost": np.linalg.norm(points[:, None] - points, axis=2) / 1000, "flow": flow}
    if numbers.left == nodes:  # some copies end with the fixed cost of each hub
        data["fixed_cost"] = numbers.take(nodes)
    numbers.finish()
    return data | {"p": p, "factors": factors} | _labels(nodes, nodes)
