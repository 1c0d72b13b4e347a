"""Daskin's 49 cities in shares, with an event for each city."""

import instances

from pyomo_reliable import models


def _cities(capacity=None, sites_fail=True):
    data = instances.daskin(49, alpha=0.25, theta=600, omega=5000, source="New Madrid")
    chance = dict(zip(data["sites"], data["failure"], strict=True))
    data["failure"] = data["failure"] * sites_fail
    return models.build(models.Network(**data, capacity=capacity)), chance


def surges(capacity=None):
    m, chance = _cities(capacity)
    m.reliable.events = {
        f"surge {i}": (q, [(m.demand[i], 1.5 * m.demand[i].value)]) for i, q in chance.items()
    }
    return m


def floods():
    m, chance = _cities(450, sites_fail=False)
    m.reliable.events = {f"flood {j}": (q, [(m.capacity[j], 135)]) for j, q in chance.items()}
    return m
