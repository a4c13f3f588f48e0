"""The cycle of a seasonal model under a planner, or in an open-loop game.

The period is divided into steps ``k``, on each of which the controls are held. A step has the yearly Hamiltonian of
``conditions``, with the step's own payoff, end ``f`` and discount factor, and the last step is followed by the first:

    H_k = payoff_k + lambda_k . (f_k - x_{k+1}) + mu_k . g_k
    f_k = x_{k+1},    dH_k/du_k = 0,    dH_k/dx_{k+1} + beta_k dH_{k+1}/dx_{k+1} = 0,    mu_k g_k = epsilon.

The last, with ``mu`` and ``g`` positive, is written as ``mu + g - sqrt(mu^2 + g^2 + 2 epsilon) = 0``. Newton's method
follows the solution while ``epsilon`` goes to 0, so it need not know in advance when a limit binds. A step's unknowns
are stacked as ``(x_{k+1}, u_k, lambda_k, mu_k)``.

A small disturbance that one period multiplies by ``z`` obeys the same equations, linearised, with ``z`` on each term
that reaches past the period's end and ``1 / z`` on each that reaches before its start. The stocks are given while the
costates are free, so optimal paths take the smallest ``z``, one for each stock. These are the Floquet multipliers.
"""

import dataclasses
from collections.abc import Sequence

import casadi as ca
import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import splu

from optfish.engines.steady.conditions import Hamiltonians, SteadyObjective, limits
from optfish.engines.steady.period import Cycle
from optfish.engines.stepping import Timeline, runge_kutta
from optfish.model.declaration import Model
from optfish.model.evaluation import by_rows

EPSILONS = 10.0 ** -np.arange(2, 15)
ITERATIONS, BACKTRACKS = 40, 16
CONVERGED = 1e-8
# In sizes of the controls: how far inside its bounds a start is put, and the least slack of a limit that does not bind.
MARGIN, SLACK = 1e-2, 1e-4


class _StepConditions:
    """``own`` has a step's conditions but for the term ``beta dH/dx`` of the next, which is that step's ``passed``."""

    def __init__(self, model: Model, objectives: Sequence[SteadyObjective]) -> None:
        graph, exact, length = model.graph, model.graph.exact, ca.SX.sym("length")
        slacks, holders = limits(model)
        end, payoffs = graph.without_noise(exact.dynamics), graph.without_noise(exact.payoffs)
        moment = ca.vertcat(graph.x, graph.year)
        middle = moment if graph.discrete else ca.vertcat((graph.x + graph.x_next) / 2, graph.year + length / 2)
        if not graph.discrete:
            end, payoffs = runge_kutta(graph, length, 1)
        on_states = ca.vertcat(graph.x_next - exact.state_lower, exact.state_upper - graph.x_next)
        slacks = ca.substitute(ca.vertcat(slacks, on_states), moment, middle)
        holders += 2 * [model.states[name].owner for name in graph.states.names]
        agents, gap = [each.agent for each in objectives], end - graph.x_next
        earned = [ca.dot(ca.DM(agent.weights), payoffs) for agent in agents]
        finite = ca.if_else(slacks < np.inf, slacks, 1)
        found = Hamiltonians(model, agents, earned, gap, finite, holders)
        self.priced = found.priced
        unknowns = ca.vertcat(graph.x_next, graph.u, *found.costates, found.multipliers)
        own, passed = ca.vertcat(gap, found.on_controls, *found.on_next_states, finite), ca.vertcat(*found.on_states)
        inputs = [unknowns, graph.x, graph.p, ca.vertcat(graph.year, length)]

        def function(*columns: ca.SX) -> ca.Function:
            return ca.Function("cycle", inputs, [ca.densify(column) for column in columns])

        self.values = function(own, passed)
        slopes = [ca.jacobian(rows, columns) for rows in (own, passed) for columns in (unknowns, graph.x)]
        self.slopes, self.patterns = ca.Function("slopes", inputs, slopes), [each.sparsity() for each in slopes]
        effects = ca.sum1(ca.fabs(ca.jacobian(ca.vertcat(end, payoffs), graph.u)))
        reach = ca.fabs(ca.jacobian(finite, ca.vertcat(graph.x, graph.x_next, graph.u)))
        self.survey = function(slacks, effects, reach, payoffs, ca.diag(found.hessian))


