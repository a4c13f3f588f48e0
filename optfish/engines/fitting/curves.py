"""A curve through points with lognormal scatter, such as recruits against spawners:

    y = curve(x) exp(e - sd^2 / 2),    e normal with mean 0 and the standard deviation sd.

The term ``- sd^2 / 2`` makes the curve the mean of ``y``, and not its median. The likelihood is that of ``log y``:

    log L = - sum over the n points of (log y - log curve(x) + sd^2 / 2)^2 / (2 sd^2) - n log(2 pi sd^2) / 2.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from optfish.engines.fitting.likelihood import Estimate, Likelihood, Unknown, maximise, normal_log_density
from optfish.model.symbols import from_sx, to_sx


@dataclasses.dataclass(frozen=True)
class LognormalCurve:
    mean: Callable[..., Any]
    """``mean(x, *unknowns)``, which is called with symbols for the unknowns."""
    unknowns: Sequence[Unknown]
    sd: str
    """The name to give the scatter's standard deviation."""


def fit_curve(curve: LognormalCurve, x: np.ndarray, y: np.ndarray, advice: str) -> Estimate:
    """``x`` and ``y`` have one entry for each point. ``advice`` goes with a failure."""
    symbols = ca.SX.sym("unknown", len(curve.unknowns) + 1)
    residuals = np.log(y) - ca.log(to_sx(curve.mean(x, *from_sx(symbols[:-1], scalar=False, varies=False))))
    density = normal_log_density(residuals + symbols[-1] ** 2 / 2, symbols[-1])
    noise = Unknown(curve.sd, 0.5, low=0, nuisance=True)
    return maximise(Likelihood([*curve.unknowns, noise], symbols, density, residuals, 1), advice)
