"""Finite-horizon paths and open-loop games as sparse nonlinear programmes."""
