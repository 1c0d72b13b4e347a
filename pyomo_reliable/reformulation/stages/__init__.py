"""What is decided when, from coefficients alone. docs/guides/stages.md states the three rules.

`names.py` writes names out, `roles.py` stages the rest, and `doubts.py` finds what was assumed.
"""
