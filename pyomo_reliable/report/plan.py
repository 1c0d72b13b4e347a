"""The tables of a plan, as a workbook or as CSV files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ..disruption.distributions import Distribution
from ..errors import ReliableLocationError, require
from ..files.writing import write_csv, write_workbook
from ..studies.outlook import Outlook
from ..studies.subject import Design
from ..studies.tables import outlook_of, plan_rows


def write_plan(
    path: str | Path,
    model: Any,
    design: Design = None,
    distribution: str | Distribution | None = None,
    *,
    time_limit: float | None = None,
) -> None:
    """Write the tables of `studies.plan`: as the sheets of an xlsx file, or as four CSV files."""
    plan_files(path)
    save_plan(path, outlook_of(model, design, distribution, time_limit))


def plan_files(path: str | Path) -> dict[str, Path]:
    """For plan.csv, the customers go there, and the rest to plan_sites.csv and the like."""
    path = Path(path)
    if path.suffix.lower() == ".xlsx":
        require("openpyxl", "excel")
        return {"workbook": path}
    if path.suffix.lower() != ".csv":
        raise ReliableLocationError(f"{path}: the format is unknown. End it with .xlsx or .csv.")
    beside = {
        name: path.with_stem(f"{path.stem}_{name}") for name in ("sites", "scenarios", "cost")
    }
    return {"customers": path, **beside}


def save_plan(path: str | Path, found: Outlook) -> None:
    files, tables = plan_files(path), plan_rows(found)
    if "workbook" in files:
        write_workbook(path, tables)
    else:
        write_csv({files[name]: rows for name, rows in tables.items()})
