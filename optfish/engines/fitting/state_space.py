"""Estimates parameters with noise both in the stock's growth and in its indices.

The posterior of :mod:`.posterior` is far from normal in the size of the process noise. Its peak often lies at a small
noise, under which the other parameters seem well known, although much of its mass does not. So that size is integrated
out. At even steps ``s`` of it the other unknowns have a peak ``m_s``, and a covariance ``C_s`` from the curvature. With
weights ``w_s`` in proportion to the peak's height times ``sqrt(det C_s)``, on the scale of the search,

    estimate   = sum_s w_s m_s
    covariance = sum_s w_s (C_s + (m_s - estimate) (m_s - estimate)') n / (n - k).

Intervals follow as in :mod:`.likelihood`. Several noises are stepped together, and their ratios are left free.

Importance sampling checks Laplace's approximation: histories are drawn from it, and weighted by their true density.
"""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence

import casadi as ca
import numpy as np
from scipy import linalg, special

from optfish.engines.fitting.abundance import Index
from optfish.engines.fitting.likelihood import Estimate, Likelihood, assess, climb, recentred, scattered_positions
from optfish.engines.fitting.observed import Observed, Stocks
from optfish.engines.fitting.posterior import DIFFERENCE, Posterior, PosteriorSearch
from optfish.engines.fitting.priors import Prior
from optfish.engines.fitting.smoother import Conditions, Mode, Smoother
from optfish.errors import NotSolvedError
from optfish.progress import still_working

SCREENED, STARTS = 10, 3
FIRST_VARIANCE, DESCENT_STEPS, NEWTON_STEPS = 0.05, 200, 20
# The longest step in the log of the noise, and how far the log of the weight must fall to end the steps.
NOISE_STEP, MOST_NOISE_STEPS, NEGLIGIBLE = 0.5, 16, 6.0
# The log density that one more Newton step may promise at each of those peaks.
PEAK_TOLERANCE, PEAK_ATTEMPTS = 2e-3, 4
SAMPLED_HISTORIES = 400
# If no stock without noise could bear the catches, the first guess is one with this much luck in every year.
LUCK = (0.0, 1.0, 3.0, -1.0, -3.0)


@dataclasses.dataclass(frozen=True)
class StateSpaceEstimate:
    estimate: Estimate
    stocks: Stocks
    fitted: np.ndarray
    """The indices, of the shape (years, indices)."""


@dataclasses.dataclass(frozen=True)
class Beliefs:
    """What a state-space fit needs besides the data."""

    priors: Mapping[str, Prior]
    start_ratios: Mapping[str, str]
    """By state, the unknown that multiplies its start."""
    process_noise: Collection[str]


@dataclasses.dataclass(frozen=True)
class _PeakAtNoise:
    """Of the other unknowns, at one size of the process noise."""

    search: PosteriorSearch
    covariance: np.ndarray
    log_weight: float


def fit_state_space(observed: Observed, indices: Sequence[Index], beliefs: Beliefs, advice: str) -> StateSpaceEstimate:
    """``advice`` goes with a failure."""
    posterior, unknowns = Posterior(observed, indices, beliefs.priors, beliefs.start_ratios), observed.unknowns
    noise = np.array([unknown.nuisance and unknown.name in beliefs.process_noise for unknown in unknowns])

    def likelihood(search: PosteriorSearch) -> Likelihood:
        """It has no formula, so this is its value at the search's position."""
        residuals = posterior.residuals(search.best.history.fitted)
        return Likelihood(
            unknowns,
            observed.symbols,
            ca.SX(posterior.log_likelihood(search.position, search.best)),
            ca.SX(ca.DM(residuals[np.isfinite(residuals)])),
            sum(unknown.nuisance and not _is_catchability(unknown.name, indices) for unknown in unknowns),
        )

    with np.errstate(all="ignore"):
        searches = _starts(posterior)
        if not searches:
            raise NotSolvedError("no parameter values were found under which the data are possible.", advice)
        for search in searches:
            search.descend(FIRST_VARIANCE * np.eye(len(unknowns)), PEAK_TOLERANCE / 100, DESCENT_STEPS)
        best = min(searches, key=lambda search: search.lowest)
        climb(best, best.position, np.ones(len(unknowns), dtype=bool), NEWTON_STEPS)
        estimate, centre, complete = (
            assess(likelihood(best), best, best.position, [], advice, profiled=False),
            best,
            True,
        )
        if noise.any() and estimate.determined.all():
            centre, covariance, complete = _over_the_noise(best, noise, estimate, advice)
            estimate = recentred(estimate, likelihood(centre), centre, centre.position, covariance)
        rivals = [each("values", each.position) for each in searches if each.lowest < best.lowest + 2]
        beyond = np.any((rivals < estimate.intervals[:, 0]) | (rivals > estimate.intervals[:, 1]), axis=0)
        structural = np.array([not unknown.nuisance for unknown in unknowns])
        estimate = dataclasses.replace(estimate, understated=structural & (beyond | (not complete)))

        conditions, mode = posterior.conditions(centre.position), centre.best
        covariances = posterior.smoother.state_covariances(conditions, mode)
        stocks = Stocks(mode.history.states, _state_slopes(centre, advice), covariances)
        estimate.certificate["laplace_error"] = _laplace_error(posterior.smoother, conditions, mode)
        return StateSpaceEstimate(estimate, stocks, mode.history.fitted)


