"""Daskin's cities under the laws of partial knowledge."""

import instances
from everyday_models import built
from scipy.cluster.vq import kmeans2

from pyomo_reliable import Hazards, MaxCorrelation, Regions, great_circle, hazard


def _regions(data, count):
    """Clusters of the sites, by their distances from the first few customers."""
    labels = kmeans2(data["cost"][:20].T, count, minit="++", seed=0)[1]
    return Regions(labels.tolist())


def regions(size=49, **changes):
    data = instances.daskin(size)
    return built(data, distribution=_regions(data, 5), **changes)


def hazards(size=49):
    places = instances.daskin_table(size)[:, 3:5]
    sources = {"New Orleans": (0.2, 400), "San Francisco": (0.1, 400), "Memphis": (0.1, 200)}
    causes = {
        name: hazard(great_circle(places, instances.SOURCES[name]), *reach)
        for name, reach in sources.items()
    }
    return built(instances.daskin(size), failure=None, distribution=Hazards(causes, local=0.01))


def many_cities():
    data = instances.us_cities(sites=300)
    return built(data, distribution=_regions(data, 8))


def limited(limit=0.3):
    return built(instances.daskin(49), distribution=MaxCorrelation(limit))


def capacitated_independent():
    return built(instances.daskin(49), capacity=400, distribution="independent")


def capacitated_regions():
    return regions(capacity=400)
