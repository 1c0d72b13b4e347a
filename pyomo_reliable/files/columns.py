"""What the headers of a table of sites or customers mean."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence

from ..errors import ReliableLocationError, some
from .cells import as_label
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
    "region": "region",
    "latitude": "latitude lat",
    "longitude": "longitude lon long lng",
    "x": "x xcoord xcoordinate easting",
    "y": "y ycoord ycoordinate northing",
}
_HEADER_WITHIN = 50


def simplified(header: str) -> str:
    """Without case, accents, spacing, or a unit in brackets."""
    bare = re.sub(r"[(\[].*?[)\]]", "", unicodedata.normalize("NFKD", header)).casefold()
    return "".join(filter(str.isalnum, bare))


def respelled(labels: Sequence[str], known: Sequence[str]) -> list[str]:
    """The labels as `known` spells them, where they differ only in case and that is clear."""
    counts = Counter(label.casefold() for label in (*known, *labels))
    spelling = {label.casefold(): label for label in known if counts[label.casefold()] == 2}
    return [spelling.get(label.casefold(), label) for label in labels]


def find_header(
    sheet: Sheet, named: Mapping[str, str], synonyms: Mapping[str, str] = SYNONYMS
) -> tuple[int, dict[str, int]]:
    """The position of the header among the sheet's rows, and the column of each role in it."""
    for role in named.keys() - synonyms.keys():
        raise ReliableLocationError(f"There is no column role {role!r}. Use {', '.join(synonyms)}.")
    known = {word for words in synonyms.values() for word in words.split()}
    known |= set(map(simplified, named.values()))

    def recognised(row: Row) -> int:
        return len({simplified(as_label(cell)) for cell in row.cells} & known)

    scores = [recognised(row) for row in sheet.rows[:_HEADER_WITHIN]]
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
    simple = list(map(simplified, titles))
    columns: dict[str, int] = {}
    for role in sorted(synonyms, key=lambda role: role not in named):
        words = [simplified(named[role])] if role in named else synonyms[role].split()
        found = [n for word in words for n, title in enumerate(simple) if title == word]
        if role in named and named[role] in titles:
            found = [n for n, title in enumerate(titles) if title == named[role]]
        elif role not in named:
            found = [n for n in found if n not in columns.values()]
        if not found:
            continue
        # The role's own name beats a synonym; otherwise two candidates are a guess too many.
        clear = role == "id" or simple[found[0]] == words[0]
        if len(found) > 1 and (simple[found[0]] == simple[found[1]] or not clear):
            raise sheet.error(
                header.number,
                titles[found[1]],
                f"both this and {titles[found[0]]!r} could hold the {role}. Rename one, or choose "
                f"with --column {role}=HEADER.",
            )
        columns[role] = found[0]
    return position, columns
