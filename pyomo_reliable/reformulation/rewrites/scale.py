"""Count each continuous variable and each row in a unit that suits a solver's tolerances.

Units come from what is asked for, and not from the coefficients, so that a big-M or a loose bound
has no say. Costs get their unit where each LP is loaded, in `arrays/highs.py`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays.bounds import implied_bounds, others_range
from ...arrays.groups import entry_rows, greatest, power_of_two, total, with_data
from ...arrays.program import Program, SecondStage
from ...arrays.two_stage import TwoStage
from ...arrays.types import Floats, Mask
from .step import Step

_SIZE = 64.0  # of a variable or a row that is at its usual value, in its new unit
_ECHELONS = 6


def usual_sizes(form: TwoStage) -> Floats:
    """Of the first stage's columns, then of the operating ones."""
    return _usual_sizes(_as_one_program(form), form.binary)


def _as_one_program(form: TwoStage) -> Program:
    return form.second.joined(replace(form.first, lower=form.low, upper=form.high))


def scale(form: TwoStage) -> Step:
    """Of both stages."""
    (height, width), both = form.first.matrix.shape, _as_one_program(form)
    size = _usual_sizes(both, form.binary)
    operating = np.arange(len(size)) >= width
    whole = both.integer | np.append(form.binary, np.zeros(len(form.unmet), dtype=bool))
    unit = np.where(whole, 1.0, power_of_two(size / _SIZE))
    divisor = _row_divisors(both, size, (operating & ~whole, operating, ~whole))
    second = form.second.scaled(divisor[height:], unit[width:])
    return _step(replace(form, second=second), divisor[:height], unit[:width], unit[width:])


def scale_design(form: TwoStage) -> Step | None:
    """Of the first stage's rows, and of its columns that operation does not see."""
    first = form.first
    if first.integer.all() and (np.abs(first.matrix.data) == 1).all():
        return None
    form = replace(form, first=_without_prohibitive_terms(first, form.low, form.high))
    size = _usual_sizes(form.first, form.binary)
    whole = first.integer | form.binary
    unit = np.where(whole | form.linked, 1.0, power_of_two(size / _SIZE))
    return _step(form, _row_divisors(form.first, size, (~whole,)), unit, np.ones(len(form.unmet)))


def _step(form: TwoStage, divisor: Floats, unit: Floats, operating_unit: Floats) -> Step:
    link = form.second.link
    scaled = replace(
        form,
        first=form.first.scaled(divisor, unit),
        second=SecondStage(form.program, with_data(link, link.data * unit[link.indices])),
        low=form.low / unit,
        high=form.high / unit,
        link_cost=form.link_cost * unit,
        first_unit=form.first_unit * unit,
    )
    return Step(
        scaled,
        "Scaled rows and variables, so that their units do not matter.",
        undo=lambda x, plan: (x * unit, plan * operating_unit),
    )


def _usual_sizes(program: Program, binary: Mask) -> Floats:
    """How large each column may well be: what it is asked for, else what it can reach."""
    matrix, rows, (height, width) = program.matrix, entry_rows(program.matrix), program.matrix.shape
    columns, factor = matrix.indices, np.abs(matrix.data)
    whole = program.integer.copy()
    whole[: len(binary)] |= binary
    reach = np.abs(implied_bounds(program)).max(axis=0)
    asked = np.maximum(np.maximum(program.row_lower, -program.row_upper), 0.0)
    ends = np.abs([program.row_lower, program.row_upper])
    limit = np.where(np.isfinite(ends), ends, 0.0).max(axis=0)

    def to_match(row_size: Floats) -> Floats:
        return greatest(columns, row_size[rows] / factor, width, 0.0)

    size = np.zeros(width)
    for guess in (
        lambda: to_match(asked),
        lambda: np.where(np.isfinite(reach), reach, 0.0),
        lambda: to_match(limit + total(rows, factor * whole[columns], height)),
    ):
        found = guess()
        for _ in range(_ECHELONS):
            unsized = ~whole & (size == 0) & (found > 0) & (reach > 0)
            if not unsized.any():
                break
            size[unsized] = np.minimum(found, reach)[unsized]
            found = to_match(total(rows, factor * size[columns], height))
    return np.where(whole, 1.0, np.where(size > 0, size, _SIZE))


def _row_divisors(program: Program, size: Floats, kinds: tuple[Mask, ...]) -> Floats:
    """By each row's largest term among the first of `kinds` of column that it has."""
    matrix, rows = program.matrix, entry_rows(program.matrix)
    terms, largest = np.abs(matrix.data) * size[matrix.indices], np.zeros(matrix.shape[0])
    for kind in (*kinds, np.ones(len(size), dtype=bool)):
        found = greatest(rows, terms * kind[matrix.indices], len(largest), 0.0)
        largest = np.where(largest > 0, largest, found)
    counts_sites = total(
        rows, (np.abs(matrix.data) != 1) | (size != 1)[matrix.indices], len(largest)
    )
    return np.where(counts_sites == 0, 1.0, power_of_two(largest / _SIZE))


def _without_prohibitive_terms(first: Program, low: Floats, high: Floats) -> Program:
    """A binary that breaks a budget by itself does so with a far smaller coefficient too."""
    matrix, rows = first.matrix, entry_rows(first.matrix)
    least, most = others_range(matrix, low, high)
    with np.errstate(invalid="ignore"):
        room = np.where(
            matrix.data > 0, first.row_upper[rows] - least, most - first.row_lower[rows]
        )
    enough = np.where(first.binary[matrix.indices] & (room > 0), 2 * room, np.inf)
    return replace(first, matrix=with_data(matrix, np.clip(matrix.data, -enough, enough)))
