"""Textbook location models as plain Pyomo, and `Network`, the same data without Pyomo."""

from .builders import build, capacitated, hub, p_median, ufl
from .network import Fortification, Network

__all__ = ["Fortification", "Network", "build", "capacitated", "hub", "p_median", "ufl"]
