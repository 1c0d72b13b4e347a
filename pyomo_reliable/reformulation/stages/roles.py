"""Rule 2: what is decided beforehand, and which rows still count a site that is down.

A variable that is tied only to the design belongs to it if a failure would lower its cost. All
others operate. A row with an operating variable sees down sites at zero, unless it counts costs.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays.bounds import exceeds
from ...arrays.groups import SEVERAL, common, greatest, least, marked, with_data
from ...arrays.presolve import block_labels
from ...arrays.program import Program, mentions
from ...arrays.tolerances import SAME
from ...arrays.types import Indices, Mask
from .whole import Limits, Whole


@dataclass(frozen=True)
class Roles:
    """Of the columns and rows that are left once the names are written out."""

    design: Mask
    """The columns that are decided beforehand, declared or not."""
    in_full: Mask
    """The rows in which a down site still counts."""
    refunded: Mask
    """The operating columns that open sites make dearer, so that a failure saves on them."""
    doubtful_rows: Mask
    """Those that may or may not be budgets."""


class _Pressure(Limits):
    """What keeps each unknown column from the bound that its price pushes it to."""

    def __init__(self, whole: Whole, program: Program, unknown: Mask) -> None:
        super().__init__(program)
        column, self.price = self.column, program.cost[self.column]
        self.unknown, self.site = unknown[column], whole.site_of[column]
        self.holds = self.unknown & np.where(self.price < 0, self.uses, self.makes)
        cheapest = np.where(program.cost < 0, program.upper, program.lower)[column]
        resting = np.where(self.holds, cheapest, np.clip(0, program.lower, program.upper)[column])
        used = self.by_row(self.factor * np.where(self.unknown, resting, 0.0))
        self.pushes = (self.site >= 0) & self.uses
        most = self.by_row(self.factor * np.where(self.pushes, whole.high[column], 0.0))
        self.asks = exceeds(used, self.limit)
        """The limits that break when nothing is open, and every column is at its cheapest."""
        self.bites = self.rows_of(self.pushes) & exceeds(used + most, self.limit)
        """Those that break when sites open."""
        self.eases = (self.site >= 0) & self.makes
        self.has_peers = self.unknown & (
            np.where(self.uses, *(self.by_row(self.unknown & s)[self.row] for s in self._sides)) > 1
        )

    @property
    def _sides(self) -> tuple[Mask, Mask]:
        return self.uses, self.makes


def assign(whole: Whole, program: Program, unknown: Mask) -> Roles:
    """`program` has its names written out, and `unknown` marks the columns that are left."""
    limits = _Pressure(whole, program, unknown)
    forced = limits.columns_of(limits.holds & limits.bites[limits.row])
    design = whole.declared
    if forced.any():
        design = design | _tied_to_the_design(whole, program, limits)
    served = limits.holds & limits.demands(whole)[limits.row] & ~limits.bites[limits.row]
    served &= limits.has_peers | ~limits.rows_of(limits.site >= 0)[limits.row]
    has_company = (limits.by_row(limits.unknown) > 1)[limits.row]
    served |= (limits.holds | has_company) & whole.penalised[limits.source][limits.row]
    charged = forced & ~design & (program.cost != 0) & ~limits.columns_of(served) & ~whole.pinned
    accounts, refunded = _accounts(whole, limits, charged)
    operating = mentions(program.matrix, unknown & ~design) | whole.penalised
    budgets, doubtful = _budgets(whole, program, limits, unknown & ~design)
    listed, of_accounts = (
        whole.declared_rows | whole.pinned_rows,
        mentions(program.matrix, accounts),
    )
    in_full = whole.declared_rows | ((of_accounts | (budgets & operating)) & ~listed)
    refunded &= ~limits.columns_of(limits.holds & (listed | in_full)[limits.source][limits.row])
    return Roles(design, in_full, refunded, doubtful & operating & ~listed & ~of_accounts)


def _tied_to_the_design(whole: Whole, program: Program, limits: _Pressure) -> Mask:
    """Columns that hold each other up stand or fall as a group: a region's fee, and a country's."""
    row, holds, sites = limits.row, limits.holds, int(whole.site_of.max()) + 1
    ties = limits.rows_of(holds) | limits.gated(whole)
    count, of_row, group = block_labels(with_data(limits.matrix, limits.unknown & ties[row]))

    def groups_with(rows: Mask) -> Mask:
        return marked(of_row[rows], count)

    pair = of_row[row] * sites + limits.site
    forcing = limits.pushes & limits.bites[row]
    hurt = limits.eases & ~np.isin(pair, pair[forcing])
    listed = (whole.penalised | whole.pinned_rows)[limits.source]
    # Where there is a choice of how to meet a row, flows and assignments make it afresh.
    choice, priced = limits.by_row(holds) > 1, marked(group[program.cost != 0], count)
    flows = groups_with(choice & limits.rows_of(holds & ~program.integer[limits.column])) & priced
    flows |= groups_with(choice & limits.asks) & groups_with(limits.gated(whole))
    flows |= groups_with(_pairs_of_sites(limits)) & priced
    operates = groups_with(limits.rows_of(hurt) | listed) | marked(group[whole.pinned], count)
    inferred = groups_with(limits.rows_of(forcing)) & ~operates & ~flows
    return inferred[group] & limits.columns_of(limits.unknown)


def _pairs_of_sites(limits: _Pressure) -> Mask:
    """`both >= x[j] + x[k] - 1` may price traffic between two sites, which stops with either."""
    terms = np.diff(limits.matrix.indptr)
    unit = ~limits.rows_of(np.abs(limits.factor) != limits.limit[limits.row])
    return unit & (terms == 3) & (limits.by_row(limits.pushes) == 2)


def _accounts(whole: Whole, limits: _Pressure, charged: Mask) -> tuple[Mask, Mask]:
    """Of the columns that open sites make dearer: those that only add up costs, and those in doubt.

    An account would be a name but for a bound, or a big-M: `cost >= fixed + haul - M * (1 - open)`.
    """
    row, holds, gated = limits.row, limits.holds, limits.gated(whole)[limits.row]
    site = common(row[limits.site >= 0], limits.site[limits.site >= 0], len(limits.limit))
    sums = (limits.by_row(limits.unknown & (limits.price != 0)) == 1) & (site == SEVERAL)
    charged = charged & ~limits.columns_of(limits.has_peers & (holds | gated) & ~sums[row])
    with_terms = holds & (limits.by_row(limits.unknown) > 1)[row]
    has_room = limits.columns_of(limits.unknown & ~holds & gated)[limits.column]
    in_proportion = has_room & (limits.limit <= 0)[row] & (site >= 0)[row]
    terms_are_priced = limits.by_row(limits.unknown & (limits.price != 0)) > 1
    other = with_terms & ((~limits.bites | terms_are_priced)[row] | in_proportion)
    accounts = charged & ~limits.columns_of(other | (holds & _pairs_of_sites(limits)[row]))
    return accounts, charged & ~accounts


def _budgets(
    whole: Whole, program: Program, limits: _Pressure, operating: Mask
) -> tuple[Mask, Mask]:
    """The rows that limit the objective's own costs, and those that may limit some other cost."""
    row, height, at_site = limits.row, len(limits.limit), limits.site >= 0
    rate, size = limits.price / limits.factor, np.abs(limits.factor)

    def as_priced(entries: Mask) -> tuple[Mask, Mask]:
        """Whether these terms are the objective's at one rate, and if that is no coincidence."""
        low, high = (pick(row[entries], rate[entries], height) for pick in (least, greatest))
        small, large = (pick(row[entries], size[entries], height) for pick in (least, greatest))
        alike = (low > 0) & (high <= low * (1 + SAME)) & limits.rows_of(entries)
        return alike, alike & ((large > small) | (low == 1))

    spends = limits.rows_of(limits.pushes) & ~(program.equality & ~whole.penalised)[limits.source]
    # `spot <= 5 * sum(1 - open)` and closest-assignment rows give room to whoever is not running.
    spends &= ~np.isclose(limits.limit, limits.by_row(limits.factor * at_site), SAME, 0)
    several = common(row[at_site], limits.site[at_site], height) == SEVERAL
    flows = operating[limits.column]
    proven = spends & as_priced(at_site | flows)[0] & (several | limits.rows_of(flows))
    likely = spends & several & (as_priced(at_site)[1] | as_priced(flows)[1])
    shaped = spends & several & (limits.limit > 0) & ~limits.rows_of(limits.eases | limits.holds)

    def rows(chosen: Mask) -> Mask:
        return marked(limits.source[chosen], len(whole.penalised))

    proven |= likely & as_priced(flows)[1] & ~limits.rows_of(at_site & (limits.price != 0))
    return rows(proven | likely), rows((likely | shaped) & ~proven)


def housed(whole: Whole, program: Program, side_rows: Mask, linked: Mask) -> Indices:
    """The site of each column, given that stock in `first_stage` is lost with its site.

    That is so only at a site with no other effect on operation, whose failure would mean nothing.
    """
    site_of = whole.site_of.copy()
    idle = ~marked(site_of[linked], int(site_of.max()) + 2)[:-1]
    if not idle.any():
        return site_of
    limits = Limits(program)
    while True:
        site = common(
            limits.row[limits.makes], site_of[limits.column[limits.makes]], len(limits.limit)
        )
        rooms = side_rows[limits.source] & (limits.limit == 0) & (site >= 0) & idle[site.clip(0)]
        inside = limits.uses & rooms[limits.row] & (whole.declared & (site_of < 0))[limits.column]
        if not inside.any():
            return site_of
        site_of[limits.column[inside]] = site[limits.row[inside]]
