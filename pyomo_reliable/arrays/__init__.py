"""Linear programs as numpy arrays, and the thin layer that hands them to HiGHS."""
