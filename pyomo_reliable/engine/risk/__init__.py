"""The cost of one design over all scenarios. `methods.py` says which file serves which law."""
