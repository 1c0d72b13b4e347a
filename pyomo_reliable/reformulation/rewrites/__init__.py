"""One equivalence per file. `step.py` has their interface, and `normal_form.py` their order."""
