"""Draws of a fitted model's parameters, from the normal approximation to their uncertainty.

A draw is ``estimate + e``, with ``e`` normal and the fit's covariance. A parameter on the log scale is drawn as
``estimate * exp(e / estimate)``, which stays positive. Each is then held within its ``min`` and ``max``.
"""

import numpy as np

from optfish.errors import InputError
from optfish.model.declaration import Model
from optfish.wording import spelled


def draw_estimates(model: Model, random: np.random.Generator, count: int) -> dict[str, np.ndarray]:
    """Fitted parameters from their covariance: normal, or lognormal for those on the log scale."""
    estimates = model.estimates
    if "covariance" not in estimates:
        raise InputError(
            f"{model.name} has no covariance under [estimates];",
            f"{spelled('optfish.fit', '`optfish fit`')} writes one",
        )
    try:
        names = list(estimates["free"])
        centre = np.array([model.parameter_values[name] for name in names], dtype=float)
        logged = np.isin(names, estimates.get("log_scale", [])) & (centre > 0)
        units = np.where(logged, centre, 1)
        covariance = np.array(estimates["covariance"], dtype=float) / np.outer(units, units)
        spread = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(*[np.where(spread > 0, spread, 1)] * 2)
        errors = spread * random.multivariate_normal(np.zeros(len(names)), correlation, count, check_valid="raise")
    except (KeyError, ValueError, TypeError, np.linalg.LinAlgError):
        raise InputError("estimates: `free` must name single parameters, and `covariance` must be theirs") from None
    draws = np.where(logged, centre * np.exp(np.where(logged, errors, 0)), centre + errors)
    return {
        name: np.clip(column, model.parameters[name].min, model.parameters[name].max)
        for name, column in zip(names, draws.T, strict=True)
    }
