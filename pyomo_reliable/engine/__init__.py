"""Branch and Benders cut, on arrays. docs/architecture.md describes its three seams.

A `recourse` costs one scenario, a `risk` costs one design, and the `search` finds the best design.
"""
