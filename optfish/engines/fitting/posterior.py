"""The density of a state-space model's parameters, given the data and the priors.

The stock's history is unknown, so the likelihood is an integral over the process noise ``z``. With the cost ``J`` of
:mod:`.smoother`, its minimum ``J*`` and its Hessian ``H`` there, Laplace's approximation gives

    log L = - J* - log det(H) / 2 - sum over the observations of log(2 pi sd^2 s^2) / 2,

with ``sd`` and ``s`` as in :mod:`.abundance`. It is exact if the log indices are linear in the noise. The posterior is
``L`` times the priors' density on the scale of the search. Its gradient is exact, and differences of that give its
Hessian.
"""

import math
from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np

from optfish.engines.fitting.abundance import Index, first_state
from optfish.engines.fitting.observed import Observed
from optfish.engines.fitting.priors import Prior
from optfish.engines.fitting.smoother import STEP_SHARES, Conditions, Mode, Smoother
from optfish.model.evaluation import call_flat
from optfish.progress import still_working

DIFFERENCE = 1e-4
LONGEST_STEP, HALVINGS = 1.0, 3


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


class PosteriorSearch:
    """A :class:`Surface` on which each history is sought from the best one so far."""

    def __init__(self, posterior: Posterior, position: np.ndarray, mode: Mode) -> None:
        self.posterior, self.position, self.best = posterior, position, mode
        self.lowest = self._cost(position, mode)

    def _cost(self, position: np.ndarray, mode: Mode | None) -> float:
        cost = -self.posterior.log_likelihood(position, mode) - self.posterior.log_prior(position) if mode else math.inf
        return cost if math.isfinite(cost) else math.inf

    def mode(self, position: np.ndarray) -> Mode | None:
        smoother, conditions = self.posterior.smoother, self.posterior.conditions(position)
        history = smoother.near(conditions, self.best)
        if history.cost > self.best.history.cost + 1:
            history = min(history, smoother.through(conditions, self.best), key=lambda each: each.cost)
        return smoother.mode(conditions, history)

    def cost(self, position: np.ndarray) -> float:
        cost = self._cost(position, mode := self.mode(position))
        if mode and cost < self.lowest:
            self.position, self.best, self.lowest = position, mode, cost
        return cost

    def moved_to(self, position: np.ndarray, halvings: int = HALVINGS) -> "PosteriorSearch | None":
        """A new search from there, reached by shorter steps if need be; None if the data are impossible there."""
        if mode := self.mode(position):
            return PosteriorSearch(self.posterior, position, mode)
        halfway = self.moved_to((self.position + position) / 2, halvings - 1) if halvings else None
        return halfway and halfway.moved_to(position, halvings - 1)

    def descend(self, inverse: np.ndarray, tolerance: float, iterations: int) -> np.ndarray:
        """Quasi-Newton steps (BFGS) from a guess of the inverse Hessian, which also says in which directions to go.

        Ends when a step promises less than ``tolerance``, or none helps. Returns the gradient there.
        """
        gradient = self._gradient(self.position)
        for _ in range(iterations):
            position, height, step = self.position, self.lowest, -inverse @ gradient
            if not -gradient @ step / 2 > tolerance:
                break
            step *= min(1, LONGEST_STEP / np.abs(step).max())
            if not any(self.cost(position + share * step) < height for share in STEP_SHARES):
                break
            before, gradient = gradient, self._gradient(self.position)
            step, change = self.position - position, gradient - before
            if step @ change > 0:
                projection = np.eye(len(step)) - np.outer(step, change) / (step @ change)
                inverse = projection @ inverse @ projection.T + np.outer(step, step) / (step @ change)
        return gradient

    def rough_hessian(self, gradient: np.ndarray) -> np.ndarray:
        """At the best position, whose gradient this is, by one-sided differences."""
        steps = DIFFERENCE / 10 * np.eye(len(gradient))
        rows = np.array([self._gradient(self.position + step) - gradient for step in steps]) / (DIFFERENCE / 10)
        return (rows + rows.T) / 2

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
