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
    """``max(a, b)`` for a model's equations, with the kink rounded for the optimiser of a path.

    The optimiser sees ``(a + b + sqrt((a - b)^2 + width^2)) / 2``. Every reported number uses the exact form.

    Parameters
    ----------
    a, b
        Numbers, or values of the model. Lists are compared entry by entry.
    width
        How far from the kink the rounding reaches, in the unit of ``a`` and ``b``.

    Returns
    -------
    traced value
        For use in an equation. It is a symbol even if the arguments are plain numbers.

    Examples
    --------
    >>> model = optfish.load("aanestad2009")
    >>> model = model.extend(parameters={"price": lambda v: optfish.smooth_max(v.price_cod, 10, 0.1)})
    >>> model.parameter_values["price"]
    12.65
    """
    return when_solving((a + b + np.sqrt((a - b) ** 2 + width**2)) / 2, np.maximum(a, b))


def smooth_min(a: Traced, b: Traced, width: Traced) -> Traced:
    """``min(a, b)`` for a model's equations, with the kink rounded for the optimiser of a path.

    The optimiser sees ``(a + b - sqrt((a - b)^2 + width^2)) / 2``. Every reported number uses the exact form.

    Parameters
    ----------
    a, b
        Numbers, or values of the model. Lists are compared entry by entry.
    width
        How far from the kink the rounding reaches, in the unit of ``a`` and ``b``.

    Returns
    -------
    traced value
        For use in an equation. It is a symbol even if the arguments are plain numbers.

    Examples
    --------
    >>> model = optfish.load("aanestad2009")
    >>> model = model.extend(parameters={"price": lambda v: optfish.smooth_min(v.price_cod, 10, 0.1)})
    >>> model.parameter_values["price"]
    10.0
    """
    return -smooth_max(-a, -b, width)
