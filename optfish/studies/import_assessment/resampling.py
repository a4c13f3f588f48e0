"""Fits the stock-recruitment curves to many resamples of the data at once.

Every curve is ``R = slope * shape(S, b)`` with lognormal scatter. For a given ``b`` the best ``log slope`` is the mean
of ``log R - log shape(S, b)``, so only ``b`` is searched for, on a fine grid. A resample is a row of counts, one for
each pair, which makes the sums of squares of all resamples and all ``b`` two matrix products.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from optfish.fisheries.recruitment_curves import CURVES, Curve

RESAMPLES, NODES = 1000, 160
# Scatter below this is rounding, and says nothing about which curve is better.
LEAST_SCATTER = 0.02
MOST_AUTOCORRELATION = 0.95


@dataclasses.dataclass(frozen=True)
class Pairs:
    """Recruits, the year in which they were counted, and their parents."""

    years: np.ndarray
    spawners: np.ndarray
    recruits: np.ndarray


@dataclasses.dataclass(frozen=True)
class CurveFits:
    """One curve's fits, with an entry for each resample. The curve is the mean of the recruits."""

    curve: Curve
    slope: np.ndarray
    second: np.ndarray
    sigma: np.ndarray
    runs_off: np.ndarray
    """Where the best fit is a level line or a straight one, at which the curve's parameters have no finite values."""

    def residuals(self, pairs: Pairs) -> np.ndarray:
        """Of all the pairs about each fit's median, indexed by resample and pair."""
        expected = self.curve.recruits(pairs.spawners, self.slope[:, None], self.second[:, None])
        return np.log(pairs.recruits / expected) + self.sigma[:, None] ** 2 / 2


def breakpoint_limits(spawners: np.ndarray) -> tuple[float, float]:
    """Nothing is known about a breakpoint outside the stocks seen."""
    return 0.999 * spawners.min(), spawners.max()


def resample(count: int, resamples: int, random: np.random.Generator) -> np.ndarray:
    """How often each of ``count`` pairs is in each resample."""
    picks = random.integers(count, size=(resamples, count)) + count * np.arange(resamples)[:, None]
    return np.bincount(picks.ravel(), minlength=resamples * count).reshape(resamples, count).astype(float)


def fit_resamples(curve: Curve, pairs: Pairs, counts: np.ndarray | None = None) -> CurveFits:
    """Without ``counts``, one fit to the data as they are."""
    spawners, bends = pairs.spawners, curve is CURVES["hockey-stick"]
    shares = (np.ones((1, len(spawners))) if counts is None else counts) / len(spawners)
    ends = (
        breakpoint_limits(spawners) if bends else (max(spawners.min(), spawners.max() / 500) / 20, 20 * spawners.max())
    )
    nodes = np.geomspace(ends[0], ends[1], NODES if counts is not None else 20 * NODES) ** curve.power
    with np.errstate(divide="ignore"):
        gaps = np.minimum(np.log(pairs.recruits / curve.recruits(spawners, 1.0, nodes[:, None]).clip(1e-200)), 1e3).T
    means = shares @ gaps
    variances = shares @ gaps**2 - means**2
    best = np.arange(len(shares)), variances.argmin(axis=1)
    variance = variances[best].clip(0)
    runs_off = np.isin(best[1], (0, len(nodes) - 1)) & (not bends)
    return CurveFits(curve, np.exp(means[best] + variance / 2), nodes[best[1]], np.sqrt(variance), runs_off)


def best_curves(fits: Sequence[CurveFits]) -> np.ndarray:
    """For each resample, the position of the curve that fits it best. All have three parameters.

    A curve that runs off would give a stock that cannot collapse, or that grows without limit, so it comes last.
    """
    return np.argmin([each.sigma + 1e3 * each.runs_off for each in fits], axis=0)


def akaike(fits: CurveFits, count: int) -> float:
    """AIC of the first fit, for the logarithm of the recruits."""
    return float(count * (np.log(2 * np.pi * max(fits.sigma[0], LEAST_SCATTER) ** 2) + 1) + 6)


def autocorrelation(years: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """From one year to the next, along the last axis. A gap in the years makes no pair of neighbours."""
    centred = residuals - residuals.mean(axis=-1, keepdims=True)
    products = (centred[..., 1:] * centred[..., :-1]) @ (np.diff(years) == 1)
    found = products / np.maximum((centred**2).sum(axis=-1), len(years) * LEAST_SCATTER**2)
    return found.clip(-MOST_AUTOCORRELATION, MOST_AUTOCORRELATION)