def _over_the_noise(
    best: PosteriorSearch, noise: np.ndarray, estimate: Estimate, advice: str
) -> tuple[PosteriorSearch, np.ndarray, bool]:
    """The posterior's mean and covariance, and whether the steps went on until the rest was negligible."""
    others, along = linalg.null_space(noise[None, :].astype(float)), noise / noise.sum() / best("slopes", best.position)
    step = min(NOISE_STEP, math.sqrt(along @ estimate.covariance @ along)) * noise
    peaks, complete = [], True
    if first := _peak(best, others, FIRST_VARIANCE * others @ others.T):
        peaks.append(first)
        for stride in (step, -step):
            last, trend = first, stride
            for _ in range(MOST_NOISE_STEPS):
                starts = filter(None, (last.search.moved_to(last.search.position + move) for move in (trend, stride)))
                start = min(starts, key=lambda search: search.lowest, default=None)
                if not (peak := start and _peak(start, others, last.covariance)):
                    break
                last, trend = peak, peak.search.position - last.search.position
                peaks.append(peak)
                if peak.log_weight < max(each.log_weight for each in peaks) - NEGLIGIBLE:
                    break
            complete &= last.log_weight < max(each.log_weight for each in peaks) - NEGLIGIBLE / 3
    if len(peaks) > 1:
        weights = special.softmax([peak.log_weight for peak in peaks])
        positions = np.array([peak.search.position for peak in peaks])
        mean = weights @ positions
        covariance = np.tensordot(weights, [peak.covariance for peak in peaks], 1)
        covariance += (positions - mean).T * weights @ (positions - mean)
        nearest = peaks[np.abs((positions - mean) @ noise).argmin()]
        if centre := nearest.search.moved_to(mean):
            return centre, covariance, complete
    raise NotSolvedError("the estimates could not be followed over the sizes that the process noise may have.", advice)


def _peak(search: PosteriorSearch, directions: np.ndarray, covariance: np.ndarray) -> _PeakAtNoise | None:
    """Along these orthonormal columns, from a guess of its covariance."""
    for _ in range(PEAK_ATTEMPTS):
        gradient = search.descend(covariance, PEAK_TOLERANCE / 10, DESCENT_STEPS // 10)
        hessian = search.rough_hessian(gradient)
        if not np.isfinite(hessian).all():
            return None
        curvatures, axes = np.linalg.eigh(directions.T @ hessian @ directions)
        axes = directions @ axes
        covariance = axes / np.maximum(np.abs(curvatures), 1e-3) @ axes.T
        if gradient @ covariance @ gradient / 2 < PEAK_TOLERANCE and (curvatures > 0).all():
            return _PeakAtNoise(search, covariance, -search.lowest - np.log(curvatures).sum() / 2)
    return None


def _is_catchability(name: str, indices: Sequence[Index]) -> bool:
    return any(index.catchability == name for index in indices)


def _starts(posterior: Posterior) -> list[PosteriorSearch]:
    """Of many positions about the priors' medians, the few that explain the data best."""
    smoother, unknowns = posterior.smoother, posterior.unknowns
    moving = np.array([not unknown.nuisance for unknown in unknowns])
    columns = {index.catchability: at for at, index in enumerate(posterior.indices)}
    scaling = {at: columns[each.name] for at, each in enumerate(unknowns) if each.nuisance and each.name in columns}
    positions = scattered_positions(np.array([unknown.limited for unknown in unknowns])) * moving
    for luck in LUCK:
        scored = []
        for position in np.unique(positions, axis=0):
            still_working("looking for a start")
            history = smoother.follow(posterior.conditions(position), luck)
            if math.isfinite(history.cost):
                residuals = posterior.residuals(history.fitted)
                for at, column in scaling.items():
                    position[at] = np.nanmean(residuals[:, column])
                    residuals[:, column] -= position[at]
                # Process noise will mend much of the misfit, so it counts for less than in a likelihood.
                misfit = np.isfinite(residuals).sum() * np.log(np.nanmean(residuals**2) + 1e-12) / 8
                scored.append((misfit - posterior.log_prior(position), position))
        searches: list[PosteriorSearch] = []
        for _, position in sorted((each for each in scored if np.isfinite(each[0])), key=lambda each: each[0]):
            conditions = posterior.conditions(position)
            if mode := smoother.mode(conditions, smoother.follow(conditions, luck)):
                searches.append(PosteriorSearch(posterior, position, mode))
            if len(searches) == SCREENED:
                break
        if searches:
            return sorted(searches, key=lambda search: search.lowest)[:STARTS]
    return []


def _state_slopes(search: PosteriorSearch, advice: str) -> np.ndarray:
    """How the most likely states move with each unknown's value."""
    slopes, position = [], search.position
    for step, stretch in zip(DIFFERENCE * np.eye(len(position)), search("slopes", position), strict=True):
        above, below = search.mode(position + step), search.mode(position - step)
        if not (above and below):
            raise NotSolvedError("the stock's most likely history jumps as the estimates move.", advice)
        slopes.append((above.history.states - below.history.states) / (2 * DIFFERENCE * stretch))
    return np.stack(slopes, axis=-1)


def _laplace_error(smoother: Smoother, conditions: Conditions, mode: Mode) -> float:
    draws = np.random.default_rng(0).normal(size=(SAMPLED_HISTORIES // 2, *mode.history.noise.shape))
    log_weights = [
        mode.history.cost - smoother.near(conditions, mode, surprises).cost + np.sum(surprises**2) / 2
        for surprises in (*draws, *-draws)
    ]
    return float(special.logsumexp(log_weights) - math.log(len(log_weights)))
