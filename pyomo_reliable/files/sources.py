"""Finding the tables among the sheets of a workbook, or the files of a folder."""

from __future__ import annotations

import contextlib
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import ReliableLocationError, some
from . import workbook
from .body import is_text
from .cells import as_label
from .columns import find_header
from .doubts import doubt
from .headers import simplified
from .matrix import is_tableau, pairs_in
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

    @contextlib.contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """The fault may lie in taking a table for the wrong thing."""
        try:
            yield
        except ReliableLocationError as error:
            if len(self.paths) == 1 and not self.notes:
                raise
            took = ", ".join(f"{role} from {path}" for role, path in self.paths.items())
            raise ReliableLocationError(
                f"{error} ({' '.join(self.notes) or f'Took {took}.'})"
            ) from None

    def search(self, wanted: set[str], dialect: Dialect) -> None:
        """Look into workbooks and folders. The main one may also supply the `wanted` roles."""
        given, main = dict(self.paths), self.paths["sites"]
        for path in dict.fromkeys(given.values()):
            tables, unread = ({}, {}) if path == main and dialect.sheet else _tables(path, dialect)
            for name, fault in unread.items() if path == main else ():
                if (role := _role_by_name(name)) in ("sites", "customers") and role not in map(
                    _role_by_name, tables
                ):
                    if role == "sites" and "sites" not in map(_kind_of_nodes, tables.values()):
                        raise ReliableLocationError(fault)
                    doubt(f"{fault} It is left out.")
            if len(tables) < 2 and not Path(path).is_dir():
                continue
            asked = [role for role, file in given.items() if file == path]
            optional = [role for role in _NAMES if role in wanted - given.keys() and path == main]
            roles, taken = _roles(tables), {}
            for role in asked + optional[::-1]:
                names = [name for name in tables if roles.get(name) == role]
                if role == "sites":
                    names = _by_evidence(names, tables, roles)
                if role in asked and not names and (role == "sites" or len(asked) == 1):
                    names = list(tables)[:1]
                if names or role in asked:
                    taken[role] = _the_one(path, role, names, tables)
            self.paths |= {role: tables[name].path for role, name in taken.items()}
            spare = some(repr(name) for name in tables if name not in taken.values())
            took = ", ".join(f"{role} from {name!r}" for role, name in taken.items())
            self.notes.append(f"{path}: took {took}." + f" Not used: {spare}." * bool(spare))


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


def _by_evidence(names: list[str], tables: dict[str, Sheet], roles: dict[str, str]) -> list[str]:
    """Among tables that could be the sites: one that the costs name, and then one named so."""
    costs = [tables[name] for name, role in roles.items() if role == "costs"]
    labels = {as_label(cell) for sheet in costs for row in sheet.rows[:200] for cell in row.cells}

    def evidence(name: str) -> tuple[bool, bool]:
        own = {cell for row in tables[name].rows[1:] for cell in row.cells[:2] if is_text(cell)}
        return not own & labels, _role_by_name(name) != "sites"

    return sorted(names, key=evidence)


def _tables(path: str, dialect: Dialect) -> tuple[dict[str, Sheet], dict[str, str]]:
    """By name: the tables, and what is wrong with each file or sheet that holds none."""
    found, unread = {}, {}
    if Path(path).is_dir():
        files = (file for end in ("[ct]sv", "geojson") for file in Path(path).glob(f"*.{end}"))
        for file in sorted(files):
            try:
                found[file.name] = read_sheet(file, dialect, in_bulk=True)
            except ReliableLocationError as error:
                unread[file.name] = str(error)
    elif not split_name(path)[1] and workbook.is_workbook(data := read_bytes(path)):
        found = tables_of(sheets := workbook.sheets_of(data, path), path)
        unread = {n: f"{path}:{n} has no rows. Add some." for n in sheets if n not in found}
    return found, unread


def _role_by_name(name: str) -> str | None:
    word = simplified(Path(name).stem)
    return next((role for role, words in _NAMES.items() if re.search(words, word)), None)


def _roles(tables: dict[str, Sheet]) -> dict[str, str]:
    """By what each table holds, where that tells it from the others, or else by its name."""
    roles = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a table that is taken is read again
        kinds = {name: _kind_of_nodes(sheet) for name, sheet in tables.items()}
        both = {"sites", "customers"} <= set(kinds.values())
        of_named = {kinds[name] for name in tables if _role_by_name(name) in ("sites", "customers")}
        for name, held in kinds.items():
            named = _role_by_name(name)
            is_swapped = (
                both and named in ("sites", "customers") and {"sites", "customers"} <= of_named
            )
            if role := held if held and (named in (None, "costs") or is_swapped) else named:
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
    rows = sheet.rows[position + 1 :]
    is_distinct = (len({row.at(n) for row in rows}) == len(rows) for n in (columns.get("id", 0), 0))
    if not any(is_distinct) or is_tableau(sheet):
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
