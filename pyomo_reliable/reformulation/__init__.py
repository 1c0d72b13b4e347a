"""From a model's coefficients to the fastest recourse that is provably the same problem.

`stages/` decides what is chosen when, `rewrites/` brings that to a normal form, `recognisers/`
finds its structure, and `check.py` tests the answer against the program as it was read.
"""
