"""A two-stage program: what the rewrites take and return, and what the recognisers see."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .groups import common, entry_rows, marked
from .program import Program, SecondStage, activity_range
from .types import Floats, Indices, Mask


@dataclass(frozen=True)
class TwoStage:
    """Minimise `first`, plus in each failure state `link_cost @ x` and the optimum of `second`."""

    first: Program
    second: SecondStage
    site_of: Indices
    """Of each first-stage column: the site that it fails with, or -1."""
    low: Floats
    high: Floats
    """With `low`: the range of each first-stage column, fixed or not, up or down."""
    link_cost: Floats
    """Of each first-stage column: what a unit costs while its site is up."""
    unmet: Mask
    """The operating columns that stand for demand that is not met."""
    first_unit: Floats
    """Of each first-stage column: how many of the author's units one of its own is."""
    first_origin: Indices
    row_origin: Indices
    column_origin: Indices
    """With the two before: the column or row as it was read, or -1 for one that a rewrite made."""

    @classmethod
    def of(
        cls,
        first: Program,
        second: SecondStage,
        site_of: Indices,
        low: Floats,
        high: Floats,
        unmet: Mask,
    ) -> TwoStage:
        origins = (np.arange(size) for size in (len(low), *second.program.matrix.shape))
        return cls(
            first,
            second,
            site_of,
            low,
            high,
            np.zeros(len(low)),
            unmet,
            np.ones(len(low)),
            *origins,
        )

    @property
    def program(self) -> Program:
        return self.second.program

    @cached_property
    def row(self) -> Indices:
        """The row of each stored entry of the operating matrix."""
        return entry_rows(self.program.matrix)

    @cached_property
    def link_row(self) -> Indices:
        return entry_rows(self.second.link)

    @cached_property
    def link_range(self) -> tuple[Floats, Floats]:
        """The least and the most that the first stage can add to each operating row."""
        return activity_range(self.second.link, self.low, self.high)

    @cached_property
    def linked(self) -> Mask:
        """The first-stage columns that operation depends on."""
        return marked(self.second.link.indices, len(self.low)) | (self.link_cost != 0)

    @cached_property
    def binary(self) -> Mask:
        """The first-stage columns that operating rows see only at 0 and 1."""
        first = self.first
        settled = (first.lower == first.upper) & ((first.lower == 0) | (first.lower == 1))
        return (first.integer | settled) & (self.low == 0) & (self.high <= 1)

    @cached_property
    def signs(self) -> tuple[Mask, Mask]:
        """Whether each row has a positive operating coefficient, and whether a negative one."""
        positive, height = self.program.matrix.data > 0, len(self.row_origin)
        return marked(self.row[positive], height), marked(self.row[~positive], height)

    @cached_property
    def gate_of_row(self) -> Indices:
        """The binary that is a row's only first-stage term: -1 if it has none, or SEVERAL."""
        columns = self.second.link.indices
        return common(
            self.link_row, np.where(self.binary[columns], columns, -2), len(self.row_origin)
        )

    @cached_property
    def switch(self) -> Mask:
        """Rows `flows <= room * first stage`, which hold their columns at zero without it."""
        program, link, height = self.program, self.second.link, len(self.row_origin)
        signed = marked(self.row[program.lower[program.matrix.indices] != 0], height)
        takes_room = (link.data > 0) | (self.low[link.indices] < 0)
        plain = ~self.second.unlinked & ~marked(self.link_row[takes_room], height)
        return plain & (program.row_upper == 0) & ~self.signs[1] & ~signed

    def with_program(self, **changes: Any) -> TwoStage:
        return replace(self, second=replace(self.second, program=replace(self.program, **changes)))

    def take(self, rows: Mask | None = None, columns: Mask | None = None) -> TwoStage:
        """Keep these operating rows and columns."""
        kept_rows = np.arange(len(self.row_origin)) if rows is None else np.flatnonzero(rows)
        kept = np.arange(len(self.unmet)) if columns is None else np.flatnonzero(columns)
        return replace(
            self,
            second=self.second.take(kept_rows, kept),
            unmet=self.unmet[kept],
            row_origin=self.row_origin[kept_rows],
            column_origin=self.column_origin[kept],
        )

    def with_rows(
        self, matrix: Any, link: Any, lower: Any, upper: Any, origin: Any = -1
    ) -> TwoStage:
        origins = np.append(self.row_origin, np.broadcast_to(origin, matrix.shape[0]))
        second = self.second.with_rows(matrix, link, lower, upper)
        return replace(self, second=second, row_origin=origins)

    def with_columns(
        self, rows: Indices, factor: Any, cost: Any, lower: Any = 0.0, unmet: bool = False
    ) -> TwoStage:
        """Add continuous columns, each with one entry, and no upper bound."""
        count = len(rows)
        entries = sparse.csr_matrix(
            (np.broadcast_to(factor, count), (rows, np.arange(count))),
            shape=(len(self.row_origin), count),
        )
        program = self.program.with_columns(np.broadcast_to(cost, count), lower, np.inf, entries)
        return replace(
            self,
            second=replace(self.second, program=program),
            unmet=np.append(self.unmet, np.full(count, unmet)),
            column_origin=np.append(self.column_origin, np.full(count, -1)),
        )
