"""Stock-recruitment curves."""

import numpy as np

from optfish.model.symbols import Traced


def beverton_holt(spawners: Traced, slope: Traced, saturation: Traced) -> Traced:
    """``R = slope S / (1 + saturation S)`` (Beverton and Holt 1957)."""
    return slope * spawners / (1 + saturation * spawners)


def ricker(spawners: Traced, slope: Traced, peak: Traced, cannibals: Traced = 0.0, cannibalism: Traced = 0.0) -> Traced:
    """``R = slope S exp(-S / peak - cannibalism J)``: Ricker (1954), with the juveniles ``J`` eating recruits."""
    return slope * spawners * np.exp(-spawners / peak - cannibalism * cannibals)
