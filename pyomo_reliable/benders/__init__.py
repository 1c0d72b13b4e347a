"""Benders decomposition on arrays. `loop.solve` is the way in."""
