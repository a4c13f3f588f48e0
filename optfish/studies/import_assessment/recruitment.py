"""Fits recruits to the spawners of the year in which they were born."""

import dataclasses

import numpy as np
import pandas as pd

from optfish.data.names import key, spans
from optfish.engines.fitting.curves import LognormalCurve, fit_curve
from optfish.engines.fitting.likelihood import Estimate, Unknown
from optfish.errors import InputError, NotSolvedError, unknown_name
from optfish.fisheries.recruitment_curves import CURVES, Curve
from optfish.studies.fit.estimates import determination_warnings, residual_summary, runs_in_streaks
from optfish.wording import argument

LEAST_PAIRS = 5


@dataclasses.dataclass(frozen=True)
class Recruitment:
    curve: Curve
    estimate: Estimate
    pairs: pd.DataFrame
    """``spawners`` and ``recruits`` by the year of recruitment."""
    warnings: list[str]

    def expected(self, spawners: np.ndarray) -> np.ndarray:
        return self.curve.recruits(spawners, *self.estimate.values[:2])

    @property
    def residuals(self) -> pd.Series:
        """On the log scale, about the median."""
        ratios = self.pairs["recruits"] / self.expected(self.pairs["spawners"].to_numpy())
        return np.log(ratios) + self.estimate.values[2] ** 2 / 2


def fit_recruitment(recruits: pd.Series, parents: pd.Series, name: str | None) -> Recruitment:
    """Without a ``name``: Beverton-Holt, or a hockey stick where the data cannot fix both ends of that curve."""
    curves = {key(known): curve for known, curve in CURVES.items()}
    if name is not None and key(name) not in curves:
        raise unknown_name("stock-recruitment curve", name, CURVES)
    pairs = pd.DataFrame({"spawners": parents, "recruits": recruits}).dropna()
    empty = (pairs == 0).any(axis="columns")
    warnings = []
    if empty.any():
        warnings.append(
            f"Left the recruits of {spans(pairs.index[empty])} out of the curve: they or their parents are 0."
        )
    pairs = pairs[~empty]
    if len(pairs) < LEAST_PAIRS:
        raise InputError(
            f"only {len(pairs)} years have both recruits and the spawners of their birth year, and a "
            f"stock-recruitment curve needs {LEAST_PAIRS}"
        )
    curve = curves[key(name or "beverton-holt")]
    try:
        estimate: Estimate | None = _estimate(curve, pairs)
    except NotSolvedError:
        if name:
            raise
        estimate = None
    if estimate is None or (name is None and not estimate.determined.all()):
        curve = CURVES["hockey-stick"]
        estimate = _estimate(curve, pairs)
        warnings.append(
            "The data do not determine a Beverton-Holt curve, so recruitment is a hockey stick that bends within the "
            "spawning stocks seen."
        )
    advice = f"F_MSY and the risk of collapse depend on it, so try the other curves with {argument('recruitment')}."
    fitted = Recruitment(curve, estimate, pairs, warnings + determination_warnings(estimate, advice))
    years = np.arange(pairs.index[0], pairs.index[-1] + 1)
    summary = residual_summary(years, fitted.residuals.reindex(years).to_numpy())
    if runs_in_streaks(summary):
        fitted.warnings.append(
            f"Good and bad year classes come in runs (autocorrelation {summary['autocorrelation']:.2f}). The model "
            "draws each year afresh, so simulations understate the risk."
        )
    return fitted


def _estimate(curve: Curve, pairs: pd.DataFrame) -> Estimate:
    spawners, recruits = pairs["spawners"].to_numpy(), pairs["recruits"].to_numpy()
    # Nothing is known about a breakpoint outside the stocks seen.
    low, high = (0.999 * spawners.min(), spawners.max()) if curve is CURVES["hockey-stick"] else (0, np.inf)
    unknowns = [
        Unknown("recruitment_slope", 2 * float(np.median(recruits / spawners)), low=0),
        Unknown(curve.parameter, float(np.median(spawners)) ** curve.power, low, high),
    ]
    return fit_curve(
        LognormalCurve(curve.recruits, unknowns, "recruitment_sigma"),
        spawners,
        recruits,
        f"Try another {argument('recruitment')} curve.",
    )
