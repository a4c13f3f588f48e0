"""A risky condition with its edge blurred, so that the chance of it has a slope.

Each comparison ``a < b`` becomes ``1 / (1 + exp((a - b) / width))``. The risk that is reported and limited is always
that of the exact condition.
"""

import casadi as ca
import numpy as np

from optfish.errors import InputError

_COMPARISONS = (ca.OP_LT, ca.OP_LE)


def comparisons(condition: ca.SX) -> list[ca.SX]:
    """In the order in which ``blurred`` takes their widths."""
    if condition.op() in _COMPARISONS:
        return [condition]
    if condition.op() in (ca.OP_AND, ca.OP_OR, ca.OP_NOT):
        return [each for index in range(condition.n_dep()) for each in comparisons(condition.dep(index))]
    raise InputError(
        "the risk: the search needs a comparison, such as stock < 300, or several joined by `and` and `or`"
    )


def blurred(condition: ca.SX, widths: list[ca.SX]) -> ca.SX:
    """Uses up the list of widths."""
    if condition.op() in _COMPARISONS:
        distance = (condition.dep(0) - condition.dep(1)) / widths.pop(0)
        return 1 / (1 + ca.exp(ca.fmin(distance, 50)))
    parts = [blurred(condition.dep(index), widths) for index in range(condition.n_dep())]
    if condition.op() == ca.OP_NOT:
        return 1 - parts[0]
    return parts[0] * parts[1] if condition.op() == ca.OP_AND else 1 - (1 - parts[0]) * (1 - parts[1])


def widths_for(sides: np.ndarray) -> np.ndarray:
    """``sides`` is indexed by sample, comparison and side. A width is small beside both the spread and the level."""
    spreads, levels = np.std(sides[..., 0] - sides[..., 1], axis=0), np.abs(sides).mean(axis=0).min(axis=-1)
    widths = np.where(levels > 0, np.clip(0.1 * spreads, 0.004 * levels, 0.04 * levels), 0.1 * spreads)
    return np.where(widths > 0, widths, 1.0)
