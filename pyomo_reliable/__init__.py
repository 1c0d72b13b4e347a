"""Reliable facility location for Pyomo. Importing the package registers its plugins."""

from . import plugins as _plugins  # noqa: F401
from .block import ReliableLocation
from .disruption.distributions import GaussianCopula, Mixture, Sample, Scenarios
from .disruption.hazard import great_circle, hazard, worst_case_correlation
from .disruption.history import estimate_failure
from .errors import BoundWarning, InputWarning, ReliableLocationError, ReliableLocationWarning
from .evaluation import Evaluation
from .version import __version__

__all__ = [
    "BoundWarning",
    "Evaluation",
    "GaussianCopula",
    "InputWarning",
    "Mixture",
    "ReliableLocation",
    "ReliableLocationError",
    "ReliableLocationWarning",
    "Sample",
    "Scenarios",
    "__version__",
    "estimate_failure",
    "great_circle",
    "hazard",
    "worst_case_correlation",
]
