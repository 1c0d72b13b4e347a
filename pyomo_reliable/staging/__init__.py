"""Deciding, from coefficients alone, what belongs to the design. Nothing here knows Pyomo."""
