"""The most likely history of a noisy stock, given its parameters and its indices.

Each year's process noise is a column ``z_t`` of standard normal numbers, and ``x_t+1 = f(x_t, z_t)`` under the observed
catches. With ``e_t`` the year's errors of the log indices over their standard deviations, the history minimises

    J = sum_t (|z_t|^2 + |e_t|^2) / 2.

The search is Newton's method, taken year by year (differential dynamic programming). Let ``V_t(x)`` be the least cost
from year ``t`` on, and ``Q_t(x, z) = (|z|^2 + |e_t|^2) / 2 + V_t+1(f(x, z))``. A sweep backwards gives the step

    dz_t = step_t + gain_t dx_t,    step_t = -Q_zz^-1 Q_z,    gain_t = -Q_zz^-1 Q_zx,

and a sweep forwards takes it. At the minimum the Hessian of ``J`` in all the ``z`` has the determinant ``prod_t det
Q_zz``, and each ``z_t`` given ``x_t`` has the covariance ``Q_zz^-1``. So the work grows in proportion to the years, and
states need no noise of their own, as the older ages of a stock have none. Arrays have a row a year.

That Hessian is taken as Gauss and Newton's, which leaves out the terms in proportion to the errors ``e``. The full one
can be singular where two histories merge, and Laplace's approximation would have a false peak of infinite height there.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from optfish.engines.fitting.abundance import Index, measured_index
from optfish.engines.fitting.observed import Observed
from optfish.engines.fitting.process import noisy_step
from optfish.model.evaluation import call_flat

MAX_ITERATIONS = 60
# Twice the cost that a Newton step promises to save. Below the first it is taken unchecked; the second ends the search.
NEARLY_THERE, THERE = 1e-6, 1e-17
STEP_SHARES = (1.0, 0.5, 0.2, 0.05, 0.01, 0.001)


class Conditions(NamedTuple):
    """What the estimated parameters decide."""

    start: np.ndarray
    parameters: np.ndarray


class StockHistory(NamedTuple):
    states: np.ndarray
    noise: np.ndarray
    controls: np.ndarray
    fitted: np.ndarray
    """The indices that these states give."""
    cost: float
    """``J``; infinite if the catches cannot be taken."""


class NewtonSweep(NamedTuple):
    steps: np.ndarray
    gains: np.ndarray
    roots: np.ndarray
    """For each year a matrix ``R`` with ``R R' = Q_zz^-1``."""
    promise: float
    log_determinant: float


@dataclasses.dataclass(frozen=True)
class Mode:
    history: StockHistory
    sweep: NewtonSweep

    @property
    def cost(self) -> float:
        """``-log`` of the integral of ``exp(-J)`` over the noise, by Laplace's approximation."""
        return self.history.cost + self.sweep.log_determinant / 2


