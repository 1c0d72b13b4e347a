"""What the headers of a table of sites or customers mean."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

from ..errors import ReliableLocationError, some
from .cells import as_label
from .headers import parsed, simplified
from .numbers import is_number
from .sheet import Row, Sheet

SYNONYMS = {
    "id": "id siteid nodeid customerid facilityid locationid identifier index code name sitename "
    "customername cityname site node customer facility location warehouse depot plant hub store "
    "city zip zipcode postcode postalcode label no",
    "demand": "demand demands annualdemand population pop weight volume quantity qty units",
    "fixed_cost": "fixedcost fixedcosts fixed openingcost opencost setupcost buildcost sitecost "
    "facilitycost cost",
    "capacity": "capacity cap capacities maxcapacity",
    "failure": "failure failureprobability failureprob failprob probability prob q risk pfail "
    "disruptionprobability probabilityoffailure failurerate",
    "penalty": "penalty penaltycost emergcost emergencycost shortagecost lostsalescost omega",
    "handling_cost": "handling handlingcost variablecost",
    "rate": "ratepermile costpermile rateperkm costperkm",
    "kept_share": "keptshare sharekept",
    "surge": "surge surgefactor",
    "recovery_time": "recoverytime timetorecover ttr",
    "status": "status",
    "type": "type kind role nodetype",
    "region": "region",
    "latitude": "latitude lat",
    "longitude": "longitude lon long lng",
    "x": "x xcoord xcoordinate easting",
    "y": "y ycoord ycoordinate northing",
}
TEXT_ROLES = ("id", "status", "type", "region")
_MONEY = "cost price fee charge expense"
_WORDS = {  # a header needs one of the first words, and may have any of the second
    "penalty": (
        "penalty unmet shortage lost stockout shortfall",
        f"{_MONEY} demand sale for unserved",
    ),
    "surge": ("surge", "demand factor multiplier"),
    "kept_share": ("kept residual", "share capacity fraction when down"),
    "recovery_time": ("recover recovery ttr", "time to"),
    "failure": ("failure fail disruption outage probability prob", "rate risk chance p down"),
    "handling_cost": ("handling variable processing", f"{_MONEY} rate operating"),
    "fixed_cost": ("fixed opening setup rent lease capex", f"{_MONEY} operating"),
    "demand": ("demand population", "quantity qty volume"),
    "capacity": ("capacity supply", "throughput limit available production"),
    "latitude": ("latitude lat", ""),
    "longitude": ("longitude lon lng long", ""),
}
_HEADER_WITHIN = 50


def role_by_words(title: str) -> tuple[str | None, bool]:
    """The role that a header suggests, and whether all its words agree with that."""
    header, money = parsed(title), set(_MONEY.split())
    for role, (needed, allowed) in _WORDS.items():
        if header.words & set(needed.split()) and not (role == "fixed_cost" and header.is_per_unit):
            return role, header.words <= {
                *needed.split(),
                *allowed.split(),
            } and not header.per_length
    if header.per_length and header.words & {*money, "rate"}:
        return "rate", True
    if header.words & money:
        return "handling_cost" if header.is_per_unit else "fixed_cost", header.words <= {
            *money,
            "fixed",
        }
    return None, False


def names_something(title: str) -> bool:
    return bool(parsed(title).all_words & {"id", "code", "name"})


def respelled(labels: Sequence[str], known: Sequence[str]) -> list[str]:
    """The labels as `known` spells them, where they differ only in case and that is clear."""
    counts = Counter(label.casefold() for label in (*known, *labels))
    spelling = {label.casefold(): label for label in known if counts[label.casefold()] == 2}
    return [spelling.get(label.casefold(), label) for label in labels]


def find_header(
    sheet: Sheet, named: Mapping[str, str], synonyms: Mapping[str, str] = SYNONYMS
) -> tuple[int, dict[str, int]]:
    """The position of the header among the sheet's rows, and the column of each role in it.

    A name that was given comes first, then a whole header that is known, and then its words.
    """
    for role in named.keys() - synonyms.keys():
        raise ReliableLocationError(f"There is no column role {role!r}. Use {', '.join(synonyms)}.")
    known = {word for words in synonyms.values() for word in words.split()}
    known |= set(map(simplified, named.values()))

    def recognised(row: Row) -> int:
        return len({simplified(as_label(cell)) for cell in row.cells} & known)

    def suggestive(row: Row) -> int:
        titles = [cell for cell in row.cells[:100] if isinstance(cell, str)]
        return sum(role_by_words(title)[1] or names_something(title) for title in titles) * (
            row.filled > 1
        )

    scores = [recognised(row) for row in sheet.rows[:_HEADER_WITHIN]]
    if max(scores) <= 1 and synonyms is SYNONYMS:
        scores = [score + suggestive(row) for score, row in zip(scores, sheet.rows, strict=False)]
    position = scores.index(max(scores))
    header = sheet.rows[position]
    titles = [as_label(cell) for cell in header.cells]
    if max(scores) == 0:
        raise sheet.error(
            header.number,
            None,
            f"no header is recognised in {some(map(repr, titles), 8)}. Use headers such as id, "
            "demand, fixed_cost, latitude and longitude, or name them with --column ROLE=HEADER.",
        )
    ignored = set(map(simplified, sheet.ignored))
    titles = ["" if simplified(title) in ignored else title for title in titles]
    simple = list(map(simplified, titles))
    columns: dict[str, int] = {}
    for role in sorted(synonyms, key=lambda role: role not in named):
        words = [simplified(named[role])] if role in named else synonyms[role].split()
        found = [n for word in words for n, title in enumerate(simple) if title == word]
        if role in named and named[role] in titles:
            found = [n for n, title in enumerate(titles) if title == named[role]]
        elif role not in named:
            found = [n for n in found if n not in columns.values()]
            if role == "fixed_cost":
                found = [n for n in found if role_by_words(titles[n])[0] in (role, None)]
        if not found:
            continue
        # The role's own name beats a synonym; otherwise two candidates are a guess too many.
        clear = role in ("id", "type") or simple[found[0]] == words[0]
        if len(found) > 1 and (
            (simple[found[0]] == simple[found[1]] and role != "type") or not clear
        ):
            raise sheet.error(
                header.number,
                titles[found[1]],
                f"both this and {titles[found[0]]!r} could hold the {role}. Rename one, or choose "
                f"with --column {role}=HEADER.",
            )
        columns[role] = found[0]
    below = sheet.rows[position + 1 : position + 1 + _HEADER_WITHIN]
    suggested = [role_by_words(title) for title in titles]
    for role in (synonyms.keys() - columns.keys() - named.keys()) if synonyms is SYNONYMS else ():
        found = [
            n
            for n, own in enumerate(suggested)
            if own == (role, True) and n not in columns.values()
        ]
        if len(found) == 1 and any(is_number(row.at(found[0])) for row in below):
            columns[role] = found[0]
    return position, columns
