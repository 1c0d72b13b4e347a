"""Rule 1: a variable that only names an expression is written out before anything is staged.

`capacity == 10 * build` is a name, and so is a priced `rent >= 9 * build`. Once they are written
out, a price has landed on the open variable, and a limit has that variable in it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...arrays.bounds import exceeds, implied_bounds, others_range
from ...arrays.groups import common, entry_rows, greatest, least, marked, total
from ...arrays.presolve import forced_to_zero
from ...arrays.program import Program, mentions
from ...arrays.substitution import Definitions, independent
from ...arrays.tolerances import SAME
from ...arrays.types import Floats, Indices, Mask
from .whole import Limits, Whole, without

_DEEPEST = 50  # free totals of totals whose sign is followed


@dataclass(frozen=True)
class Names:
    program: Program
    """With every name written out, and no constant column. The defining rows are empty."""
    columns: Mask
    rows: Mask
    """Those that define the names."""
    limited: Mask
    """The names of a cost whose own bound or integrality may bind. They pass their price on."""
    doubtful: Mask
    """The columns that could be a name for a loss, or a loss that failures cause."""


def write_out(whole: Whole, definable: Mask, losses: bool = True) -> Names:
    """Only `definable` rows can define. Without `losses`, nothing that a failure hurts is one."""
    flags = _settled_flags(whole, definable)
    program, unknown = without(whole.program, whole.fixed & ~flags), whole.free | flags
    columns, rows, doubtful = np.zeros_like(flags), np.zeros_like(definable), np.zeros_like(flags)
    limited = np.zeros_like(flags)
    while True:
        found = _Candidates(whole, program, unknown & ~columns, definable & ~rows, losses)
        entries = found.plainest()
        if len(entries) == 0:
            return Names(program, columns, rows, limited, doubtful | found.doubtful)
        row, column = independent(program.matrix, entries)
        doubtful[column] = found.doubtful[column]
        limited[column] = marked(found.column[entries[~found.is_exact[entries]]], len(flags))[
            column
        ]
        columns[column], rows[row] = True, True
        program = Definitions.of(program, row, column).substituted(program)


class _Candidates:
    """Each array has a value for each stored entry: could its row define its column?"""

    def __init__(
        self, whole: Whole, program: Program, unknown: Mask, definable: Mask, losses: bool
    ) -> None:
        self.whole, self.program, self.unknown, self.losses = whole, program, unknown, losses
        matrix = program.matrix
        self.row, self.column, self.factor = entry_rows(matrix), matrix.indices, matrix.data
        self.price, self.site = program.cost[self.column], whole.site_of[self.column]
        one_sided = np.isinf(program.row_lower) != np.isinf(program.row_upper)
        self.level = program.level
        self.equality, self.is_unknown = program.equality[self.row], unknown[self.column]
        self.open = self.is_unknown & ~whole.pinned[self.column]
        self.open &= (definable & (program.equality | one_sided))[self.row]
        self.holds = np.where(self.price > 0, program.resists(-1), program.resists(1))
        self.is_exact = self.open
        self.is_whole, self.doubtful = self._stays_whole(), np.zeros_like(unknown)

    def in_row(self, entries: Mask) -> Floats:
        """How many of these entries each entry's row has."""
        return total(self.row, entries, len(self.level))[self.row]

    def in_column(self, entries: Mask) -> Floats:
        return total(self.column, entries, len(self.unknown))[self.column]

    def plainest(self) -> Indices:
        """Equalities go first, since an inequality is judged by the price that they pass on."""
        whole, program, row = self.whole, self.program, self.row
        sites = self.in_row(self.site >= 0) > 0
        alone = self.in_row(self.is_unknown) == 1
        gate = (self.site >= 0) & ~program.resists(1)
        gated = (self.in_row(gate) > 0) & program.resists(1)
        # A flow that meets a constant or a contract is no name, if a site can stop it.
        settled = alone & ~sites & ((self.level != 0) | (np.diff(program.matrix.indptr) > 1))[row]
        stoppable = self.in_column(gated & (self.in_row(self.site >= 0) == 1)) > 0
        tight = (self.price != 0) & self.holds & (self.in_column(self.holds) == 1)
        tight &= self.in_column(~self.holds & (gated | whole.penalised[row])) == 0
        only = tight & ~self.equality & (self.in_column(self.is_unknown) == 1)
        usable = self.open & (((self.equality | tight) & self.is_whole) | only)
        usable &= ~self._in_a_demand(self.in_column(gated) > 0)
        if not usable.any():
            return np.flatnonzero(usable)
        fits, exactly = self._within_bounds(whole.low, whole.high)
        unpriced = self.in_row(self.is_unknown & (self.price == 0)) > 0
        if (retried := usable & ~fits & unpriced & (self.price != 0)).any():
            fits, exactly = np.where(
                retried, self._within_bounds(*self._ranges_of_terms()), (fits, exactly)
            )
        self.is_exact = self.is_whole & exactly
        usable &= fits | (alone & self.equality)  # its bounds are then side constraints
        usable &= self._despite_a_loss(usable, fits, exactly) & ~(settled & stoppable)
        usable &= sites | ~self._is_stock(usable & ~sites & ~alone, self.in_column(gated) > 0)
        for kind in (self.equality & ~settled, ~self.equality, settled):
            if len(entries := np.flatnonzero(usable & kind)):
                break
        # Random ties halve a long chain in each round. The priced and least used is the name.
        ties = np.random.default_rng(0).random(len(entries))
        uses, stops = (
            self.in_column(self.is_unknown)[entries],
            self._stopped_by(self.column[entries]),
        )
        return entries[np.lexsort((ties, uses, self.price[entries] == 0, -stops, ~alone[entries]))]

    def _in_a_demand(self, gated: Mask) -> Mask:
        """`ship + lost == demand` is a choice, even where all of `ship` could never exceed it."""
        flow = (
            self.is_unknown
            & (self.program.lower[self.column] >= 0)
            & ~self.whole.indicator[self.column]
        )
        flow &= self.factor * self.level[self.row] > 0
        real = flow & ((self.price != 0) | gated)
        return flow & self.program.asking[self.row] & (self.in_row(real) > real)

    def _stopped_by(self, columns: Indices) -> Floats:
        """Of a Disjunction's options, the one that stops most is the name for "no other"."""
        whole, program, stops = self.whole, self.program, np.zeros(len(columns))
        options = whole.indicator & self.unknown
        if not options.any():
            return stops
        for family in np.unique(whole.family[columns[options[columns]]]):
            chosen = 1.0 * (options & (whole.family == family))
            fixed = replace(program, lower=np.where(options, chosen, program.lower))
            stops[chosen[columns] > 0] = forced_to_zero(without(fixed, options)).sum()
        return stops

    def _peers(self, among: Mask) -> Mask:
        """The entries whose row has another of these entries with the same sign."""
        rising = self.factor > 0
        return np.where(rising, *(self.in_row(among & side) for side in (rising, ~rising))) > among

    def _stays_whole(self) -> Mask:
        integer = self.program.integer[self.column]
        if not (integer & self.open).any():
            return ~integer
        step = least(self.row, np.abs(self.factor), len(self.level))[self.row]
        counts = np.array([self.factor, np.nan_to_num(self.level)[self.row]]) / step
        uneven = ~integer | (np.abs(counts - np.round(counts)) > SAME).any(axis=0)
        return ~integer | ((self.in_row(uneven) == 0) & ~exceeds(np.abs(self.factor), step))

    def _ranges_of_terms(self) -> tuple[Floats, Floats]:
        """By rows that define no priced column, so that no bound ends up proving itself."""
        program, low, high = self.program, self.whole.low, self.whole.high
        others = ~marked(
            self.row[self.holds & self.is_unknown & (self.price != 0)], len(self.level)
        )
        rest = program.in_rows(others & ~self.whole.penalised)
        lower, upper = implied_bounds(replace(rest, lower=low, upper=high), _DEEPEST)
        return np.where(np.isinf(low), lower, low), np.where(np.isinf(high), upper, high)

    def _within_bounds(self, low: Floats, high: Floats) -> tuple[Mask, Mask]:
        """Where the column's bounds at most limit what a total may cost; and add nothing at all."""
        lower, upper = self.program.lower[self.column], self.program.upper[self.column]
        with np.errstate(invalid="ignore"):
            ends = (
                self.level[self.row] - others_range(self.program.matrix, low, high)
            ) / self.factor
            noise = SAME * np.abs(self.level[self.row] / self.factor)
            above, below = ends.min(axis=0) + noise >= lower, ~exceeds(ends.max(axis=0), upper)
        total_only = ~self._peers(self.is_unknown & (lower >= 0))
        gain = (self.price < 0) & below & (self.in_row(self.site >= 0) == 0)
        gain &= ~self._peers(self.is_unknown & (lower >= 0) & (self.price != 0))
        return (above & below) | (total_only & (self.price > 0) & above) | gain, above & below

    def _despite_a_loss(self, usable: Mask, fits: Mask, exactly: Mask) -> Mask:
        """Whether a priced column that sites only make cheaper is a name all the same.

        `closed == 1 - open` is one. `uncovered >= 1 - sum(open)` and `sales <= 9 * open` are not.
        """
        at_site, height, way = self.site >= 0, len(self.level), self.price * self.factor
        with_it = [self.in_row(at_site & (sign * self.factor > 0)) > 0 for sign in (1, -1)]
        eased, raised = np.where(way > 0, *with_it), np.where(way < 0, *with_it)
        priced = self.is_unknown & (way != 0) & self.holds
        loss, alone = priced & eased & ~raised, self.in_row(self.is_unknown) == 1
        if not (usable & loss).any():
            return ~loss
        level, of_sites = self.level[self.row], self.factor * at_site
        one_site = common(self.row[at_site], self.site[at_site], height)[self.row] >= 0
        largest = greatest(self.row, np.abs(of_sites), height)[self.row]
        complement = np.isclose(level, total(self.row, of_sites, height)[self.row])
        complement &= self.is_whole  # a flag for "not all are up" counts nothing
        complement |= one_site & np.isclose(np.abs(level), largest)
        named = complement | (fits & self.equality & (level == 0))
        named = np.where(
            alone, named, ~self._peers(self.is_unknown) | (np.abs(self.price) == 1) & exactly
        )

        def siblings(entries: Mask) -> Mask:
            return self.whole.in_family_of(marked(self.column[entries], len(self.unknown)))

        # A town with one site in reach is covered as its siblings are, and one subsidy is a rent.
        covers = alone & ~complement & ~self.equality & self.program.binary[self.column]
        operates = siblings(loss & (covers | (~fits & ~one_site)))[self.column] | (not self.losses)
        designed = siblings(usable & priced & raised)[self.column]
        clear = operates | designed | np.where(alone, self.equality & complement, named)
        self.doubtful = marked(self.column[usable & loss & fits & ~clear], len(self.unknown))
        self.doubtful &= ~self.whole.in_family_of(self.whole.pinned)
        return ~loss | (~operates & (named | (designed & alone)))

    def _is_stock(self, entries: Mask, gated: Mask) -> Mask:
        """`sent <= stock` may be bought beforehand, so it stays, unless it counts money."""
        if not entries.any():
            return entries
        limits = Limits(self.program)
        loose = marked(limits.source[limits.needless(self.program, self.whole)], len(self.level))
        demands = limits.demands(self.whole)
        serves = limits.columns_of(limits.makes & demands[limits.row]) & (self.program.lower >= 0)
        entries = entries & ~marked(limits.source[demands], len(loose))[self.row]
        serves &= limits.columns_of(
            limits.makes
            & (
                self.whole.penalised[limits.source]
                | (limits.by_row(limits.makes & self.unknown[limits.column]) > 1)
            )[limits.row]
        )
        unpriced, size = self.is_unknown & (self.price == 0), np.abs(self.factor)
        sizes = [pick(self.row[unpriced], size[unpriced], len(loose)) for pick in (least, greatest)]
        uneven = greatest(self.row, size, len(loose)) > least(self.row, size, len(loose))
        money = (np.abs(self.price) == 1) & (uneven[self.row] | (self.in_row(unpriced) > 0))
        money = (money | (sizes[1] > sizes[0])[self.row]) & self.is_whole
        money |= ~self.equality & (self.in_row(unpriced & ~serves[self.column]) > 0)
        return entries & (loose[self.row] | ~self.equality) & (gated | ~money) & (self.price > 0)


def _settled_flags(whole: Whole, definable: Mask) -> Mask:
    """A "shut" flag that the author has fixed or listed in `first_stage` is still a name."""
    program, matrix = whole.program, whole.program.matrix
    settled = program.binary & (whole.site_of < 0) & ~whole.free
    if not settled.any():
        return settled
    rows, columns, (height, width) = entry_rows(matrix), matrix.indices, matrix.shape
    site = whole.site_of[columns]
    adds_to_one = program.equality & definable & (total(rows, site < 0, height) == 1)
    adds_to_one &= common(rows[site >= 0], site[site >= 0], height) >= 0
    adds_to_one &= ~marked(rows[matrix.data != program.row_lower[rows]], height)
    # A contract that is signed in place of a site only makes room, and stays as it was signed.
    restricts = marked(columns[mentions(matrix, whole.free)[rows] & program.resists(1)], width)
    return settled & marked(columns[adds_to_one[rows]], width) & (restricts | whole.indicator)
