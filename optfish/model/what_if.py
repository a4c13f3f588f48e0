"""Lets a harvest rule ask what a choice would lead to, without writing the model's equations a second time."""

import casadi as ca
import numpy as np

from optfish.errors import InputError
from optfish.model.symbols import Traced, from_sx, to_sx

# Under this the tracer keeps next_year(), which needs the model's equations. No model can use it as a name.
NEXT_YEAR = "next year"
NEWTON_STEPS = 4


def _symbols(name: Traced, function: str) -> ca.SX:
    if not (symbols := to_sx(name)).is_valid_input():
        raise InputError(f"{function}() needs the plain name of a control, a state or a shock, and not an expression")
    return symbols


def under(value: Traced, name: Traced, level: Traced) -> Traced:
    """What ``value`` would be if ``name`` were at ``level``."""
    symbols = _symbols(name, "under")
    changed = ca.substitute(to_sx(value), symbols, to_sx(level) * ca.SX.ones(symbols.numel()))
    return from_sx(changed, scalar=np.ndim(value) == 0, varies=True)


def fixed_point(name: Traced, value: Traced) -> Traced:
    """The level ``u`` of ``name`` at which ``u = value(u)``, by Newton's method from ``value(0)``.

    A few steps are enough for a ``value`` that falls gently with ``u``, as the spawners do with this year's fishing.
    """
    unknown, target = _symbols(name, "fixed_point"), to_sx(value)
    if unknown.numel() != 1 or target.numel() != 1:
        raise InputError("fixed_point() takes single numbers, not lists")
    improved = unknown - (unknown - target) / (1 - ca.jacobian(target, unknown))
    level = ca.substitute(target, unknown, ca.SX(0))
    for _ in range(NEWTON_STEPS if ca.depends_on(target, unknown) else 0):
        level = ca.substitute(improved, unknown, level)
    return from_sx(level, scalar=True, varies=True)