@dataclasses.dataclass(frozen=True)
class CycleStart:
    """A row of states and of controls for each step, the size of each, and the masks of those that cannot move."""

    states: np.ndarray
    controls: np.ndarray
    state_sizes: np.ndarray
    control_sizes: np.ndarray
    fixed_states: np.ndarray
    closed_controls: np.ndarray


class OptimalCycle:
    """The conditions on one timeline. Points, residuals and masks have a row for each step."""

    def __init__(
        self, model: Model, objectives: Sequence[SteadyObjective], timeline: Timeline, start: CycleStart
    ) -> None:
        self.model, self.timeline, self.start, graph = model, timeline, start, model.graph
        key = "cycle conditions", *(each.agent for each in objectives)
        self.step = graph.cached(key, lambda: _StepConditions(model, objectives))
        agents, self.priced_states = np.nonzero(self.step.priced)
        n, m, k = graph.states.size, graph.controls.size, len(agents)
        self.x, self.u, self.costates, self.mu = (
            slice(n),
            slice(n, n + m),
            slice(n + m, n + m + k),
            slice(n + m + k, None),
        )
        counted = [np.flatnonzero(each.agent.weights)[0] for each in objectives]
        weights = timeline.discount_weights(graph)[:, counted]
        self.factors = (weights[1:] / weights[:-1])[:, agents]
        self.first = np.zeros((timeline.steps, self.step.values.size1_in(0)))
        self.first[:, self.x], self.first[:, self.u] = np.roll(start.states, -1, axis=0), start.controls
        self._set_free()
        self._set_sizes()

    def _call(self, function: ca.Function, point: np.ndarray) -> list[np.ndarray]:
        before = np.roll(point[:, self.x], 1, axis=0)
        return by_rows(function, point, before, self.timeline.parameters[:-1], self.timeline.clock[:-1])

    def _set_free(self) -> None:
        """A control rests where its bounds meet or it has no effect, as in a closed season. Others start inside."""
        start, count = self.start, len(self.start.control_sizes)
        slacks = self._call(self.step.survey, self.first)[0]
        lower, upper = start.controls - slacks[:, :count], start.controls + slacks[:, count : 2 * count]
        margin = MARGIN * np.minimum(start.control_sizes, upper - lower)
        self.first[:, self.u] = np.clip(start.controls, lower + margin, upper - margin)
        effects = self._call(self.step.survey, self.first)[1]
        resting = start.closed_controls | (upper - lower <= 1e-12 * start.control_sizes) | (effects == 0)
        self.first[:, self.u][resting] = np.clip(0, lower, upper)[resting]
        self.free = np.ones(self.first.shape, dtype=bool)
        self.free[:, self.x], self.free[:, self.u] = ~start.fixed_states, ~resting
        self.free[:, self.costates] = ~start.fixed_states[self.priced_states]
        self.free[:, self.mu] = np.isfinite(slacks)
        self.free[:, self.mu][:, : 2 * count] &= ~np.tile(resting, 2)
        self.free[:, self.mu][:, -2 * len(start.fixed_states) :] &= ~np.tile(start.fixed_states, 2)

    def _set_sizes(self) -> None:
        start, lengths = self.start, self.timeline.lengths[:, None]
        _, _, reach, payoffs, _ = self._call(self.step.survey, self.first)
        sizes = np.r_[start.state_sizes, start.state_sizes, start.control_sizes]
        limit_sizes = np.einsum("kvl,v->kl", np.nan_to_num(reach).reshape(len(reach), len(sizes), -1), sizes)
        self.free[:, self.mu] &= limit_sizes > 0
        limit_sizes[limit_sizes == 0] = 1
        slopes = self._call(self.step.values, self.first)[0][:, self.u]
        # Not of resting controls, whose slope may be infinite.
        gains = (np.abs(slopes) * start.control_sizes / lengths)[self.free[:, self.u]]
        yearly = max(np.median(gains) if gains.size else 0, np.abs(payoffs).sum() / lengths.sum()) or 1.0
        priced_sizes, self.payoff_sizes = start.state_sizes[self.priced_states], yearly * lengths
        self.sizes, self.row_sizes = np.ones((2, *self.first.shape))
        for part, size, row_size in (
            (self.x, start.state_sizes, start.state_sizes * lengths),
            (self.u, start.control_sizes, self.payoff_sizes / start.control_sizes),
            (self.costates, yearly / priced_sizes, self.payoff_sizes / priced_sizes),
            (self.mu, self.payoff_sizes / limit_sizes, limit_sizes),
        ):
            self.sizes[:, part], self.row_sizes[:, part] = size, row_size

    def _conditions(self, point: np.ndarray) -> np.ndarray:
        """Scaled, with the slacks in the limits' rows."""
        own, passed = self._call(self.step.values, point)
        own[:, self.costates] += self.factors * np.roll(passed, -1, axis=0)
        return own / self.row_sizes

    def _limits(self, point: np.ndarray, conditions: np.ndarray, epsilon: float) -> tuple[np.ndarray, ...]:
        slacks, mu = conditions[:, self.mu].copy(), (point / self.sizes)[:, self.mu]
        return slacks, mu, np.sqrt(slacks**2 + mu**2 + 2 * epsilon)

    def _residuals(self, point: np.ndarray, epsilon: float) -> np.ndarray:
        conditions = self._conditions(point)
        slacks, mu, root = self._limits(point, conditions, epsilon)
        conditions[:, self.mu] = slacks + mu - root
        return conditions[self.free]

    def _jacobians(self, point: np.ndarray, epsilon: float) -> list[sparse.csr_array]:
        """Scaled, in the free unknowns: the terms from before the period, within it, and past it."""
        (steps, width), entries = point.shape, []
        slacks, mu, root = self._limits(point, self._conditions(point), epsilon)
        by_slack, by_mu = np.ones(point.shape), np.zeros(point.shape)
        by_slack[:, self.mu], by_mu[:, self.mu] = 1 - slacks / root, 1 - mu / root
        step = np.arange(steps)[:, None]
        # For each block of slopes: whether its rows belong to the step before, and whether its columns do.
        blocks = zip(self._call(self.step.slopes, point), self.step.patterns, (0, 0, 1, 1), (0, 1, 0, 1), strict=True)
        for values, pattern, passed, earlier in blocks:
            rows, columns = (np.array(each, dtype=int) for each in pattern.get_triplet())
            weights = np.roll(self.factors, 1, axis=0)[:, rows] if passed else 1.0
            rows = (step - passed) % steps * width + rows + passed * self.costates.start
            columns = (step - earlier) % steps * width + columns
            scaled = weights * values * (by_slack / self.row_sizes).ravel()[rows] * self.sizes.ravel()[columns]
            lags = np.broadcast_to((step == 0) * (passed - earlier), scaled.shape)
            entries.append(np.array([scaled, rows, columns, lags]).reshape(4, -1))
        everything = np.arange(point.size)
        values, rows, columns, lags = np.hstack([*entries, [by_mu.ravel(), everything, everything, 0 * everything]])
        free, places = np.flatnonzero(self.free), (rows.astype(int), columns.astype(int))
        whole = (sparse.csr_array((np.where(lags == lag, values, 0), places), 2 * (point.size,)) for lag in (-1, 0, 1))
        return [matrix[free][:, free] for matrix in whole]

    def _with_multipliers(self) -> np.ndarray:
        """The conditions are linear in the costates, so least squares gives them a good start."""
        point, is_costate, is_slope = self.first.copy(), *np.zeros((2, *self.first.shape), dtype=bool)
        mu = EPSILONS[0] / np.maximum(self._conditions(point)[:, self.mu], np.sqrt(EPSILONS[0]))
        point[:, self.mu] = (self.free * self.sizes)[:, self.mu] * mu
        is_costate[:, self.costates], is_slope[:, self.u.start : self.costates.stop] = True, True
        rows, columns = np.flatnonzero(is_slope[self.free]), np.flatnonzero(is_costate[self.free])
        before, within, past = self._jacobians(point, EPSILONS[0])
        matrix = (before + within + past)[rows][:, columns]
        normal = sparse.csc_array(matrix.T @ matrix + 1e-9 * sparse.identity(len(columns)))
        fitted = -splu(normal).solve(matrix.T @ self._residuals(point, EPSILONS[0])[rows])
        point[self.free & is_costate] = fitted * self.sizes[self.free & is_costate]
        return point

    def _newton(self, point: np.ndarray, epsilon: float) -> np.ndarray | None:
        """A step is shortened until the residuals, or the step that would follow, are smaller."""
        residuals = self._residuals(point, epsilon)
        for _ in range(ITERATIONS):
            if np.abs(residuals).max(initial=0) < max(CONVERGED, epsilon):
                return point
            before, within, past = self._jacobians(point, epsilon)
            solve = splu(sparse.csc_array(before + within + past)).solve
            step = -solve(residuals)
            for share in 0.5 ** np.arange(BACKTRACKS):
                trial = point.copy()
                trial[self.free] += share * step * self.sizes[self.free]
                left, enough = self._residuals(trial, epsilon), 1 - share / 10
                if np.linalg.norm(left) < enough * np.linalg.norm(residuals):
                    break
                if np.linalg.norm(solve(left)) < enough * np.linalg.norm(step):
                    break
            else:
                return None
            point, residuals = trial, left
        return None

    def solve(self) -> Cycle | None:
        """None if the conditions were not met, or if some Hamiltonian is not at a peak."""
        try:
            with np.errstate(all="ignore"):
                point = self._with_multipliers()
                for epsilon in EPSILONS:
                    if (solved := self._newton(point, epsilon)) is None:
                        return None
                    point = solved
                multipliers = self._floquet_multipliers(point)
        except RuntimeError:
            # SuperLU's word for a singular matrix.
            return None
        residual = float(np.abs(self._conditions(point)[:, self.x] * self.timeline.lengths[:, None]).sum(axis=0).max())
        slacks, *_, curvature = self._call(self.step.survey, point)
        count, sizes = len(self.start.control_sizes), self.start.control_sizes
        below, above = slacks[:, :count], slacks[:, count : 2 * count]
        inner = self.free[:, self.u] & (np.minimum(below, above) > SLACK * sizes)
        convex = (curvature * sizes**2 / self.payoff_sizes)[inner] > self.timeline.lengths.max()
        if not residual < 1e-6 or (convex.any() and not self.model.graph.discrete):
            return None
        # What is left of epsilon keeps a control a hair inside its bound.
        controls = (
            point[:, self.u] - np.where(below < 1e-8 * sizes, below, 0) + np.where(above < 1e-8 * sizes, above, 0)
        )
        prices = np.full((len(point), *self.step.priced.shape), np.nan)
        prices[:, self.step.priced] = np.where(self.free, point, np.nan)[:, self.costates] / self.factors
        states, prices = np.roll(point[:, self.x], 1, axis=0), np.roll(prices, 1, axis=0)
        return Cycle(self.timeline, states, controls, multipliers, bool((multipliers < 1).all()), residual, prices)

    def _floquet_multipliers(self, point: np.ndarray) -> np.ndarray:
        """The disturbance is ``d = -A^-1 (E a + Q b)``, where ``a`` is the last period's end and ``b`` is what the
        next one passes back. So ``z a = d's end`` and ``b = z (what d passes back)``."""
        before, within, past = self._jacobians(point, EPSILONS[-1])
        last, is_state, is_costate = np.zeros((3, *point.shape), dtype=bool)
        last[-1], is_state[:, self.x], is_costate[:, self.costates] = True, True, True
        ends, rows = (np.flatnonzero((last & part)[self.free]) for part in (is_state, is_costate))
        if not len(ends):
            return np.zeros(0)
        passed_in = sparse.csr_array(sparse.identity(within.shape[0]))[:, rows]
        disturbances = -splu(sparse.csc_array(within)).solve(sparse.hstack([before[:, ends], passed_in]).toarray())
        identity = np.eye(len(ends) + len(rows))
        left = np.vstack([disturbances[ends], identity[len(ends) :]])
        right = np.vstack([identity[: len(ends)], past[rows] @ disturbances])
        return np.sort(np.abs(scipy.linalg.eigvals(left, right)))[: len(ends)][::-1]
