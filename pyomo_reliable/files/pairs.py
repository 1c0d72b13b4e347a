"""A table with a number for each pair, and which way round it is meant."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays.types import Floats
from ..errors import ReliableLocationError, some
from .columns import respelled, role_by_words
from .headers import parsed, simplified

ROWS = ("customers", "sites")
_WORDS = {
    "customers": "customer client market store retailer i",
    "sites": "site facility facilities warehouse depot plant factory dc supplier hub j",
    "origins": "from origin source",
    "destinations": "to destination dest",
}
OPPOSITE = {"customers": "sites", "sites": "customers"}
OPPOSITE |= {"origins": "destinations", "destinations": "origins"}


def side_of(title: str) -> str | None:
    """What a header says that its identifiers are: a key of OPPOSITE, or None."""
    word = simplified(title)
    for side, words in _WORDS.items():
        if re.fullmatch(rf"({words.replace(' ', '|')})s?(id|name|code|no|node|city|zip)?", word):
            return None if word[0] in "ij" and len(word) > 1 else side
    return None


def margin_of(title: str) -> str | None:
    role, is_clear = role_by_words(title)
    is_numbered = any(map(str.isdigit, simplified(title)))  # as in "Demand 1", which is a customer
    is_margin = is_clear and not is_numbered and simplified(title) not in ("cost", "costs")
    return role if is_margin and role in ("capacity", "demand", "fixed_cost") else None


def side_of_corner(corner: str) -> str | None:
    """From `Plant \\ Market`, or `Customer`, what is down the side."""
    first, *rest = re.split(r"\s*(?:[\\/|>→]+|->)\s*|\s+(?=to$)", corner, flags=re.IGNORECASE)
    return side_of(first) or OPPOSITE.get(side_of(rest[-1]) or "") if rest else side_of(first)


@dataclass(frozen=True)
class Hints:
    """What the other tables and the flags say about a table of pairs."""

    sites: Sequence[str] = ()
    customers: Sequence[str] = ()
    quantity: str = "cost"
    labels: str | None = None
    value: str | None = None

    @cached_property
    def known(self) -> set[str]:
        return {label.casefold() for label in (*self.sites, *self.customers)}

    def knows(self, labels: Sequence[str]) -> bool:
        return bool(labels) and all(label.casefold() in self.known for label in labels)


@dataclass(frozen=True)
class Matrix:
    """`values` is NaN where a cell is empty, or where a long table leaves the pair out."""

    path: str
    values: Floats
    rows: list[str]
    columns: list[str]
    side: str | None = None
    """What the file says that its rows are: a key of OPPOSITE."""
    places: tuple[str, str] = ("down the side", "along the top")
    """Where the labels of the rows and of the columns stand in the file."""
    unlabelled: tuple[bool, bool] = (False, False)
    """The file has none for the rows, or for the columns, so they count from 1."""
    notes: Sequence[str] = field(default=())
    per_length: str | None = None
    """Miles or km, if the values are rates that still need their distances."""
    margins: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """Of a transport tableau: each role's amounts, by identifier."""

    def turned(self) -> Matrix:
        return Matrix(
            self.path,
            self.values.T,
            self.columns,
            self.rows,
            OPPOSITE.get(self.side or ""),
            self.places[::-1],
            self.unlabelled[::-1],
            self.notes,
            self.per_length,
            self.margins,
        )

    def without_margins(self, hints: Hints) -> Matrix:
        """A row or column of supplies, demands or fixed costs says which way round it is."""
        matrix = self
        for _ in range(2):
            roles = {
                n: role
                for n, title in enumerate(matrix.columns)
                if (role := margin_of(title)) and not hints.knows([title])
            }
            if roles and len(roles) < len(matrix.columns):
                kept = [n for n in range(len(matrix.columns)) if n not in roles]
                found = {
                    role: dict(
                        zip(
                            matrix.rows,
                            matrix.values[:, n] * parsed(matrix.columns[n]).scale,
                            strict=True,
                        )
                    )
                    for n, role in roles.items()
                }
                matrix = replace(
                    matrix,
                    values=matrix.values[:, kept],
                    columns=[matrix.columns[n] for n in kept],
                    side="customers" if "demand" in found else "sites",
                    margins={**matrix.margins, **found},
                    notes=[
                        *matrix.notes,
                        f"{self.path}: took {some(repr(matrix.columns[n]) for n in roles)} for "
                        "a margin.",
                    ],
                )
            matrix = matrix.turned()
        return matrix

    def _labelled(self, rows: Sequence[str], columns: Sequence[str]) -> Matrix:
        """In the spelling of these labels. An axis that has none takes them in order."""
        known = list(dict.fromkeys([*rows, *columns]))
        axes = zip((self.rows, self.columns), (rows, columns), self.unlabelled, strict=True)
        own = [
            list(wanted) if bare and len(mine) == len(wanted) else respelled(mine, known)
            for mine, wanted, bare in axes
        ]
        return replace(self, rows=own[0], columns=own[1])

    def _fits(self, rows: Sequence[str], columns: Sequence[str]) -> int:
        """2 if it has just these labels, 1 if it has some of them and no others, or 0."""
        own = self._labelled(rows, columns)
        pairs = [(set(own.rows), set(rows)), (set(own.columns), set(columns))]
        return all(a <= b for a, b in pairs) + all(a == b for a, b in pairs)

    def oriented(
        self, customers: Sequence[str], sites: Sequence[str], stated: str | None, hubs: bool = False
    ) -> Matrix:
        """With the customers as its rows, or between hubs the origins, and a note that says so.

        The flag decides, else the identifiers, else the headers. Goods go from sites to customers.
        """
        ways = [self, self.turned()]
        fits = [way._fits(customers, sites) for way in ways]
        wanted = ("customers", "origins" if hubs else "destinations")
        if stated:
            chosen, why = ways[stated == "sites"], "as --rows says"
        elif not any(fits):  # so that the error names the labels that do not match
            shared = [len({*w.rows} & {*customers}) + len({*w.columns} & {*sites}) for w in ways]
            chosen, why = ways[shared[1] > shared[0]], "by their identifiers"
        elif fits[0] != fits[1]:
            chosen, why = ways[fits[1] > fits[0]], "by their identifiers"
        elif self.side:
            chosen, why = ways[self.side not in wanted], "by the headers"
        elif len({way.arranged(customers, sites, True).tobytes() for way in ways}) == 1:
            chosen, why = self, "which makes no difference"
        elif hubs or self.unlabelled == (True, False):
            chosen, why = self, "as is usual"
        else:
            raise ReliableLocationError(
                f"{self.path}: the table is not symmetric, and nothing says which way round it is. "
                f"Pass --rows customers or --rows sites for what is {self.places[0]}."
            )
        return chosen.saying(why, hubs)

    def saying(self, why: str, hubs: bool = False) -> Matrix:
        names = ("origins", "destinations") if hubs else ROWS
        note = f"{names[0]} are {self.places[0]} and {names[1]} {self.places[1]}, {why}."
        return replace(self, notes=[*self.notes, f"{self.path}: {note}"])

    def arranged(
        self, rows: Sequence[str], columns: Sequence[str], absent_is_empty: bool = False
    ) -> Floats:
        """In the order of these labels, turned round if that is how the labels fit."""
        turn = not self._fits(rows, columns) and self.turned()._fits(rows, columns)
        own, places = (self.turned() if turn else self)._labelled(rows, columns), []
        axes = zip(("row", "column"), (own.rows, own.columns), (rows, columns), strict=True)
        for (axis, mine, wanted), bare in zip(axes, own.unlabelled, strict=True):
            number, present = {label: n for n, label in enumerate(wanted)}, set(mine)
            if bare and len(mine) != len(wanted):
                raise ReliableLocationError(
                    f"{self.path}: there are {len(mine)} {axis}s with no labels, for "
                    f"{len(wanted)} identifiers. Label them, or give one for each, in order."
                )
            if unknown := [repr(label) for label in mine if label not in number]:
                table = ROWS[axis == "column"] if rows != columns else "sites or customers"
                raise ReliableLocationError(
                    f"{self.path}, {axis} {some(unknown)}: the table of {table} has no such "
                    f"identifier. Use the same in both, as in {some(map(repr, wanted), 3)}, "
                    "or name the column that has them with --column id=HEADER."
                )
            if not absent_is_empty and (absent := [repr(w) for w in wanted if w not in present]):
                raise ReliableLocationError(
                    f"{self.path}: there is no {axis} for {some(absent)}. Add it."
                )
            places.append([number[label] for label in mine])
        result = np.full((len(rows), len(columns)), np.nan)
        result[np.ix_(*places)] = own.values
        return result
