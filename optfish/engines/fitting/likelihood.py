"""Maximises a likelihood ``L`` with exact derivatives, and says how well each parameter is then known.

The search moves a *position* of the shape (unknowns,), on a scale without limits (see :class:`Unknown`). Let ``H`` be
the Hessian of ``-log L`` at the maximum: the observed information. With ``n`` observations, and ``k`` unknowns that do
not describe the noise,

    covariance   = H^-1 n / (n - k)
    95% interval = position +- t(0.975, n - k) * standard error.

The interval's ends are mapped back to the parameter's own scale, and so is the covariance, by the delta method. The
maximum is accepted if one more Newton step promises next to nothing: ``gradient . H^-1 gradient / 2`` is small.

An interval assumes that ``log L`` is quadratic. It is marked as understated if, far outside it, the profile likelihood
(the maximum over the other unknowns) is still within ``t^2 / 2`` of the top.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NotRequired, Protocol, TypedDict

import casadi as ca
import numpy as np
from scipy import optimize, special

from optfish.errors import NotSolvedError
from optfish.progress import still_working

CANDIDATES, STARTS = 240, 8
MAX_ITERATIONS, PROFILE_ITERATIONS = 2000, 25
# Each interval is checked against the likelihood itself, this many half-widths from the estimate.
FAR = 3.0
# The most log-likelihood that one more Newton step may promise at an accepted maximum.
GAIN_TOLERANCE = 1e-5
# A direction with less curvature than this, relative to its parameters' own, is one that the data say nothing about.
FLAT = 1e-11
# A standard error above this on the log scale means that the likelihood is level out to a parameter's limit.
UNBOUNDED = 10.0
# Every residual is taken to be uncertain by this much, so that data without noise still have a maximum.
ROUNDING = 1e-8


@dataclasses.dataclass(frozen=True)
class Unknown:
    """A parameter to estimate. The search runs on a scale without limits: its log, its logit, or itself."""

    name: str
    start: float
    low: float = -math.inf
    high: float = math.inf
    nuisance: bool = False
    """Whether it leaves the residuals alone, as the size of the noise does."""

    @property
    def limited(self) -> bool:
        return math.isfinite(self.low) or math.isfinite(self.high)

    def value(self, position: ca.SX) -> ca.SX:
        """The start at position 0. A start on a limit is moved just inside it."""
        if math.isfinite(self.low) and math.isfinite(self.high):
            share = (self.start - self.low) / (self.high - self.low)
            centre = special.logit(share if 0 < share < 1 else abs(share - 0.05))
            return self.low + (self.high - self.low) * (1 + ca.tanh((centre + position) / 2)) / 2
        if math.isfinite(self.low):
            return self.low + (self.start - self.low or 0.1) * ca.exp(position)
        if math.isfinite(self.high):
            return self.high - (self.high - self.start or 0.1) * ca.exp(-position)
        return self.start + (abs(self.start) or 1.0) * position


@dataclasses.dataclass(frozen=True)
class Likelihood:
    """Expressions in ``symbols``, which has one entry for each unknown."""

    unknowns: Sequence[Unknown]
    symbols: ca.SX
    log_density: ca.SX
    residuals: ca.SX
    """One for each observation. Their least squares are the first guess."""
    noise_parameters: int
    """How many unknowns describe the noise, and so cost no degree of freedom."""


class LikelihoodCertificate(TypedDict):
    observations: int
    degrees_of_freedom: int
    """The observations, less the unknowns that do not describe the noise."""
    log_likelihood_to_gain: float
    """What one more Newton step promises."""
    laplace_error: NotRequired[float]
    """In a state-space fit, the log-likelihood by importance sampling less that by Laplace's approximation."""


@dataclasses.dataclass(frozen=True)
class Estimate:
    likelihood: Likelihood
    values: np.ndarray
    covariance: np.ndarray
    """The inverse of the observed information, times n / (n - k); zero for what the data do not determine."""
    determined: np.ndarray
    intervals: np.ndarray
    """95%, by Student's t on the scale of the search."""
    understated: np.ndarray
    """Where a value far outside the interval fits within the likelihood-ratio limit, so the interval is too narrow."""
    quantile: float
    certificate: LikelihoodCertificate

    @property
    def names(self) -> list[str]:
        return [unknown.name for unknown in self.likelihood.unknowns]

    @property
    def by_name(self) -> dict[str, float]:
        return dict(zip(self.names, self.values.tolist(), strict=True))

    @property
    def standard_errors(self) -> np.ndarray:
        return np.where(self.determined, np.sqrt(np.diag(self.covariance)), np.inf)

    def evaluate(self, expression: ca.SX) -> np.ndarray:
        return ca.Function("estimated", [self.likelihood.symbols], [expression])(self.values).full()

    def error_of(self, gradient: np.ndarray) -> float:
        """The standard error of a function of the unknowns, by the delta method."""
        if np.any((gradient != 0) & ~self.determined):
            return math.inf
        return math.sqrt(max(gradient @ self.covariance @ gradient, 0.0))


