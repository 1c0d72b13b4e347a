"""A wide table of pairs, whose first row and first column may be labels or may be data."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ..errors import InputWarning, some, warn
from ..models.inputs import check_size
from .body import Body, forbids, is_text
from .cells import Cell, as_label, cleaned
from .columns import SYNONYMS
from .headers import simplified
from .numbers import is_number
from .pairs import Hints, Matrix, side_of_corner
from .sheet import Row, Sheet
from .table import distinct_labels, is_total

LABELS = {"both": (True, True), "top": (True, False), "side": (False, True), "none": (False, False)}
"""Whether there is a header, and whether the rows have labels."""


def read_wide(sheet: Sheet, first: Row, rows: list[Row], hints: Hints) -> Matrix:
    if all(len(row.cells) == len(first.cells) + 1 for row in rows) and sheet.delimiter:
        first = Row(first.number, ["", *first.cells])  # as R writes it, with no corner
    has_header, has_labels = LABELS[hints.labels or _labels(sheet, first, rows, hints)]
    width = len(first.cells) if has_header else max(len(row.cells) for row in [first, *rows])
    body = Body(sheet, rows if has_header else [first, *rows], width)
    positions, notes = list(range(has_labels, width)), []
    columns = [str(n) for n in range(1, len(positions) + 1)]
    if has_header:
        columns = distinct_labels(sheet, [(first.at(n), first.number, n + 1) for n in positions])
        if len(columns) > 1 and is_total(columns[-1]):
            warn(
                f"{sheet.path}, column {columns.pop()!r}: left out, as it is a total.", InputWarning
            )
        kept = dict(zip(columns, positions, strict=False))
        if remarks := [
            t for t, n in kept.items() if _is_remarks(body, n, rows) and not hints.knows([t])
        ]:
            notes.append(f"{sheet.path}: left out the text in {some(map(repr, remarks))}.")
        columns = [title for title in kept if title not in remarks]
        positions = [kept[title] for title in columns]
    if not columns:
        raise sheet.error(first.number, None, "no column holds numbers. Add the costs.")
    labels = [str(n) for n in range(1, len(body.row_numbers) + 1)]
    check_size(len(labels), len(columns))
    sides, values = body.read([0] * has_labels, positions, columns)
    for names, code in sides:
        cells = zip((names[n] for n in code), body.row_numbers.tolist(), strict=True)
        labels = distinct_labels(sheet, [(cell, number, 1) for cell, number in cells])
    if lacking := ["header"] * (not has_header) + ["row labels"] * (not has_labels):
        notes.append(f"{sheet.path}: read as having no {' and no '.join(lacking)}.")
    elif is_number(first.at(0)):
        notes.append(f"{sheet.path}: the first row and the first column are read as labels.")
    side = side_of_corner(as_label(first.at(0))) if has_header and has_labels else None
    unlabelled = (not has_labels, not has_header)
    return Matrix(sheet.path, values, labels, columns, side, unlabelled=unlabelled, notes=notes)


def _is_remarks(body: Body, position: int, some_rows: list[Row]) -> bool:
    if any(is_number(row.at(position)) for row in some_rows):
        return False
    cells = list(map(cleaned, set(body.column(position))))
    return not any(map(is_number, cells)) and any(map(is_text, cells))


def _labels(sheet: Sheet, first: Row, rows: list[Row], hints: Hints) -> str:
    corner, top, side = first.at(0), first.cells[1:], [row.at(0) for row in rows]
    name = as_label(corner)
    is_title = corner == "" or side_of_corner(name) or simplified(name) in SYNONYMS["id"].split()
    if is_title and not _is_like(name, top) and not hints.knows([name]):
        return "both"
    header, labelled = _are_labels(top, hints), _are_labels(side, hints)
    if not is_text(corner):
        # A number in the corner is data, unless both ways from it are the identifiers.
        plausible = header is not False and labelled is not False
        if any(map(is_text, top)) and any(map(is_text, side)):
            return "both"
        if plausible and (header or labelled) and _reads_as_distances(first, rows):
            header = labelled = None
        elif not (header and labelled):
            header = labelled = False if not (plausible and (header or labelled)) else None
    elif header and labelled is not False and not any(map(is_text, side)):
        labelled = False if hints.knows([name]) or _is_like(name, top) else labelled
    elif labelled and not any(map(is_text, top)):
        header = False if hints.knows([name]) or _is_like(name, side) else header
    if header is None or labelled is None:
        doubt = ["row"] * (header is None) + ["column"] * (labelled is None)
        raise sheet.error(
            first.number,
            None,
            f"the first {' and the first '.join(doubt)} could be labels or costs. Say where the "
            "labels are, with --labels both, top, side or none.",
        )
    return next(word for word, has in LABELS.items() if has == (header, labelled))


def _are_labels(cells: Sequence[Cell], hints: Hints) -> bool | None:
    """None if they could be either."""
    labels = list(map(as_label, cells))
    if len(set(labels)) < len(labels) or any(map(forbids, cells)):
        return 2 * sum(map(is_text, cells)) >= len(cells)
    if 2 * sum(map(is_text, cells)) >= len(cells) or hints.knows(labels):
        return True
    if hints.known or not all(label.isdigit() for label in labels):
        return False
    counts_up = int(labels[0]) <= 1 and np.all(np.diff(list(map(int, labels[:8]))) == 1)
    return True if counts_up and len(labels) > 1 else None


def _is_like(corner: str, others: Sequence[Cell]) -> bool:
    """As S1 is like S2 and S3, or A like B and C."""

    def shape(label: str) -> str:
        return re.sub(r"\d+|\b[A-Z]\b", "#", label)

    return "#" in shape(corner) and all(shape(as_label(cell)) == shape(corner) for cell in others)


def _reads_as_distances(first: Row, rows: list[Row]) -> bool:
    """Whether the whole table, edges and all, is square with zeros down its diagonal."""
    diagonal = [as_label(row.at(n)) for n, row in enumerate([first, *rows][:8])]
    return len(first.cells) >= len(rows) + 1 and all(re.fullmatch(r"0[.,]?0*", d) for d in diagonal)
