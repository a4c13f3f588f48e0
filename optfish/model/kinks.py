"""Kinks that an optimiser sees smoothed, while every reported number comes from the exact form."""

import casadi as ca
import numpy as np

from optfish.model.symbols import Symbol, Traced

# One trace serves both forms: the graph replaces this symbol by 1 for the optimiser and by 0 otherwise.
SOLVING = ca.SX.sym("solving")


def when_solving(for_solver: Traced, exact: Traced) -> Traced:
    """``exact`` in every result, ``for_solver`` inside a path optimisation."""
    return np.where(Symbol(SOLVING), for_solver, exact)  # type: ignore[call-overload]


def smooth_max(a: Traced, b: Traced, width: Traced) -> Traced:
    """``max(a, b)``. An optimiser sees ``(a + b + sqrt((a - b)^2 + width^2)) / 2``."""
    return when_solving((a + b + np.sqrt((a - b) ** 2 + width**2)) / 2, np.maximum(a, b))


def smooth_min(a: Traced, b: Traced, width: Traced) -> Traced:
    """``min(a, b)``, smoothed as :func:`smooth_max` is."""
    return -smooth_max(-a, -b, width)
