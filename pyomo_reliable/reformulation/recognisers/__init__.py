"""One structure per file. Each sees only the normal form, and knows nothing of Pyomo."""
