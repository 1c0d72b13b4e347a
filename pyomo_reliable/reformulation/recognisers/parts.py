"""The parts that location problems share: customers, switches, and the arcs between them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays.bounds import exceeds
from ...arrays.groups import SEVERAL, common, least, total
from ...arrays.program import mentions
from ...arrays.tolerances import NOISE
from ...arrays.two_stage import TwoStage
from ...arrays.types import Floats, Indices, Mask
from .match import Mismatch, Ways, refuse_columns, refuse_rows


@dataclass(frozen=True)
class Customers:
    """Rows `flows == demand`, no two of which share a flow."""

    rows: Mask
    of_column: Indices
    """The customer that each operating column serves, or -1."""
    amount: Floats
    """The value at which each operating column serves all of its customer."""

    @property
    def count(self) -> int:
        return int(self.rows.sum())


def customers(form: TwoStage) -> Customers:
    program, width = form.program, len(form.unmet)
    refuse_columns(form, program.lower != 0, "does not start at zero")
    rows = program.equality & (program.row_lower > 0) & ~form.signs[1]
    refuse_rows(form, rows & ~form.second.unlinked, "its demand depends on the first stage")
    if not rows.any():
        raise Mismatch("no row stands for a customer's demand")
    entries = np.flatnonzero(rows[form.row])
    row, column = form.row[entries], program.matrix.indices[entries]
    of_column = common(column, (np.cumsum(rows) - 1)[row], width)
    if (of_column == SEVERAL).any():
        overlap = total(row, of_column[column] == SEVERAL, len(rows))
        refuse_rows(
            form, overlap == overlap.max(), "it ties together variables that serve other rows"
        )
    amount = np.zeros(width)
    amount[column] = program.row_lower[row] / program.matrix.data[entries]
    return Customers(rows, of_column, amount)


@dataclass(frozen=True)
class Switches:
    """Rows `flows <= room * open`, where `open` is one binary: the row's gate."""

    rows: Mask
    room: Floats
    """Of each row."""
    gate_of_column: Indices
    """The gate that each operating column needs: -1 for none, or SEVERAL."""


def switches(form: TwoStage, others: Mask) -> Switches:
    """Every row that is not among `others` must be one."""
    rows, program = ~others, form.program
    refuse_rows(
        form, rows & form.signs[0] & form.signs[1], "it has operating variables of both signs"
    )
    refuse_rows(form, rows & form.second.unlinked, "it couples variables of different sites")
    refuse_rows(form, rows & np.isfinite(program.row_lower), "it sets a least throughput")
    refuse_rows(form, rows & ~form.switch, "it is no link or capacity of one site")
    refuse_rows(form, rows & (form.gate_of_row < 0), "its limit is not set by one binary")
    entries = rows[form.row]
    gate = form.gate_of_row[form.row[entries]]
    gate_of_column = common(program.matrix.indices[entries], gate, len(form.unmet))
    return Switches(rows, -form.link_range[0], gate_of_column)


@dataclass(frozen=True)
class Arcs:
    """Every operating column serves one customer, from one gate or from none."""

    customers: Customers
    switches: Switches
    ways: Ways
    binding: Mask
    """The switches that can be full while their gate is open."""
    lost: Mask
    """The customers whose fallback is unmet demand."""


def arcs(form: TwoStage) -> Arcs:
    program, served = form.program, customers(form)
    switched = switches(form, served.rows)
    gate, amount = switched.gate_of_column, served.amount
    refuse_columns(form, served.of_column < 0, "serves no customer")
    refuse_columns(form, gate == SEVERAL, "needs several sites at once")
    uneven = program.integer & (np.abs(amount - np.round(amount)) > NOISE)
    refuse_columns(form, uneven, "is integer, and cannot meet its demand exactly")

    ways = len(form.low) + 1
    cell = served.of_column * ways + gate % ways
    cost, column = cheapest(cell, program.cost * amount, (served.count, ways))
    binding = switched.rows & exceeds(program.matrix @ amount, switched.room)
    lost = np.append(form.unmet, False)[column[:, -1]]
    return Arcs(served, switched, Ways(column, cost), binding, lost)


def cheapest(cell: Indices, price: Floats, shape: tuple[int, ...]) -> tuple[Floats, Indices]:
    """A table of the least price in each cell, and of the position that has it (or -1)."""
    cost = least(cell, price, int(np.prod(shape)))
    position, best = np.full(len(cost), -1), np.flatnonzero(price == cost[cell])
    position[cell[best]] = best
    return cost.reshape(shape), position.reshape(shape)


def limited(form: TwoStage, served: Customers) -> Mask:
    """The columns whose own bound keeps them from serving a whole customer."""
    return exceeds(served.amount, form.program.upper)


def rows_with(form: TwoStage, columns: Mask) -> Mask:
    return mentions(form.program.matrix, columns)
