"""Weights that depend on crowding and on prey, after Stefánsson et al. (1994)."""

import numpy as np

from optfish.model.kinks import smooth_max
from optfish.model.symbols import Traced


def crowding_factor(spawners: Traced, onset: Traced, limit: Traced, strength: Traced, smoothing: Traced) -> Traced:
    """``2 / (1 + exp(strength (S - onset) / (limit - onset)))`` above the onset, and 1 below it."""
    return 2 / (1 + np.exp(strength * smooth_max(spawners - onset, 0, smoothing) / (limit - onset)))


def prey_fed_weights(
    weights: Traced, usual: Traced, recruit_weight: Traced, gain_per_prey: Traced, extra_prey: Traced
) -> Traced:
    """Next year's weights at age: growth by the ``usual`` ratio between ages, plus a gain from prey above normal."""
    return np.concatenate([[recruit_weight], weights[:-1] * (usual[1:] / usual[:-1]) + gain_per_prey[1:] * extra_prey])