class Surface(Protocol):
    """What a search minimises, as a function of its position."""

    def __call__(self, name: str, position: np.ndarray) -> np.ndarray:
        """The ``gradient`` or the ``hessian``; or the unknowns' ``values``, or their ``slopes`` in the position."""

    def cost(self, position: np.ndarray) -> float:
        """Infinite where the data are impossible."""


class _NegativeLogLikelihood:
    """The residuals and the negative log-likelihood as functions of the search's positions."""

    def __init__(self, likelihood: Likelihood) -> None:
        position = ca.SX.sym("position", len(likelihood.unknowns))
        values = ca.vertcat(*(unknown.value(position[at]) for at, unknown in enumerate(likelihood.unknowns)))
        cost, residuals = ca.substitute([-likelihood.log_density, likelihood.residuals], [likelihood.symbols], [values])
        hessian, gradient = ca.hessian(cost, position)
        expressions = {"cost": cost, "gradient": gradient, "hessian": hessian, "residuals": residuals}
        expressions |= {"jacobian": ca.jacobian(residuals, position), "values": values}
        expressions["slopes"] = ca.diag(ca.jacobian(values, position))
        self._functions = {name: ca.Function(name, [position], [value]) for name, value in expressions.items()}

    def __call__(self, name: str, position: np.ndarray) -> np.ndarray:
        still_working("searching for the most likely values")
        values = self._functions[name](position).full()
        return values if name in ("hessian", "jacobian") else values.ravel()

    def cost(self, position: np.ndarray) -> float:
        cost = float(self("cost", position)[0])
        return cost if math.isfinite(cost) else math.inf


def maximise(likelihood: Likelihood, advice: str) -> Estimate:
    """Least squares from several starts, then Newton's method in a trust region. ``advice`` goes with a failure."""
    surface = _NegativeLogLikelihood(likelihood)
    nuisance = np.array([unknown.nuisance for unknown in likelihood.unknowns])
    with np.errstate(all="ignore"):
        guesses = _least_squares(surface, likelihood.unknowns)
        maxima = [climb(surface, climb(surface, guess, nuisance), np.ones_like(nuisance)) for guess in guesses]
        best = min(maxima, key=surface.cost, default=None)
        if best is None or math.isinf(surface.cost(best)):
            raise NotSolvedError("no parameter values were found under which the data are possible.", advice)
        return assess(likelihood, surface, best, maxima, advice)


def scattered_positions(limited: np.ndarray) -> np.ndarray:
    """Rows ever further from the start, which is the first."""
    # A fixed seed, since the same data must give the same fit.
    draws = np.random.default_rng(0).normal(size=(CANDIDATES, len(limited))) * np.linspace(0, 4, CANDIDATES)[:, None]
    return np.where(limited, draws, np.expm1(draws))


def _least_squares(surface: _NegativeLogLikelihood, unknowns: Sequence[Unknown]) -> list[np.ndarray]:
    """The few best distinct minima, from the given start and from the most promising of many around it."""
    moving = np.array([not unknown.nuisance for unknown in unknowns])
    limited = np.array([unknown.limited for unknown in unknowns])[moving]
    if not moving.any():
        return [np.zeros(len(unknowns))]

    def whole(part: np.ndarray) -> np.ndarray:
        position = np.zeros(len(unknowns))
        position[moving] = part
        return position

    def residuals(part: np.ndarray) -> np.ndarray:
        return surface("residuals", whole(part))

    def jacobian(part: np.ndarray) -> np.ndarray:
        return np.nan_to_num(surface("jacobian", whole(part))[:, moving], posinf=0, neginf=0)

    candidates = scattered_positions(limited)
    squares = np.array([np.sum(residuals(candidate) ** 2) for candidate in candidates])
    starts = [at for at in dict.fromkeys([0, *np.argsort(squares)[:STARTS]]) if squares[at] < 1e100]
    reach = np.where(limited, 20.0, np.inf)
    found = [
        optimize.least_squares(residuals, candidates[at], jacobian, (-reach, reach), x_scale="jac", max_nfev=150)
        for at in starts
    ]
    # Among equally good minima the one from the given start comes first, and keeps what the data leave open.
    distinct: dict[float, np.ndarray] = {}
    for minimum in found:
        distinct.setdefault(round(math.log(minimum.cost + 1e-12), 3), whole(minimum.x))
    return [distinct[level] for level in sorted(distinct)[:3]]


def climb(surface: Surface, start: np.ndarray, moving: np.ndarray, iterations: int | None = None) -> np.ndarray:
    if not moving.any() or math.isinf(surface.cost(start)):
        return start
    curvature = np.nan_to_num(np.abs(np.diag(surface("hessian", start))), nan=1.0)
    # Far from the top the curvature is huge, and says little about how far there is to go.
    steps = np.eye(len(start))[:, moving] / (np.sqrt(np.maximum(curvature[moving], 1)) if moving.all() else 1)

    def derivative(name: str, step: np.ndarray) -> np.ndarray:
        return np.clip(np.nan_to_num(surface(name, start + steps @ step)), -1e100, 1e100)

    maximum = optimize.minimize(
        lambda step: surface.cost(start + steps @ step),
        np.zeros(moving.sum()),
        method="trust-exact",
        jac=lambda step: derivative("gradient", step) @ steps,
        hess=lambda step: steps.T @ derivative("hessian", step) @ steps + 1e-12 * np.eye(moving.sum()),
        options={"gtol": 1e-7, "maxiter": iterations or MAX_ITERATIONS, "max_trust_radius": 1e9},
    )
    return start + steps @ maximum.x


