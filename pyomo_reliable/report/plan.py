"""The tables of a plan, as a workbook or as CSV files; or its places and lanes, as GeoJSON."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path

from ..disruption.distributions import Distribution
from ..errors import ReliableLocationError, require
from ..files.network import NetworkFile
from ..files.writing import write_csv, write_workbook
from ..studies.outlook import Outlook
from ..studies.stress import stress
from ..studies.subject import Design, Model
from ..studies.tables import Rows, outlook_of, plan_rows
from .geojson import check_places, write_geojson


def write_plan(
    path: str | Path,
    model: Model | NetworkFile,
    design: Design = None,
    distribution: str | Distribution | None = None,
    *,
    time_limit: float | None = None,
) -> None:
    """Write the tables of `studies.plan`, and a stress test, as an xlsx file or as CSV files.

    A path that ends in .geojson gets the sites, the customers and the lanes between them, for a
    GIS. That needs their places, so `model` must then be what `files.read_network` gave.
    """
    source = model if isinstance(model, NetworkFile) else None
    check_plan(path, source)
    model = model.network if isinstance(model, NetworkFile) else model
    save_plan(path, outlook_of(model, design, distribution, time_limit), source)


def check_plan(path: str | Path, source: NetworkFile | None) -> None:
    if "map" in plan_files(path):
        check_places(path, source)


def plan_files(path: str | Path) -> dict[str, Path]:
    """For plan.csv, the customers go there, and the rest to plan_sites.csv and the like."""
    path, suffix = Path(path), Path(path).suffix.lower()
    if suffix == ".xlsx":
        require("openpyxl", "excel")
        return {"workbook": path}
    if suffix == ".geojson":
        return {"map": path}
    if suffix != ".csv":
        raise ReliableLocationError(
            f"{path}: the format is unknown. End it with .xlsx or .csv, or with .geojson."
        )
    names = "sites", "scenarios", "cost", "stress"
    return {"customers": path, **{name: path.with_stem(f"{path.stem}_{name}") for name in names}}


def save_plan(path: str | Path, found: Outlook, source: NetworkFile | None) -> None:
    files, tables = plan_files(path), plan_rows(found)
    if source is not None and "map" in files:
        return write_geojson(path, source, tables)
    tables["stress"] = stress_rows(found, source.recovery_time if source else None)
    if "workbook" in files:
        write_workbook(path, tables)
    else:
        write_csv({files[name]: rows for name, rows in tables.items()})


def stress_rows(found: Outlook, recovery_time: Mapping[Hashable, float] | None) -> Rows:
    tested = stress(found.subject, found.x, recovery_time, clock=found.clock)
    return one_table(tested.site_rows(), tested.pair_rows())


def one_table(singles: Rows, pairs: Rows) -> Rows:
    """The single sites, and under them the pairs."""
    header: Sequence[str] = ("sites down", *singles[0][1:], "beyond its parts")
    named = [dict(zip(pairs[0], row, strict=True)) for row in pairs[1:]]
    return [
        tuple(header),
        *((*row, None) for row in singles[1:]),
        *(tuple(map(row.get, header)) for row in named),
    ]
