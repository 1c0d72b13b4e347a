"""Rule 3: the operating variables that may well have been bought beforehand.

Stock, capacity, equipment and licences serve no demand, cost money or use up a budget, and only
permit other variables. `stock <= 80 * open` and `inbound <= 80 * open` have the same coefficients.
"""

from __future__ import annotations

import numpy as np

from ...arrays.groups import common, greatest, least, marked, with_data
from ...arrays.presolve import block_labels
from ...arrays.program import Program
from ...arrays.types import Indices, Mask
from .whole import Limits, Whole


def may_be_bought(whole: Whole, program: Program, operating: Mask) -> Mask:
    """`program` has its names written out."""
    model = _Operation(whole, program, operating)
    found = model.columns_of(model.permits) & ~whole.pinned
    if not found.any():
        return found
    return model.costly(found & ~model.inbound_flows() & ~model.longest_trips())


class _Operation(Limits):
    def __init__(self, whole: Whole, program: Program, operating: Mask) -> None:
        super().__init__(program)
        self.whole, self.program = whole, program
        row, column, integer = self.row, self.column, program.integer[self.column]
        self.runs, real = operating[column], ~self.needless(program, whole)
        self.supplies, self.needs = self.runs & self.makes, self.runs & self.uses

        # A choice among a site's sizes is no demand, though it reads `small + large == 1`.
        sizes = self.supplies & integer & (self.by_row(self.supplies & integer) > 1)[row]
        sizes &= self.rows_of(self.needs)[row] & program.binary[column]
        options = self.columns_of(sizes) | whole.indicator
        self.asks = self.demands(whole) & ~self.rows_of(self.runs & options[column])
        gains = operating & (program.cost < 0) & ~options
        serves = self.columns_of(self.supplies & self.asks[row]) | gains
        balances = program.equality[self.source] & ~np.isin(self.source, self.source[~real])
        joined = with_data(self.matrix, self.runs & balances[row] & ~options[column])
        count, _, network = block_labels(joined)
        self.flows = marked(network[serves], count)[network] & operating
        """The columns that serve a demand, or that balance rows join to one that does."""

        # A continuous variable that a site or a switch forces up is a cost, and permits nothing.
        switches = self.uses & (~self.runs | (integer & ~self.flows[column]))
        is_cost = self.rows_of(switches)[row] & ~integer
        makes_room = (self.supplies & ~is_cost) | (self.runs & whole.indicator[column])
        self.permits = makes_room & (real & ~self.asks)[row] & ~self.flows[column]
        self.permits &= self.by_row(self.needs)[row] > self.needs

    def inbound_flows(self) -> Mask:
        """`sum(supply[:, j]) >= sum(ship[:, j])`: each shares its one such row with its like."""
        row, column, size, whole = self.row, self.column, np.abs(self.factor), self.whole
        kin = (row.astype(np.int64) * len(whole.family) + whole.family[column])[self.supplies]
        _, group, count = np.unique(kin, return_inverse=True, return_counts=True)
        shares = marked(np.flatnonzero(self.supplies)[count[group] > 1], len(row))
        carried = (
            self.supplies & self.columns_of(self.needs & self.rows_of(self.supplies)[row])[column]
        )
        shares |= self.by_row(carried)[row] > carried
        largest = greatest(row[self.needs], size[self.needs], len(self.limit))[row]
        shares &= self.permits & ~(self.program.integer[column] & (size > largest))
        once, shared = self.by_column(self.permits) == 1, self.columns_of(shares)
        flows = whole.in_family_of((shared & once) | self.flows) & ~self.program.binary
        return flows & ~whole.in_family_of(shared & ~once)

    def longest_trips(self) -> Mask:
        """As in a p-centre: it bounds each customer's own cost, and no site limits it."""
        row, column, width = self.row, self.column, len(self.flows)
        served = self.supplies & self.asks[row]
        customer = common(column[served], row[served], width)[column]
        of_one = common(row[self.needs], customer[self.needs], len(self.limit)) >= 0
        weight = greatest(row[self.needs], self.factor[self.needs], len(of_one))[row] / self.factor
        low, high = (
            f(column[self.permits], weight[self.permits], width) for f in (least, greatest)
        )
        limited = (self.permits & ~of_one[row]) | (self.uses & self.gated(self.whole)[row])
        return (high > low) & ~self.columns_of(limited) & ~self.program.integer

    def costly(self, candidates: Mask) -> Mask:
        """Those that are priced, share a budget, or need something that is costly."""
        row, column, program = self.row, self.column, self.program
        budgets = (self.limit > 0) & (self.by_row(self.uses) > 1)
        budgets &= ~self.rows_of(self.flows[column] | self.supplies)
        # Single sourcing picks one lane for each customer, which is no budget.
        lanes = program.binary & (self.by_column(self.permits * self.by_row(self.uses)[row]) == 1)
        picks = budgets & ~self.rows_of(~lanes[column] | (self.factor != self.limit[row]))
        budgets &= ~picks | (picks.sum() == 1)
        others = self.columns_of(self.runs) & ~self.flows
        capped = (
            np.isfinite(program.upper)
            & ~program.binary
            & ~self.columns_of(self.permits & self.rows_of(self.flows[column])[row])
        )
        costly = others & ((program.cost != 0) | capped | self.columns_of(self.uses & budgets[row]))
        asks_for_more = candidates[column] & (self.uses | self.whole.indicator[column])
        while True:
            paid = self.rows_of(self.makes & costly[column])
            if not (more := self.columns_of(asks_for_more & paid[row]) & ~costly).any():
                return candidates & costly
            costly |= more


def sites_of(whole: Whole, columns: Mask) -> Indices:
    """The one site that each of these columns stands at, or a negative number."""
    limits, site_of = Limits(whole.program), whole.site_of.copy()
    row, column, height = limits.row, limits.column, len(limits.limit)
    local = ~limits.demands(whole) | limits.rows_of(whole.indicator[column])
    while True:  # outwards from the sites, through the rows that have only one site's columns
        known = site_of[column] != -1
        of_row = common(row[known], site_of[column[known]], height)
        reached = ~known & whole.free[column] & (local & (of_row >= 0))[row]
        if not reached.any() or (site_of[columns] != -1).all():
            return site_of
        found = common(column[reached], of_row[row[reached]], len(site_of))
        site_of = np.where(site_of == -1, found, site_of)
