"""Importing this registers the two transformations and the solver with Pyomo."""

from . import benders, extensive, solver

__all__ = ["benders", "extensive", "solver"]
