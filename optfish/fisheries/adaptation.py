"""How the fleets of Link and Tol (2006) set their effort."""

import numpy as np

from optfish.model.symbols import Traced


def golden_rule_stock(growth: Traced, capacity: Traced, break_even_share: Traced, discount_rate: Traced) -> Traced:
    """Clark's optimal stock under logistic growth. ``break_even_share`` is cost / (price catchability capacity).

    A fleet that expects no growth aims at the capacity.
    """
    impatience = discount_rate / growth
    z = 1 + break_even_share - impatience
    return np.where(growth > 0, capacity / 4 * (z + np.sqrt(z**2 + 8 * break_even_share * impatience)), capacity)


def stepped_effort(effort: Traced, wanted: Traced, reached: Traced, step: Traced) -> Traced:
    """Up by a fixed share, to at most 1, if the fleet wants more than it reached; down otherwise, at a tie too."""
    return np.where(wanted > reached * (1 + 1e-9), np.minimum((1 + step) * effort, 1), (1 - step) * effort)