class Smoother:
    def __init__(self, observed: Observed, indices: Sequence[Index]) -> None:
        graph, fishing = observed.model.graph, observed.fishing
        self.years, self.size = len(fishing.years), graph.states.size
        seen = np.column_stack([np.isfinite(index.values) for index in indices])
        logs = np.log(np.where(seen, np.column_stack([index.values for index in indices]), 1))
        weights = np.where(seen, 1 / np.column_stack([index.relative_errors for index in indices]), 0)
        timings = np.column_stack([index.timing for index in indices])
        self._data = ca.DM(np.column_stack([fishing.years, fishing.amounts, logs, weights, timings]).T)

        amounts = ca.SX.sym("amounts", graph.controls.size)
        log_index, weight, timing = (ca.SX.sym(name, len(indices)) for name in ("log_index", "weight", "timing"))
        noise, following = noisy_step(observed.model)
        fitted = ca.vertcat(
            *(
                ca.substitute(measured_index(graph, index), graph.x, graph.x + timing[at] * (following - graph.x))
                for at, index in enumerate(indices)
            )
        )
        sds = ca.vertcat(*(graph.p[graph.parameters[index.sd]] for index in indices))
        errors = weight * (log_index - ca.log(ca.if_else(weight > 0, fitted, 1))) / sds
        self.shocks, self._noise, self._amounts, self._observed = noise.numel(), noise, amounts, observed
        self._given = [graph.p, ca.vertcat(graph.year, amounts, log_index, weight, timing)]
        self._year = ca.Function(
            "year", [graph.x, noise, graph.u, *self._given], [following, ca.vertcat(noise, errors), fitted]
        )
        self._forwards, self._tracking = (self._forward_sweep(tracking=tracking) for tracking in (False, True))
        self._newton, self._gauss_newton = (self._backward_sweep(exact=exact) for exact in (True, False))

    def follow(self, conditions: Conditions, noise: float = 0.0) -> StockHistory:
        """The history with the same noise in every year."""
        states, each = np.zeros((self.years, self.size)), np.full((self.years, self.shocks), noise)
        return self._run(conditions, states, each, np.zeros(each.size * self.size))

    def near(self, conditions: Conditions, mode: Mode, surprises: np.ndarray | None = None) -> StockHistory:
        """The history whose noise steers it along a mode, off which standard normal ``surprises`` throw it."""
        noise = mode.history.noise
        if surprises is not None:
            noise = noise + np.einsum("tij,tj->ti", mode.sweep.roots, surprises)
        return self._run(conditions, mode.history.states, noise, mode.sweep.gains)

    def through(self, conditions: Conditions, mode: Mode) -> StockHistory:
        """The history whose noise keeps a mode's states under other parameters, as far as noise can."""
        states = mode.history.states
        targets = np.vstack([states[1:], states[-1]])
        return self._run(conditions, targets, mode.history.noise, mode.sweep.gains, self._tracking)

    def mode(self, conditions: Conditions, history: StockHistory) -> Mode | None:
        """The minimum of ``J`` that is reached from a history; None if there is none."""
        for _ in range(MAX_ITERATIONS if math.isfinite(history.cost) else 0):
            sweep = self._sweep(self._newton, conditions, history)
            if sweep.promise < THERE:
                return Mode(history, self._sweep(self._gauss_newton, conditions, history))
            better = self._improved(conditions, history, sweep) or self._improved(
                conditions, history, self._sweep(self._gauss_newton, conditions, history)
            )
            if better is None:
                return None
            history = better
        return None

    def laplace_cost(self, start: ca.MX, parameters: ca.MX, states: ca.MX, noise: ca.MX, gains: ca.MX) -> ca.MX:
        """:attr:`Mode.cost` as an expression with the exact gradient, from a mode's states, noise and gains.

        One Newton step from the mode moves with the parameters as the mode itself does.
        """
        states, noise, controls, *_ = self._forwards(start, parameters, states, noise, gains)
        steps, gains, *_ = self._newton(parameters, states, noise, controls)
        states, noise, controls, _, cost = self._forwards(start, parameters, states, noise + steps, gains)
        return cost + self._gauss_newton(parameters, states, noise, controls)[-1] / 2

    def state_covariances(self, conditions: Conditions, mode: Mode) -> np.ndarray:
        """Of the shape (years, states, states), for known parameters."""
        graph, history = self._observed.model.graph, mode.history
        following, *_ = self._near_controls()
        slopes = ca.Function(
            "slopes",
            [graph.x, self._noise, graph.u, *self._given],
            [ca.jacobian(following, graph.x), ca.jacobian(following, self._noise)],
        )
        covariances = np.zeros((self.years, self.size, self.size))
        parameters = conditions.parameters.reshape(self.years, -1)
        for row in range(self.years - 1):
            at = history.states[row], history.noise[row], history.controls[row], parameters[row], self._data[:, row]
            by_state, by_noise = (matrix.full() for matrix in slopes(*at))
            steered, spread = by_state + by_noise @ mode.sweep.gains[row].T, by_noise @ mode.sweep.roots[row]
            covariances[row + 1] = steered @ covariances[row] @ steered.T + spread @ spread.T
        return covariances

    def _improved(self, conditions: Conditions, history: StockHistory, sweep: NewtonSweep) -> StockHistory | None:
        for share in STEP_SHARES if math.isfinite(sweep.promise) else ():
            trial = self._run(conditions, history.states, history.noise + share * sweep.steps, sweep.gains)
            if trial.cost < history.cost + (NEARLY_THERE if sweep.promise < NEARLY_THERE else 0):
                return trial
        return None

    def _run(
        self,
        conditions: Conditions,
        states: np.ndarray,
        noise: np.ndarray,
        gains: np.ndarray,
        sweep: ca.Function | None = None,
    ) -> StockHistory:
        *arrays, (cost,) = call_flat(sweep or self._forwards, *conditions, states, noise, gains)
        states, noise, controls, fitted = (array.reshape(self.years, -1) for array in arrays)
        return StockHistory(states, noise, controls, fitted, cost if math.isfinite(cost) else math.inf)

    def _sweep(self, function: ca.Function, conditions: Conditions, history: StockHistory) -> NewtonSweep:
        steps, gains, roots, (promise,), (log_determinant,) = call_flat(function, conditions.parameters, *history[:3])
        shape = self.years, -1, self.shocks
        return NewtonSweep(
            steps.reshape(self.years, -1), gains.reshape(shape), roots.reshape(shape), promise, log_determinant
        )

    def _columns(self, *rows: int) -> list[ca.MX]:
        return [ca.MX.sym("by_year", count, self.years) for count in rows]

    def _forward_sweep(self, *, tracking: bool) -> ca.Function:
        """The guide is the state at which the noise was planned or, in ``tracking``, the next state to aim for."""
        graph, n, m = self._observed.model.graph, self.size, self.shocks
        guide, planned, gain = ca.SX.sym("guide", n), ca.SX.sym("planned", m), ca.SX.sym("gain", m * n)
        controls = self._observed.controls(graph.x, self._amounts, graph.p, graph.year)
        if tracking:
            reached = self._year(graph.x, self._noise, graph.u, *self._given)[0]
            misses = ca.if_else(ca.fmin(guide, reached) > 0, ca.log(ca.fabs(reached / guide)), 0)
            slopes = ca.jacobian(misses, self._noise)
            correction = ca.solve(slopes.T @ slopes + 1e-6 * ca.SX.eye(m), slopes.T @ misses)
            noise = planned - ca.substitute([correction], [self._noise, graph.u], [planned, controls])[0]
        else:
            noise = planned + ca.reshape(gain, m, n) @ (graph.x - guide)
        following, residuals, fitted = self._year(graph.x, noise, controls, *self._given)
        possible = ca.mmin(following - graph.exact.state_lower) >= 0
        cost = ca.sumsqr(residuals) / 2 + ca.if_else(possible, 0, np.nan)
        results = [following, graph.x, noise, controls, fitted, cost]
        year = ca.Function("forwards", [graph.x, *self._given, guide, planned, gain], list(map(ca.densify, results)))
        start, (parameters, *plan) = ca.MX.sym("start", n), self._columns(graph.p.numel(), n, m, m * n)
        _, *arrays, costs = year.mapaccum(self.years)(start, parameters, self._data, *plan)
        return ca.Function("forward_sweep", [start, parameters, *plan], [*arrays, ca.sum2(costs)])

    def _near_controls(self) -> list[ca.SX]:
        """The year's equations where ``graph.u`` lands the catches already, and has only to follow the state."""
        graph = self._observed.model.graph
        return self._year(graph.x, self._noise, self._observed.following_controls(self._amounts), *self._given)

    def _backward_sweep(self, *, exact: bool) -> ca.Function:
        """Without the exact second derivatives ``Q_zz`` is always positive, which helps far from the minimum."""
        graph, n, m = self._observed.model.graph, self.size, self.shocks
        following, residuals, _ = self._near_controls()
        both, later = ca.vertcat(graph.x, self._noise), ca.SX.sym("later", n + n * n)
        total = ca.sumsqr(residuals) / 2 + ca.dot(later[:n], following)
        motion, slopes = ca.jacobian(following, both), ca.jacobian(residuals, both)
        gradient = ca.gradient(total, both)
        hessian = ca.jacobian(gradient, both) if exact else slopes.T @ slopes
        hessian = ca.densify(hessian + motion.T @ (ca.reshape(later[n:], n, n) @ motion))
        factor = ca.chol(ca.triu2symm(ca.triu(hessian[n:, n:])))
        root = ca.inv(factor)
        pull, coupling = root.T @ gradient[n:], root.T @ hessian[n:, :n]
        curvature = ca.triu2symm(ca.triu(hessian[:n, :n] - coupling.T @ coupling))
        results = [
            ca.vertcat(gradient[:n] - coupling.T @ pull, ca.vec(curvature)),
            -root @ pull,
            ca.vec(-root @ coupling),
            ca.vec(root.T),
            ca.sumsqr(pull),
            2 * ca.sum1(ca.log(ca.diag(factor))),
        ]
        arguments = [later, *self._given, graph.x, self._noise, graph.u]
        year = ca.Function("backwards", arguments, list(map(ca.densify, results)), {"cse": True})
        parameters, *history = self._columns(graph.p.numel(), n, m, graph.controls.size)
        reverse = list(range(self.years))[::-1]
        _, *arrays, promises, logs = year.mapaccum(self.years)(
            0, *(columns[:, reverse] for columns in (parameters, self._data, *history))
        )
        results = [*(array[:, reverse] for array in arrays), ca.sum2(promises), ca.sum2(logs)]
        return ca.Function("backward_sweep", [parameters, *history], results)
