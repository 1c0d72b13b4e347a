"""A long table of pairs: two columns of identifiers and one of numbers, among any others."""

from __future__ import annotations

import unicodedata

import numpy as np

from ..errors import InputWarning, some, warn
from ..models.inputs import check_size
from .body import Body, is_text
from .cells import as_label
from .columns import names_something
from .doubts import doubt
from .headers import length_in, parsed, simplified
from .numbers import is_number
from .pairs import OPPOSITE, Hints, Matrix, side_of
from .sheet import Row, Sheet

_VALUES = {  # in order of preference
    "cost": (
        "cost unitcost costperunit rate price",
        "distance dist miles mile km",
        "time minute hour",
        "value",
    ),
    "flow": ("flow", "volume demand quantity trips passengers", "value"),
}
_WIDEST = 50  # columns that are looked at
_NOT_A_LANES = {"fixed", "setup", "penalty", "id", "name", "code", "center", "centre"}


def _ranks(title: str, quantity: str) -> tuple[int, int] | None:
    """How likely a header is to hold the quantity; less is likelier. A whole match beats a word."""
    header = parsed(title)
    for tier, words in enumerate(_VALUES[quantity]):
        if simplified(title) in words.split():
            return tier, 0
        if header.all_words & set(words.split()) and not header.all_words & _NOT_A_LANES:
            return tier, 1
    return None


def identifying_columns(first: Row, rows: list[Row], hints: Hints) -> tuple[int, int] | None:
    """The two, if this is a long table. `rows` may be only some of them."""
    titles = list(map(as_label, first.cells))
    if len(titles) < 3:
        return None
    sides = [side_of(title) for title in titles[:_WIDEST]]
    for side in ("customers", "origins"):
        if side in sides and OPPOSITE[side] in sides and not hints.knows(titles[1:]):
            return sides.index(side), sides.index(OPPOSITE[side])

    def labels(n: int) -> list[str]:
        return list(dict.fromkeys(as_label(row.at(n)) for row in rows))

    valued = [
        n
        for n, title in enumerate(titles[:_WIDEST])
        if _ranks(title, "cost") or _ranks(title, "flow")
    ]
    others = [n for n in range(len(sides)) if n not in valued]
    headed = [n for n in others if sides[n]]
    if sum(hints.knows([title]) for title in titles[1:]) >= max(len(titles) - 2, 1):
        # A wide table, or else a long one with no header.
        bare = len(titles) == 3 and hints.knows(titles[:2]) and is_number(first.at(2))
        bare = bare and hints.knows(labels(0) + labels(1)) and is_text(first.at(1))
        return (0, 1) if bare else None
    known = [n for n in others if hints.knows(labels(n))]
    texts = [n for n in others if all(is_text(row.at(n)) for row in rows)]
    repeats = [n for n in texts if len(labels(n)) < len(rows)]
    # Identifiers may be numbers. They still repeat, in pairs that do not.
    keys = [n for n in others if n in texts or sides[n] or names_something(titles[n])]
    is_grid = len(labels(0)) < len({(row.at(0), row.at(1)) for row in rows}) == len(rows)
    grid = [0, 1] * (is_grid and bool({0, 1} & {*keys}) and all(map(is_text, first.cells)))
    for found in (headed, known, repeats, others * (len(titles) == 3 and valued == [2]), grid):
        if len(found) == 2 or (len(found) > 2 and found is known):
            return found[0], found[1]
    return None


