"""Finding the tables among the sheets of a workbook, or the files of a folder."""

from __future__ import annotations

import contextlib
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import ReliableLocationError, some
from . import workbook
from .cells import as_label
from .columns import find_header, simplified
from .matrix import pairs_in
from .nodes import NodeTable
from .pairs import Hints
from .sheet import Dialect, Sheet, read_sheet, split_name, tables_of
from .text import read_bytes

_NAMES = {  # in the order in which a name is tried
    "history": "histor|outage",
    "flows": "flow|traffic|trips|^od(matrix)?$",
    "costs": "(?<!fixed)(?<!site)(?<!opening)cost|distance|lane|matrix|freight|miles|rates",
    "customers": "customer|client|demand|market|store",
    "sites": "site|facilit|warehouse|depot|plant|location|node|candidate|hub|^dcs?$",
}


@dataclass
class Sources:
    """The file or the sheet of each table, by role."""

    paths: dict[str, str]
    notes: list[str] = field(default_factory=list)


def find_sources(given: dict[str, str], wanted: set[str], dialect: Dialect) -> Sources:
    """`given` has the main file as "sites". That may also supply the `wanted` roles."""
    sources, main = Sources(dict(given)), given["sites"]
    for path in dict.fromkeys(given.values()):
        tables = {} if path == main and dialect.sheet else _tables(path, dialect)
        if len(tables) < 2 and not Path(path).is_dir():
            continue
        asked = [role for role, file in given.items() if file == path]
        optional = [role for role in _NAMES if role in wanted - given.keys() and path == main]
        roles, taken = _roles(tables), {}
        for role in asked + optional[::-1]:
            names = [name for name in tables if roles.get(name) == role]
            if role in asked and not names and (role == "sites" or len(asked) == 1):
                names = list(tables)[:1]
            if names or role in asked:
                taken[role] = _the_one(path, role, names, tables)
        sources.paths |= {role: tables[name].path for role, name in taken.items()}
        spare = some(repr(name) for name in tables if name not in taken.values())
        took = ", ".join(f"{role} from {name!r}" for role, name in taken.items())
        sources.notes.append(f"{path}: took {took}." + f" Not used: {spare}." * bool(spare))
    return sources


def _the_one(path: str, role: str, names: list[str], tables: dict[str, Sheet]) -> str:
    if role == "costs":
        names = [name for name in names if "cost" in simplified(name)] or names
    if len(names) == 1 or (names and role == "sites"):
        return names[0]
    example = tables[(names or list(tables))[-1]].path if tables else "FILE"
    raise ReliableLocationError(
        f"{path}: {some(map(repr, names)) or 'no table'} could hold the {role}. Name one, as in "
        f"{f'--{role} ' * (role != 'sites')}{example}."
    )


def _tables(path: str, dialect: Dialect) -> dict[str, Sheet]:
    if Path(path).is_dir():
        found = {}
        for file in sorted(Path(path).glob("*.[ct]sv")):
            with contextlib.suppress(ReliableLocationError):
                found[file.name] = read_sheet(file, dialect, in_bulk=True)
        return found
    if split_name(path)[1] or not workbook.is_workbook(data := read_bytes(path)):
        return {}
    return tables_of(workbook.sheets_of(data, path), path)


def _roles(tables: dict[str, Sheet]) -> dict[str, str]:
    """By the name of each table, or else by what it holds."""
    roles = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a table that is taken is read again
        for name, sheet in tables.items():
            word, held = simplified(Path(name).stem), _kind_of_nodes(sheet)
            named = next((role for role, words in _NAMES.items() if re.search(words, word)), None)
            if role := held if named is None or (held and named == "costs") else named:
                roles[name] = role
        main = next((name for name, role in roles.items() if role == "sites"), None)
        for name in tables.keys() - roles.keys() if main else ():
            with contextlib.suppress(ReliableLocationError):
                hints = Hints(NodeTable(tables[str(main)].row_by_row(), {}).ids)
                if role := _kind_of_pairs(tables[name], hints):
                    roles[name] = role
    return roles


def _kind_of_nodes(sheet: Sheet) -> str | None:
    try:
        position, columns = find_header(sheet, {})
    except ReliableLocationError:
        return None
    labels = [as_label(row.at(columns.get("id", 0))) for row in sheet.rows[position + 1 :]]
    if len(set(labels)) < len(labels):
        return None
    if columns.keys() & {"fixed_cost", "capacity", "failure"}:
        return "sites"
    return "customers" if "demand" in columns else None


def _kind_of_pairs(sheet: Sheet, hints: Hints) -> str | None:
    matrix = pairs_in(sheet, hints)
    if not (hints.knows(matrix.rows) or hints.knows(matrix.columns)) or any(matrix.unlabelled):
        return None
    if set(matrix.values.ravel().tolist()) <= {0, 1}:
        return "history" if not hints.knows(matrix.rows) else None
    titles = {simplified(as_label(cell)) for row in sheet.rows[:5] for cell in row.cells}
    return "flows" if titles & {"flow", "volume", "trips"} and "cost" not in titles else "costs"
