"""A table with a row for each site or customer: what names the rows, and which are which."""

from __future__ import annotations

import copy
import re
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ..arrays.types import Floats
from .cells import as_label
from .columns import names_something
from .doubts import doubt
from .headers import parsed, simplified
from .pairs import side_of
from .sheet import Row
from .table import Table, distinct_labels

_WEAK_IDS = ("city", "cityname", "location", "zip", "zipcode", "postcode", "postalcode", "label")
_PRODUCT = "product|sku|item|commodity"
_MOST_IDS = 12  # columns that are tried


def side_of_type(label: str) -> str | None:
    """Whether a cell of a `type` column means "sites" or "customers"."""
    words = {"demand": "customer", "demandpoint": "customer", "candidate": "site", "supply": "site"}
    words |= dict.fromkeys(("distributioncenter", "distributioncentre"), "site")
    side = side_of(words.get(simplified(label), label)) if len(label) > 1 else None
    return side if side in ("sites", "customers") else None


class NodeTable(Table):
    _more_demand: Sequence[Row] = ()
    """Further rows of customers that have one for each product."""

    def _is_distinct(self, column: int) -> bool:
        return len(set(self._labels(column)) - {""}) == len(self._rows)

    @cached_property
    def _id_columns(self) -> list[int | None]:
        """Those that could name the rows, the likeliest first. None numbers them from 1."""
        amounts = {n for role, n in self._columns.items() if role not in ("id", "region")}
        titles = {n: as_label(cell) for n, cell in enumerate(self.header.cells) if n not in amounts}
        distinct = [n for n in list(titles)[:_MOST_IDS] if self._is_distinct(n)]
        keys = [n for n in distinct if names_something(titles[n])]
        known = self._columns.get("id")
        if known is not None and "id" in self._named:
            return [known]
        first = known
        if known is None and 0 in titles and self._rows[0].at(0) != "":
            first = 0 if 0 in distinct or 0 not in self._columns.values() else None
        is_weak = (
            first is None
            or simplified(titles[first]) in _WEAK_IDS
            or (known is None and not names_something(titles[first]))
        )
        if is_weak and first not in distinct and keys:
            first = keys[0]
        return list(dict.fromkeys([first, *keys, *distinct, None]))

    @cached_property
    def ids(self) -> list[str]:
        if (column := self._id_columns[0]) is None:
            return [str(number) for number in range(1, len(self._rows) + 1)]
        title = as_label(self.header.at(column))
        self._columns["id"] = column
        if not self._is_distinct(column):
            self._join_products(column)
        return distinct_labels(
            self.sheet, [(row.at(column), row.number, title) for row in self._rows]
        )

    def _join_products(self, column: int) -> None:
        titles = [simplified(as_label(cell)) for cell in self.header.cells]
        product = next((n for n, title in enumerate(titles) if re.match(_PRODUCT, title)), None)
        if product is None or not self.has("demand"):
            return
        same = [n for role, n in self._columns.items() if role != "demand"]
        first = {tuple(row.at(n) for n in same): row for row in reversed(self._rows)}
        pairs = {(row.at(column), row.at(product)) for row in self._rows}
        if len(pairs) == len(self._rows) and len(first) == len(set(self._labels(column))):
            kept = {row.number for row in first.values()}
            self._more_demand = [row for row in self._rows if row.number not in kept]
            self._rows = [row for row in self._rows if row.number in kept]
            title = self.header.at(product)
            doubt(
                f"{self.sheet.path}: the rows are by {title!r}, so each customer's demand is their "
                "sum. If the products need sites of their own, solve for one at a time."
            )

    def namings(self) -> Iterator[NodeTable]:
        """Itself, and then itself with each other column that could name the rows."""
        yield self
        for column in self._id_columns[1:]:
            other = copy.copy(self)
            other._columns = {role: n for role, n in self._columns.items() if role != "id"}
            vars(other).pop("ids", None)
            other._id_columns = [column]
            yield other

    def by_type(self) -> tuple[NodeTable, NodeTable]:
        """The sites and the customers. Without a column that tells them apart, each row is both."""
        kinds = (
            [side_of_type(label) for label in self._labels(self._columns["type"])]
            if self.has("type")
            else []
        )
        if "customers" not in kinds or set(kinds) == {"customers"}:
            self._columns.pop("type", None)
            return self, self
        if None in kinds:
            title = self.title("type")
            doubt(
                f"{self.sheet.path}, column {title!r}: some rows are customers, but "
                f"{self._labels(self._columns['type'])[kinds.index(None)]!r} is not known, "
                "so every "
                f"row is taken for a site too. Write site or customer, or pass --ignore {title!r}."
            )
            return self, self
        sites, customers = copy.copy(self), copy.copy(self)
        demand = self._labels(self._columns["demand"]) if self.has("demand") else [""] * len(kinds)
        rows = list(zip(self._rows, kinds, demand, strict=True))
        sites._rows = [row for row, kind, _ in rows if kind == "sites"]
        customers._rows = [
            row for row, kind, own in rows if kind != "sites" or re.search("[1-9]", own)
        ]
        sites._columns, customers._columns = dict(self._columns), dict(self._columns)
        self.notes.append(
            f"{self.sheet.path}: the column {self.title('type')!r} tells sites from customers."
        )
        return sites, customers

    def amounts(self, role: str) -> Floats:
        values = super().amounts(role)
        if role == "demand" and self._more_demand:
            cells = [(row, row.at(self._columns[role])) for row in self._more_demand]
            number = {label: n for n, label in enumerate(self.ids)}
            owners = [number[as_label(row.at(self._columns["id"]))] for row, _ in cells]
            np.add.at(values, owners, self.numbers(role, cells) * parsed(self.title(role)).scale)
        return values

    def regions(self) -> dict[str, str]:
        labels = [as_label(cell) for _, cell in self._cells("region")]
        self.refuse("region", np.array(labels) == "", "is empty. Give every site its region.")
        return dict(zip(self.ids, labels, strict=True))
