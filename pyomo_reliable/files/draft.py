"""A network while it is being put together from files."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ..arrays.types import Floats
from .nodes import NodeTable


@dataclass
class Draft:
    """Arguments of `Network`, and the tables that may still supply more."""

    data: dict[str, Any]
    units: str = "as given in the file"
    sites: NodeTable | None = None
    customers: NodeTable | None = None
    site_places: Floats | None = None
    customer_places: Floats | None = None
    geographic: bool = False
    notes: list[str] = field(default_factory=list)
    existing: list[str] = field(default_factory=list)
