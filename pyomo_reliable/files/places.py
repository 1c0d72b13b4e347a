"""Where the sites and customers are, and whether that is on the Earth or on a plane."""

from __future__ import annotations

import numpy as np

from ..arrays.types import Floats, Mask
from ..disruption.hazard import great_circle
from .doubts import doubt
from .draft import Draft
from .headers import simplified
from .nodes import NodeTable

COORDINATES = ("degrees", "plane")


def place(
    draft: Draft, stated: str | None, west_positive: bool, trusted: bool, matter: bool
) -> None:
    """`matter` says that distances or a hazard depend on them, and not only a map."""
    assert draft.sites and draft.customers
    tables = list(dict.fromkeys([draft.sites, draft.customers]))
    planar = [t for t in tables if t.has("x") and t.has("y") and not _has_degrees(t)]
    is_earth = stated == "degrees" or (not stated and bool(planar) and _are_degrees(planar, matter))
    found: list[tuple[Floats, bool] | None] = []
    for table in tables:
        if _has_degrees(table) or (table in planar and is_earth):
            roles = ("y", "x") if table in planar else ("latitude", "longitude")
            found.append(
                (_on_the_earth(table, *roles, trusted) * [1, -1 if west_positive else 1], True)
            )
        else:
            found.append((_on_a_plane(table), False) if table in planar else None)
    sites, customers = found[0], found[-1]
    if sites:
        draft.site_places, draft.geographic = sites
        draft.customer_places = customers[0] if customers and customers[1] == sites[1] else None


def _has_degrees(table: NodeTable) -> bool:
    return table.has("latitude") and table.has("longitude")


def _on_a_plane(table: NodeTable) -> Floats:
    return np.column_stack([table.numbers("x"), table.numbers("y")])


def _are_degrees(tables: list[NodeTable], matter: bool) -> bool:
    """Degrees have decimals, and lie well away from 0, 0. No made-up plane lies far to the west."""
    points, table = np.vstack([_on_a_plane(table) for table in tables]), tables[0]
    reach, gap = np.abs(points).max(axis=0), np.abs(points).min(axis=0).max()
    is_fine = np.mean(np.abs(points * 10 - np.round(points * 10)) > 1e-6) > 0.5
    if simplified(table.title("x")) == "easting" or not is_fine:
        return False
    if reach.max() > 180 or reach.min() > 90 or gap < max(0.5 * np.ptp(points, axis=0).max(), 5):
        return False
    is_western = bool(points[:, 0].max() < -30 and reach[1] <= 90)
    x, y = table.title("x"), table.title("y")
    if matter:
        taken, other = "are read as longitude and latitude", "for a plane, pass --coordinates plane"
        if not is_western:
            flags = (
                "--coordinates degrees"
                if reach[1] <= 90
                else f"--column latitude={x} --column longitude={y}"
            )
            taken, other = "are read as a plane", f"if they are degrees, pass {flags}"
        doubt(
            f"{table.sheet.path}: {x!r} and {y!r} look like degrees, and {taken}. Confirm "
            f"that with --coordinates {COORDINATES[not is_western]}; {other}."
        )
    return is_western


def _on_the_earth(table: NodeTable, north: str, east: str, trusted: bool) -> Floats:
    latitude, longitude = table.degrees(north, "NS"), table.degrees(east, "EW")
    table.refuse(
        north,
        np.abs(latitude) > 90,
        "is outside -90 to 90. Check whether latitude and longitude are swapped; for planar "
        "coordinates, call the columns x and y.",
    )
    table.refuse(east, np.abs(longitude) > 180, "is outside -180 to 180. Correct it.")
    places = np.column_stack([latitude, longitude])
    if trusted:
        return places
    is_null = np.abs(places).sum(axis=1) == 0
    if not is_null.all() and great_circle(places[~is_null], np.zeros(2)).min() > 300:
        table.refuse(
            north,
            is_null,
            "puts this place at 0, 0, in the ocean, as a failed look-up of an address does. Give "
            "its coordinates, or pass --trust-coordinates.",
        )
    table.refuse(
        north,
        _belong_at(places, np.clip(places[:, ::-1], (-90, -180), (90, 180))),
        "looks swapped with its longitude: the place is far from all others, and among "
        "them the other way round. Swap them, or pass --trust-coordinates.",
    )
    for role, signs in ((north, (-1, 1)), (east, (1, -1))):
        if (lost := _belong_at(places, places * signs)).any():
            fault = (
                "may have lost its sign: the place is far from all others, and among them with "
                "the other sign."
            )
            doubt(str(table.fault(role, lost, f"{fault} Correct it, or pass --trust-coordinates.")))
    return places


def _belong_at(places: Floats, moved: Floats) -> Mask:
    """Those that are far from the rest, and would be among them if moved."""
    middle = np.median(places, axis=0)
    away, then = (great_circle(points, middle)[:, 0] for points in (places, moved))
    usual = float(np.median(away))
    is_far = (len(places) >= 3) & (away > max(4 * usual, 1000))
    return is_far & (then < np.minimum(3 * usual, away / 4))
