"""The probabilities of failure, and their law, from a column, a hazard or a history."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..disruption.distributions import Distribution, Scenarios
from ..disruption.hazard import great_circle, hazard
from ..disruption.history import estimate_failure
from ..disruption.knowledge import Hazards, Regions
from ..errors import ReliableLocationError
from .draft import Draft
from .history import read_history


def fill_failure(
    draft: Draft,
    options: dict[str, Any],
    source: tuple[Any, Any, Any],
    units: str,
    history: str | Path | None,
    confidence: float | None,
    dialect: dict[str, Any],
    otherwise: Distribution | None,
) -> None:
    """`otherwise` is the law to take if there are no probabilities."""
    data, (epicenter, alpha, theta) = draft.data, source
    has_hazard = any(part is not None for part in source)
    if has_hazard + bool(history) + ("failure" in options) > 1:
        raise ReliableLocationError(
            "Give the probabilities one way: --failure, --epicenter or --history."
        )
    wants_history = options.get("distribution") == "history"
    if (wants_history or confidence is not None) and not history:
        raise ReliableLocationError(
            "--law history and --confidence need past outages: add --history FILE."
        )
    if has_hazard:
        if any(part is None for part in source):
            raise ReliableLocationError("A hazard needs all of --epicenter, --alpha and --theta.")
        if draft.site_places is None:
            raise ReliableLocationError(
                "A hazard needs the sites' coordinates. Add them, or give --failure."
            )
        sources = np.reshape(np.asarray(epicenter, dtype=float), (-1, 2))
        away = (
            great_circle(draft.site_places, sources, units)
            if draft.geographic
            else cdist(draft.site_places, sources)
        )
        data["failure"] = hazard(away, alpha, theta)
        if options.get("distribution") == "hazards":
            each = zip(away.T, *np.broadcast_arrays(alpha, theta, away[0])[:2], strict=True)
            options["distribution"] = Hazards(
                {f"source {n}": hazard(*c) for n, c in enumerate(each, 1)}
            )
    elif history:
        outages = read_history(history, data["sites"], **dialect)
        data["failure"] = estimate_failure(outages, confidence=confidence)
        if wants_history:
            options["distribution"] = Scenarios.from_history(outages)
    elif "failure" not in options and draft.sites and draft.sites.has("failure"):
        data["failure"] = draft.sites.probabilities()
    elif "failure" not in options and otherwise and "distribution" not in options:
        options["distribution"] = otherwise
        draft.notes.append(f"No failure probabilities were given, so the law is {otherwise!r}.")
    elif "failure" not in options and getattr(
        options.get("distribution"), "needs_probabilities", True
    ):
        if options.get("distribution") != "none" and "penalty" in {*data, *options}:
            raise ReliableLocationError(
                "There are no failure probabilities. Add a failure column (or name it with "
                "--column failure=HEADER), or give --failure, --epicenter or --history; "
                "--at-most K needs none, and --law none ignores failures."
            )
        draft.notes.append("No failure probabilities were given, so no site fails.")
        data["failure"] = 0.0
    _choose_the_law(draft, options, history, dialect)


def _choose_the_law(
    draft: Draft, options: dict[str, Any], history: str | Path | None, dialect: dict[str, Any]
) -> None:
    """A region column changes nothing unless asked for: it may as well be a sales region."""
    law, sites = options.get("distribution"), draft.sites
    if law == "hazards":
        raise ReliableLocationError("--law hazards needs its causes: an --epicenter for each.")
    if law != "regions":
        if law is None and sites and sites.has("region"):
            draft.notes.append(
                "The regions are not used. To make them fail apart, pass --law regions."
            )
    elif sites and sites.has("region"):
        options["distribution"] = Regions(sites.regions())
    elif history:
        options["distribution"] = Regions.from_history(
            read_history(history, draft.data["sites"], **dialect)
        )
    else:
        raise ReliableLocationError(
            "--law regions needs a region column, or --history to infer them."
        )
    if law == "regions":
        count = len(set(options["distribution"].region_of.values()))
        draft.notes.append(
            f"Failures are independent between {count} regions, and at their worst within each."
        )
