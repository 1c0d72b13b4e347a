"""Other solvers as masters, through any of Pyomo's three generations of interface."""
