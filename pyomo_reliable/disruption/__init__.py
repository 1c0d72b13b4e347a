"""Failure laws and hazard models. Nothing here knows Pyomo."""
