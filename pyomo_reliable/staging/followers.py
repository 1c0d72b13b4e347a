"""Variables that an equality ties to the design: a "shut" flag, a count, a capacity, a rent.

Such a variable has two values. The design's is the one that is paid for, and that side constraints
see. In a scenario it follows the sites that are up, and operating rows see that one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ..arrays.groups import entry_rows, greatest, least, marked, row_sums, total
from ..arrays.program import Program, mentions
from ..arrays.substitution import Definitions
from ..arrays.types import Floats, Mask
from .whole import Whole


def peeled(
    whole: Whole, program: Program, unknown: Mask, wanted: Callable[[Definitions], Mask]
) -> Iterator[tuple[Definitions, Program]]:
    """Define the `wanted` columns by rows where they are the only unknown, and substitute them.

    That can leave other rows with one unknown, so it repeats. Yields each round's outcome.
    """
    unknown = unknown.copy()
    while True:
        matrix, rows = program.matrix, entry_rows(program.matrix)
        alone = program.equality & ~whole.penalised
        alone &= row_sums(matrix, unknown[matrix.indices]) == 1
        entries = np.flatnonzero(alone[rows] & (unknown & ~whole.pinned)[matrix.indices])
        columns, first = np.unique(matrix.indices[entries], return_index=True)
        if len(columns) == 0:
            return
        chosen = wanted(Definitions.of(program, rows[entries[first]], columns))
        if not chosen.any():
            return
        found = Definitions.of(program, rows[entries[first]][chosen], columns[chosen])
        program = found.substituted(program)
        unknown[found.columns] = False
        yield found, program


def raises_cost(whole: Whole, found: Definitions, price: Floats) -> Mask:
    """Whether some open site makes each of these columns cost more."""
    terms = found.terms
    dearer = terms.data * price[found.columns][entry_rows(terms)] > 0
    return row_sums(terms, dearer & (whole.site_of[terms.indices] >= 0)) > 0


def is_flag(whole: Whole, found: Definitions) -> Mask:
    """Binaries that say something of one site. A priced loss that switches nothing is not one."""
    program, matrix, columns = whole.program, whole.program.matrix, found.columns
    one_site = whole.site_of_rows(program)[found.rows] >= 0
    switching = marked(matrix.indices[~program.equality[entry_rows(matrix)]], len(program.cost))
    of_the_design = (switching | whole.indicator | (program.cost == 0))[columns]
    of_the_design |= raises_cost(whole, found, program.cost)
    return program.binary[columns] & one_site & of_the_design


def settled_complements(whole: Whole) -> Mask:
    """The "shut" flags that the author has fixed or listed in `first_stage`. They still follow."""
    program, matrix = whole.program, whole.program.matrix
    rows, columns, (height, width) = entry_rows(matrix), matrix.indices, matrix.shape
    settled = program.binary & (whole.site_of < 0) & (whole.declared | whole.fixed)
    if not settled.any():
        return settled
    adds_to_one = program.equality & ~whole.penalised & (whole.site_of_rows(program) >= 0)
    adds_to_one &= least(rows, matrix.data, height) == program.row_lower
    adds_to_one &= greatest(rows, matrix.data, height) == program.row_lower
    adds_to_one &= total(rows, whole.site_of[columns] < 0, height) == 1
    # A contract that is signed in place of a site only makes room, and stays as it was signed.
    operating = mentions(matrix, ~whole.declared & ~whole.fixed)
    limit = np.where(matrix.data < 0, program.row_lower[rows], program.row_upper[rows])
    restricts = marked(columns[operating[rows] & np.isfinite(limit)], width)
    return settled & marked(columns[adds_to_one[rows]], width) & (restricts | whole.indicator)
