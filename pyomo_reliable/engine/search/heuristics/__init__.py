"""One primal heuristic per file. `primal_heuristics.py` lists them."""
