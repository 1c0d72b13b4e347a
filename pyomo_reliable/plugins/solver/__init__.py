"""`SolverFactory("reliable")`, in both of Pyomo's factories."""
