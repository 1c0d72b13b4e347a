"""Why each site of a design is open, in a planner's words."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from ..errors import some
from ..models.network import Network
from ..studies.outlook import Outlook
from ..studies.stress import Stress

_NOISE = 1e-9
_MOST_SCENARIOS = 30  # that are searched for an idle site's use


def reasons(network: Network, found: Outlook, tested: Stress) -> dict[Hashable, str]:
    problem, said = found.subject.problem, {}
    for j in np.flatnonzero(problem.links.built(found.x)).tolist():
        site, served = problem.sites[j], found.demand * found.normal.by_site[:, j]
        largest_first = np.argsort(-served, kind="stable")[: np.count_nonzero(served > _NOISE)]
        backs = [loss.down[0] for loss in tested.singles if site in loss.takers]
        parts = ["Must stay open."] * (network.place[j] in network.must_open)
        if len(largest_first):
            names = (problem.recourse.customers[i] for i in largest_first)
            parts.append(f"Serves {some(map(_customer, names), 3)}.")
        if backs:
            parts.append(f"{'Also a' if len(largest_first) else 'A'} backup for {some(backs, 3)}.")
        said[site] = " ".join(parts) or _last_resort(network, found, j)
    return said


def _customer(label: object) -> str:
    return " to ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _last_resort(network: Network, found: Outlook, site: int) -> str:
    label = found.subject.problem.sites[site]
    downs = [outcome.down for outcome in found.outcomes if label not in outcome.down]
    for down in downs[:_MOST_SCENARIOS] + downs[_MOST_SCENARIOS:][-1:]:
        if (plan := found.without(*down)) and plan.by_site[:, site].max() > _NOISE:
            return f"A backup for when {some(down, 4)} are down together."
    if network.flow is not None:
        return "No trip ends through it, though some may start there."
    if network.p is not None:
        return f"It makes up the {network.p} sites asked for."
    return "It serves nobody in the scenarios that were looked at."
