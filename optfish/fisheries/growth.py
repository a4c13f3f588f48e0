"""Weights that depend on crowding and on prey, after Stefánsson et al. (1994)."""

from typing import Any

import numpy as np

from optfish.model.kinks import smooth_max


def crowding_factor(spawners: Any, onset: Any, limit: Any, strength: Any, smoothing: Any) -> Any:
    """``2 / (1 + exp(strength (S - onset) / (limit - onset)))`` above the onset, and 1 below it."""
    return 2 / (1 + np.exp(strength * smooth_max(spawners - onset, 0, smoothing) / (limit - onset)))


def prey_fed_weights(weights: Any, usual: Any, recruit_weight: Any, gain_per_prey: Any, extra_prey: Any) -> Any:
    """Next year's weights at age: growth by the ``usual`` ratio between ages, plus a gain from prey above normal."""
    return np.concatenate([[recruit_weight], weights[:-1] * (usual[1:] / usual[:-1]) + gain_per_prey[1:] * extra_prey])
