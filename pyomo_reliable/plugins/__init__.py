"""Importing this registers the two transformations and the solver with Pyomo."""

from . import benders, contrib, extensive, solver

__all__ = ["benders", "contrib", "extensive", "solver"]
