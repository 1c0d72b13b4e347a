"""Importing this registers the two transformations and the solver with Pyomo."""

from .benders.transformation import BendersForm
from .extensive_form.transformation import ExtensiveForm
from .solver.contrib import ContribSolver
from .solver.legacy import ReliableSolver

__all__ = ["BendersForm", "ContribSolver", "ExtensiveForm", "ReliableSolver"]
