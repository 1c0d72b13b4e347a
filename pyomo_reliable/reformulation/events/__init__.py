"""Events: a model whose numbers depend on what has struck.

A *trigger* is an event, or a site that has `when_down` changes. `changes.py` gives the numbers in
each state of the triggers, `states.py` the recourse there, and `proofs.py` what always holds.
"""
