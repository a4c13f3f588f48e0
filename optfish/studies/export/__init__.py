"""A path problem as a Pyomo model, and as files for other solvers."""
