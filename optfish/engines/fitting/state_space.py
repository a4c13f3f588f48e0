"""Estimates parameters with noise both in the stock's growth and in its indices.

The stock's history is unknown, so the likelihood is an integral over the process noise ``z``. With the cost ``J`` of
:mod:`.smoother`, its minimum ``J*`` and its Hessian ``H`` there, Laplace's approximation gives

    log L = - J* - log det(H) / 2 - sum over the observations of log(2 pi sd^2 s^2) / 2,

with ``sd`` and ``s`` as in :mod:`.abundance`. It is exact if the log indices are linear in the noise. The estimate
maximises ``log L`` plus the log density of the priors, on the scale of the search. The gradient is exact, and its
differences give the Hessian, from which intervals follow as in :mod:`.likelihood`.

The approximation is checked by importance sampling: histories are drawn from it, and weighted by their true density.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np
from scipy import special

from optfish.engines.fitting.abundance import Index, first_state
from optfish.engines.fitting.likelihood import Estimate, Likelihood, assess, climb, scattered_positions
from optfish.engines.fitting.observed import Observed, Stocks
from optfish.engines.fitting.priors import Prior
from optfish.engines.fitting.smoother import Conditions, Mode, Smoother
from optfish.errors import NotSolvedError
from optfish.model.evaluation import call_flat
from optfish.progress import still_working

SCREENED, STARTS, MAX_ITERATIONS = 10, 3, 150
DIFFERENCE = 1e-4
SAMPLED_HISTORIES = 400
# If no stock without noise could bear the catches, the first guess is one with this much luck in every year.
LUCK = (0.0, 1.0, 3.0, -1.0, -3.0)


@dataclasses.dataclass(frozen=True)
class StateSpaceEstimate:
    estimate: Estimate
    stocks: Stocks
    fitted: np.ndarray
    """The indices, of the shape (years, indices)."""


class Posterior:
    """The likelihood and the priors as functions of the search's position."""

    def __init__(
        self, observed: Observed, indices: Sequence[Index], priors: Mapping[str, Prior], ratios: Mapping[str, str]
    ) -> None:
        graph, years = observed.model.graph, observed.fishing.years
        self.unknowns, self.indices, self.smoother = observed.unknowns, indices, Smoother(observed, indices)
        position = ca.SX.sym("position", len(self.unknowns))
        values = ca.vertcat(*(unknown.value(position[at]) for at, unknown in enumerate(self.unknowns)))
        slopes = ca.diag(ca.jacobian(values, position))
        start = first_state(observed)
        for state, name in ratios.items():
            start[graph.states[state]] *= observed.by_name[name]
        parameters = ca.horzcat(*map(observed.parameters, years))
        normalising, belief = ca.SX(0), ca.SX(0)
        for index in indices:
            scales = index.relative_errors[np.isfinite(index.values)]
            normalising += ca.sum1(ca.log(math.sqrt(2 * math.pi) * scales * parameters[graph.parameters[index.sd], 0]))
        for at, unknown in enumerate(self.unknowns):
            if unknown.name in priors:
                belief += priors[unknown.name].log_density(values[at]) + ca.log(ca.fabs(slopes[at]))
        results = [*ca.substitute([start, parameters, normalising], [observed.symbols], [values]), belief]
        self._decided = ca.Function("decided", [position], list(map(ca.densify, results)))
        self.scale = ca.Function("scale", [position], [values, ca.densify(slopes)])

        moved, n, m = ca.MX.sym("position", len(self.unknowns)), self.smoother.size, self.smoother.shocks
        mode = [ca.MX.sym("mode", rows, len(years)) for rows in (n, m, m * n)]
        start, parameters, normalising, belief = self._decided(moved)
        cost = self.smoother.laplace_cost(start, parameters, *mode) + normalising - belief
        self._gradient = ca.Function("gradient", [moved, *mode], [ca.densify(ca.gradient(cost, moved))])

    def conditions(self, position: np.ndarray) -> Conditions:
        return Conditions(*call_flat(self._decided, position)[:2])

    def log_prior(self, position: np.ndarray) -> float:
        return call_flat(self._decided, position)[3].item()

    def log_likelihood(self, position: np.ndarray, mode: Mode) -> float:
        return -mode.cost - call_flat(self._decided, position)[2].item()

    def gradient(self, position: np.ndarray, mode: Mode) -> np.ndarray:
        """Of ``-log`` of the likelihood times the priors."""
        return call_flat(self._gradient, position, mode.history.states, mode.history.noise, mode.sweep.gains)[0]

    def residuals(self, fitted: np.ndarray) -> np.ndarray:
        """Of the log indices, with NaN where there is none."""
        return np.log(np.column_stack([index.values for index in self.indices]) / fitted)


