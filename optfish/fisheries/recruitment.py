"""Stock-recruitment curves."""

from typing import Any

import numpy as np


def beverton_holt(spawners: Any, slope: Any, saturation: Any) -> Any:
    """``R = slope S / (1 + saturation S)`` (Beverton and Holt 1957)."""
    return slope * spawners / (1 + saturation * spawners)


def ricker(spawners: Any, slope: Any, peak: Any, cannibals: Any = 0.0, cannibalism: Any = 0.0) -> Any:
    """``R = slope S exp(-S / peak - cannibalism J)``: Ricker (1954), with the juveniles ``J`` eating recruits."""
    return slope * spawners * np.exp(-spawners / peak - cannibalism * cannibals)
