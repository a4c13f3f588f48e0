"""Path problems as Pyomo models, and the ways to solve, check and write such a model."""