def read_long(
    sheet: Sheet, first: Row, rows: list[Row], ids: tuple[int, int], hints: Hints
) -> Matrix:
    titles = list(map(as_label, first.cells))
    if hints.knows([titles[n] for n in ids]):
        rows, titles = [first, *rows], [str(n) for n in range(1, len(titles) + 1)]
    positions, notes = _value_columns(sheet, first, titles, rows, ids, hints)
    position, header = positions[0], parsed(titles[positions[0]])
    body = Body(sheet, rows, len(titles))
    ((down, row), (along, column)), amounts = body.read(
        ids, positions, [titles[n] for n in positions]
    )
    amounts, per_length = header.scale * amounts.prod(axis=1), header.per_length
    if len(positions) > 1:
        amounts *= length_in(parsed(titles[positions[1]]).length or per_length, per_length)
    if np.isnan(amounts).all():
        raise sheet.error(None, titles[position], "there is no number. Fill it in, or use --value.")
    for n, labels, code in ((ids[0], down, row), (ids[1], along, column)):
        if "" in labels:
            number = int(body.row_numbers[np.argmax(code == labels.index(""))])
            raise sheet.error(number, titles[n], "the cell is empty. Fill it in.")
        _notice_two_spellings(sheet, titles[n], labels)
    check_size(len(down), len(along))

    values, entry = np.full((len(down), len(along)), np.nan), np.arange(len(row))
    values[row[::-1], column[::-1]] = entry[::-1]  # for now, the first entry of each pair
    for n in np.flatnonzero(values[row, column] != entry)[:1]:
        pair, earlier = (
            (down[row[n]], along[column[n]]),
            body.row_numbers[int(values[row[n], column[n]])],
        )
        fault = f"the pair {pair} is a duplicate of row {earlier}. Keep one."
        raise sheet.error(int(body.row_numbers[n]), titles[ids[1]], fault)
    values[row, column] = amounts
    side = side_of(titles[ids[0]]) or OPPOSITE.get(side_of(titles[ids[1]]) or "")
    places = f"in column {titles[ids[0]]!r}", f"in column {titles[ids[1]]!r}"
    return Matrix(
        sheet.path,
        values,
        down,
        along,
        side,
        places,
        notes=notes,
        per_length=per_length if len(positions) == 1 else None,
    )


def _value_columns(
    sheet: Sheet, first: Row, titles: list[str], rows: list[Row], ids: tuple[int, int], hints: Hints
) -> tuple[list[int], list[str]]:
    """The one that holds the numbers; or a rate, and the distance that it applies to."""
    others = [n for n in range(len(titles)) if n not in ids]
    numeric = [n for n in others if any(is_number(row.at(n)) for row in rows)]
    ranks = {
        n: rank
        for n in others
        if (rank := _ranks(titles[n], hints.quantity)) and (n in numeric or not rank[1])
    }
    lengths = [n for n, rank in ranks.items() if rank[0] == 1 and hints.quantity == "cost"]
    # A cost that is worked out already beats a rate.
    order = {n: (rank[0], bool(parsed(titles[n]).per_length), rank[1]) for n, rank in ranks.items()}
    found = [n for n in order if order[n] == min(order.values())] or numeric or others
    if hints.value:
        exact = [n for n in others if titles[n] == hints.value]
        found = exact or [n for n in others if simplified(titles[n]) == simplified(hints.value)]
    if len(found) != 1:
        listed = some(repr(titles[n]) for n in found or others)
        fault = f"which of {listed} holds the {hints.quantity}? Name it with --value HEADER."
        raise sheet.error(first.number, None, fault)
    if parsed(titles[found[0]]).per_length:
        found += [n for n in lengths if n not in found][:1]
    elif simplified(titles[found[0]]) == "rate" and lengths and not hints.value:
        title = titles[found[0]]
        doubt(
            f"{sheet.path}: {title!r} is taken for the cost of a unit, and {titles[lengths[0]]!r} "
            "is not used. "
            f"If it is per mile or per km, say so in its header; if not, pass --value {title!r}."
        )
    unused = some(repr(titles[n]) for n in others if n not in found)
    used = " times ".join(repr(titles[n]) for n in found)
    note = f"{sheet.path}: used the column {used}" + f", and left out {unused}" * bool(unused)
    return found, [note + "."] if unused or len(found) > 1 else []


def _notice_two_spellings(sheet: Sheet, title: str, labels: list[str]) -> None:
    spellings: dict[str, str] = {}
    for label in labels:
        bare = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        if (other := spellings.setdefault(bare, label)) != label:
            warn(
                f"{sheet.path}, column {title!r}: {other!r} and {label!r} are read as two "
                "identifiers. If they are one, spell them alike.",
                InputWarning,
            )
