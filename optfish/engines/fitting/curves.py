"""A curve through points with lognormal scatter, such as recruits against spawners."""

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from optfish.engines.fitting.likelihood import Estimate, Likelihood, Unknown, maximise, normal_log_density
from optfish.model.symbols import from_sx, to_sx


def fit_curve(
    curve: Callable[..., Any], unknowns: Sequence[Unknown], sd: str, x: np.ndarray, y: np.ndarray, advice: str
) -> Estimate:
    """``y = curve(x, *unknowns) exp(e - sd^2 / 2)``, so that the curve is the mean and not the median."""
    symbols = ca.SX.sym("unknown", len(unknowns) + 1)
    residuals = np.log(y) - ca.log(to_sx(curve(x, *from_sx(symbols[:-1], scalar=False, varies=False))))
    density = normal_log_density(residuals + symbols[-1] ** 2 / 2, symbols[-1])
    noise = Unknown(sd, 0.5, low=0, nuisance=True)
    return maximise(Likelihood([*unknowns, noise], symbols, density, residuals, 1), advice)
