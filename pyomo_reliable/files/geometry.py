"""GeoJSON points, TSPLIB coordinates and a column of WKT points, each as the rows of a table."""

from __future__ import annotations

import json
import math
import re
from pathlib import Path
from typing import Any

from ..errors import ReliableLocationError
from .headers import simplified

Rows = list[list[Any]]
_DEGREES, _PLANE = ["longitude", "latitude"], ["easting", "northing"]
_PLACE_WORDS = {*_DEGREES, *_PLANE, "lat", "lon", "long", "lng", "x", "y"}
_POINT = re.compile(r"\s*(?:SRID=\d+;)?POINT ?Z?M? ?\( *(\S+) +([^\s)]+)[^)]*\)\s*", re.IGNORECASE)


def rows_of(text: str, path: str | Path) -> Rows | None:
    """None if the text is neither GeoJSON nor TSPLIB."""
    if re.match(r'\s*\{\s*"', text):
        return _of_geojson(text, path)
    return _of_tsplib(text, path) if re.search(r"(?m)^ *NODE_COORD_SECTION", text[:5000]) else None


def _in_range(points: Rows) -> bool:
    return all(abs(x) <= 180 and abs(y) <= 90 for x, y in points)


def _of_geojson(text: str, path: str | Path) -> Rows:
    try:
        content = json.loads(text)
        features = list(content.get("features", [content]))
    except (ValueError, TypeError, RecursionError) as error:
        raise ReliableLocationError(
            f"{path}: this is not whole GeoJSON ({error}). Export the layer again, or save "
            "it as CSV."
        ) from None
    records, points = [], []
    for number, feature in enumerate(features, 1):
        try:
            geometry, record = feature["geometry"], dict(feature.get("properties") or {})
            place = geometry["coordinates"]
            (place,) = place if geometry["type"] == "MultiPoint" else [place]
            points.append([float(place[0]), float(place[1])])
            is_a_point = all(map(math.isfinite, points[-1])) and not isinstance(place, str)
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
            is_a_point = False
        if not is_a_point:
            raise ReliableLocationError(
                f"{path}, feature {number}: it is not one point. Export points, such as centroids."
            )
        if "id" in feature and not {"id", "name"} & set(map(simplified, record)):
            record["id"] = feature["id"]
        records.append(record)
    keys = list(dict.fromkeys(k for r in records for k in r if simplified(k) not in _PLACE_WORDS))
    cells = [["" if r.get(key) is None else str(r[key]) for key in keys] for r in records]
    header = [*keys, *(_DEGREES if _in_range(points) else _PLANE)]
    return [header, *(row + point for row, point in zip(cells, points, strict=True))]


def _of_tsplib(text: str, path: str | Path) -> Rows:
    def section(name: str, width: int) -> Rows:
        found = re.search(rf"(?ms)^ *{name}.*?\n(.*?)(?=^\s*[A-Z]{{3}}|\Z)", text)
        rows = [
            line.split()[:width]
            for line in (found[1] if found else "").splitlines()
            if line.split()
        ]
        return [row + [""] * (width - len(row)) for row in rows]

    facts = dict(re.findall(r"(?m)^ *([A-Z_]+)\s*:\s*(\S+)", text[:5000]))
    rows, kind = section("NODE_COORD_SECTION", 3), facts.get("EDGE_WEIGHT_TYPE", "EUC_2D")
    if kind not in ("EUC_2D", "CEIL_2D", "ATT", "GEO"):
        raise ReliableLocationError(
            f"{path}: distances of type {kind} are not read. Give them as a table, with --costs."
        )
    if facts.get("DIMENSION", str(len(rows))) != str(len(rows)):
        raise ReliableLocationError(
            f"{path}: it announces {facts['DIMENSION']} nodes, and has {len(rows)}. Get a "
            "whole copy."
        )
    header = ["id", *(_DEGREES[::-1] if kind == "GEO" else _PLANE)]
    if kind == "GEO":
        rows = [[name, *map(_from_minutes, place)] for name, *place in rows]
    if demand := dict(section("DEMAND_SECTION", 2)):
        return [[*header, "demand"], *([*row, demand.get(row[0], "")] for row in rows)]
    return [header, *rows]


def _from_minutes(word: str) -> Any:
    """TSPLIB writes 12 degrees and 30 minutes as 12.30."""
    try:
        minutes, degrees = math.modf(float(word))
    except ValueError:
        return word
    return degrees + minutes * 100 / 60


def with_points_split(rows: Rows) -> Rows:
    """A column of WKT points gives two more, unless the table has coordinates already."""
    found = (
        (n, column)
        for n, row in enumerate(rows[:50])
        for column, cell in enumerate(row[:50])
        if n and isinstance(cell, str) and _POINT.fullmatch(cell)
    )
    start, column = next(found, (0, 0))
    if not start or _PLACE_WORDS & {simplified(str(cell)) for cell in rows[start - 1]}:
        return rows
    cells = [str(row[column]) if column < len(row) else "" for row in rows[start:]]
    points = [
        list(hit.groups()) if (hit := _POINT.fullmatch(cell)) else [cell, ""] for cell in cells
    ]
    numbers = [
        list(map(float, p)) for p in points if all(re.fullmatch(r"-?\d+\.?\d*", w) for w in p)
    ]
    is_earth = _in_range(numbers) and any(x % 1 for x, _ in numbers)
    added = [_DEGREES if is_earth else _PLANE, *points]
    pairs = zip(rows[start - 1 :], added, strict=True)
    return rows[: start - 1] + [[*row[:column], *two, *row[column + 1 :]] for row, two in pairs]