class _Search:
    """A :class:`Surface` on which each history is sought from the best one so far."""

    def __init__(self, posterior: Posterior, position: np.ndarray, mode: Mode) -> None:
        self.posterior, self.position, self.best = posterior, position, mode
        self.lowest = self._cost(position, mode)

    def _cost(self, position: np.ndarray, mode: Mode | None) -> float:
        cost = -self.posterior.log_likelihood(position, mode) - self.posterior.log_prior(position) if mode else math.inf
        return cost if math.isfinite(cost) else math.inf

    def mode(self, position: np.ndarray) -> Mode | None:
        smoother, conditions = self.posterior.smoother, self.posterior.conditions(position)
        return smoother.mode(conditions, smoother.near(conditions, self.best))

    def cost(self, position: np.ndarray) -> float:
        cost = self._cost(position, mode := self.mode(position))
        if mode and cost < self.lowest:
            self.position, self.best, self.lowest = position, mode, cost
        return cost

    def _gradient(self, position: np.ndarray) -> np.ndarray:
        still_working("weighing the stock's possible histories")
        mode = self.mode(position)
        return self.posterior.gradient(position, mode) if mode else np.full(len(position), np.nan)

    def __call__(self, name: str, position: np.ndarray) -> np.ndarray:
        if name == "gradient":
            return self._gradient(position)
        if name == "hessian":
            # The optimiser also asks for it at points that it is about to reject.
            if self.cost(position) > self.lowest + 1e-6:
                return np.eye(len(position))
            steps = DIFFERENCE * np.eye(len(position))
            rows = np.array([self._gradient(position + step) - self._gradient(position - step) for step in steps])
            return (rows + rows.T) / (4 * DIFFERENCE)
        return call_flat(self.posterior.scale, position)[["values", "slopes"].index(name)]


def fit_state_space(
    observed: Observed, indices: Sequence[Index], priors: Mapping[str, Prior], ratios: Mapping[str, str], advice: str
) -> StateSpaceEstimate:
    """``ratios`` names, by state, the unknown that multiplies its start. ``advice`` goes with a failure."""
    posterior = Posterior(observed, indices, priors, ratios)
    with np.errstate(all="ignore"):
        searches = _starts(posterior)
        if not searches:
            raise NotSolvedError("no parameter values were found under which the data are possible.", advice)
        for search in searches:
            climb(search, search.position, np.ones(len(observed.unknowns), dtype=bool), MAX_ITERATIONS)
        best, *others = sorted(searches, key=lambda search: search.lowest)
        position, mode = best.position, best.best
        residuals = posterior.residuals(mode.history.fitted)
        # This likelihood has no formula, so the estimate keeps its value at the maximum.
        likelihood = Likelihood(
            observed.unknowns,
            observed.symbols,
            ca.SX(posterior.log_likelihood(position, mode)),
            ca.SX(ca.DM(residuals[np.isfinite(residuals)])),
            sum(unknown.nuisance and not _is_catchability(unknown.name, indices) for unknown in observed.unknowns),
        )
        estimate = assess(likelihood, best, position, [other.position for other in others], advice, profiled=False)
        conditions = posterior.conditions(position)
        covariances = posterior.smoother.state_covariances(conditions, mode)
        stocks = Stocks(mode.history.states, _state_slopes(best, position), covariances)
        estimate.certificate["laplace_error"] = _laplace_error(posterior.smoother, conditions, mode)
        return StateSpaceEstimate(estimate, stocks, mode.history.fitted)


def _is_catchability(name: str, indices: Sequence[Index]) -> bool:
    return any(index.catchability == name for index in indices)


def _starts(posterior: Posterior) -> list[_Search]:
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
        searches: list[_Search] = []
        for _, position in sorted((each for each in scored if np.isfinite(each[0])), key=lambda each: each[0]):
            conditions = posterior.conditions(position)
            if mode := smoother.mode(conditions, smoother.follow(conditions, luck)):
                searches.append(_Search(posterior, position, mode))
            if len(searches) == SCREENED:
                break
        if searches:
            return sorted(searches, key=lambda search: search.lowest)[:STARTS]
    return []


def _state_slopes(search: _Search, position: np.ndarray) -> np.ndarray:
    """How the most likely states move with each unknown's value."""
    slopes = []
    for step, stretch in zip(DIFFERENCE * np.eye(len(position)), search("slopes", position), strict=True):
        above, below = search.mode(position + step), search.mode(position - step)
        assert above and below, "the Hessian was taken at these positions"
        slopes.append((above.history.states - below.history.states) / (2 * DIFFERENCE * stretch))
    return np.stack(slopes, axis=-1)


def _laplace_error(smoother: Smoother, conditions: Conditions, mode: Mode) -> float:
    draws = np.random.default_rng(0).normal(size=(SAMPLED_HISTORIES // 2, *mode.history.noise.shape))
    log_weights = [
        mode.history.cost - smoother.near(conditions, mode, surprises).cost + np.sum(surprises**2) / 2
        for surprises in (*draws, *-draws)
    ]
    return float(special.logsumexp(log_weights) - math.log(len(log_weights)))