def assess(
    likelihood: Likelihood,
    surface: Surface,
    maximum: np.ndarray,
    other_maxima: list[np.ndarray],
    advice: str,
    *,
    profiled: bool = True,
) -> Estimate:
    """If it is ``profiled``, each interval is checked against the likelihood far outside it."""
    gradient, hessian = surface("gradient", maximum), surface("hessian", maximum)
    limited = np.array([unknown.limited for unknown in likelihood.unknowns])
    if not (np.isfinite(hessian).all() and np.isfinite(gradient).all()):
        raise NotSolvedError("the likelihood has no derivatives at the best values found.", advice)
    curvature = np.abs(np.diag(hessian))
    curved = curvature > np.where(limited, 1e-5, 1e-300)
    scale = np.where(curved, 1 / np.sqrt(curvature), 0)
    eigenvalues, eigenvectors = np.linalg.eigh(hessian * np.outer(scale, scale))
    flat = eigenvalues < FLAT
    slopes = eigenvectors.T @ (gradient * scale)
    gain = 0.5 * np.sum(slopes**2 / np.where(flat, 1, eigenvalues)) + np.abs(gradient[~curved]).sum() / 100
    if gain > GAIN_TOLERANCE or eigenvalues.min() < -1e-4:
        raise NotSolvedError("the search stopped short of a maximum of the likelihood.", advice)

    observations = likelihood.residuals.numel()
    degrees_of_freedom = observations - len(maximum) + likelihood.noise_parameters
    covariance = (eigenvectors[:, ~flat] / eigenvalues[~flat]) @ eigenvectors[:, ~flat].T * np.outer(scale, scale)
    covariance *= observations / degrees_of_freedom
    errors = np.sqrt(np.diag(covariance))
    determined = curved & (np.sum(eigenvectors[:, flat] ** 2, axis=1) < 1e-6) & ~(limited & (errors > UNBOUNDED))
    quantile = float(special.stdtrit(degrees_of_freedom, 0.975))
    ends = np.column_stack([surface("values", maximum + side * quantile * errors) for side in (-1, 1)])
    limits = np.array([[unknown.low, unknown.high] for unknown in likelihood.unknowns])
    structural = determined & ~np.array([unknown.nuisance for unknown in likelihood.unknowns])
    understated = np.zeros_like(structural)
    for at in np.flatnonzero(structural & profiled).tolist():
        far = _profile_points(surface, maximum, at, FAR * quantile * covariance[at] / errors[at], other_maxima)
        understated[at] = min(map(surface.cost, far)) < surface.cost(maximum) + quantile**2 / 2
    stretch = surface("slopes", maximum) * determined
    return Estimate(
        likelihood,
        values=np.clip(surface("values", maximum), *limits.T),
        covariance=(covariance + covariance.T) / 2 * np.outer(stretch, stretch),
        determined=determined,
        intervals=np.where(determined[:, None], ends, limits),
        understated=understated,
        quantile=quantile,
        certificate={
            "observations": observations,
            "degrees_of_freedom": degrees_of_freedom,
            "log_likelihood_to_gain": gain,
        },
    )


def recentred(
    estimate: Estimate, likelihood: Likelihood, surface: Surface, position: np.ndarray, covariance: np.ndarray
) -> Estimate:
    """With another position and its covariance, in place of the maximum and the inverse of the Hessian there."""
    covariance = covariance * estimate.certificate["observations"] / estimate.certificate["degrees_of_freedom"]
    margins, stretch = estimate.quantile * np.sqrt(np.diag(covariance)), surface("slopes", position)
    return dataclasses.replace(
        estimate,
        likelihood=likelihood,
        values=surface("values", position),
        covariance=(covariance + covariance.T) / 2 * np.outer(stretch, stretch),
        intervals=np.column_stack([surface("values", position + side * margins) for side in (-1, 1)]),
    )


def _profile_points(
    surface: Surface, maximum: np.ndarray, at: int, stride: np.ndarray, other_maxima: list[np.ndarray]
) -> list[np.ndarray]:
    """The profile likelihood one ``stride`` to either side along one parameter, and other maxima beyond that."""
    others = np.arange(len(maximum)) != at
    found = [other for other in other_maxima if abs(other[at] - maximum[at]) > stride[at]]
    for step in (-stride, stride):
        start = min(maximum + step, maximum + step * ~others, key=surface.cost)
        found.append(climb(surface, start, others, PROFILE_ITERATIONS))
    return found


def normal_log_density(residuals: ca.SX, sd: ca.SX) -> ca.SX:
    """Of a column of independent residuals with one standard deviation."""
    count = residuals.numel()
    return -(ca.sumsqr(residuals) + count * ROUNDING**2) / (2 * sd**2) - count * ca.log(2 * np.pi * sd**2) / 2
