"""A stage repeated over a horizon. Derivatives are taken once, for one stage, so building is linear in time.

With ``N`` steps, ``n`` states, ``m`` controls, and ``d`` states a step (1 in a year, 3 under collocation),
``z = (x_0; u_0, X_01 .. X_0d; u_1, ...)`` has ``n + N (m + d n)`` entries. These arrays index it:

    state_index    (N + 1, n)          control_index    (N, m)          windows    (N, n + m + d n)
"""

import dataclasses
import functools

import casadi as ca
import numpy as np
import scipy.sparse

from optfish.engines.nlp.stage import Stage
from optfish.engines.stepping import Timeline
from optfish.errors import InputError
from optfish.model.declaration import Model
from optfish.model.evaluation import call_flat

MAX_VARIABLES = 500_000


@dataclasses.dataclass(frozen=True)
class Triplets:
    """A function that gives a sparse matrix's entries, and their places. Entries at one place add up."""

    values: ca.Function
    rows: np.ndarray
    columns: np.ndarray


class StageFunctions:
    """Each is built when it is first used, since a step with many states may never need its dense derivatives."""

    def __init__(self, stage: Stage) -> None:
        self.stage, graph = stage, stage.graph
        self._weights = weights = ca.SX.sym("weights", len(graph.players))
        multipliers = ca.SX.sym("multipliers", len(stage.kinds))
        self._given, self._last = [stage.variables, graph.p, stage.clock], [graph.x, graph.p, stage.clock]
        self._priced = [*self._given, weights, multipliers]
        self._payoff, self._terminal = ca.dot(weights, stage.flows), ca.dot(weights, stage.terminal_values)
        self._lagrangian = self._payoff - ca.dot(multipliers, stage.rows)
        self.flows = _function("flows", self._given, ca.densify(stage.flows))
        self.rows = _function("rows", self._given, stage.rows)
        self.terminal = _function("terminal", self._last, ca.densify(stage.terminal_values))

    @functools.cached_property
    def reach(self) -> scipy.sparse.csc_array:
        """Which variables each row holds."""
        pattern = ca.jacobian_sparsity(self.stage.rows, self.stage.variables)
        return scipy.sparse.csc_array((np.ones(pattern.nnz()), pattern.row(), pattern.colind()), shape=pattern.shape)

    @functools.cached_property
    def jacobian(self) -> ca.Function:
        return _function("jacobian", self._given, ca.jacobian(self.stage.rows, self.stage.variables))

    @functools.cached_property
    def limits_jacobian(self) -> ca.Function:
        """The same with nothing in the rows of the dynamics."""
        stage = self.stage
        limits = stage.rows * ca.sparsify(ca.DM([float(kind.state is None) for kind in stage.kinds]))
        return _function("limits_jacobian", self._given, ca.jacobian(limits, stage.variables))

    @functools.cached_property
    def gradient(self) -> ca.Function:
        slopes = ca.gradient(self._payoff, self.stage.variables)
        return _function("gradient", [*self._given, self._weights], ca.densify(slopes))

    @functools.cached_property
    def lagrangian_gradient(self) -> ca.Function:
        slopes = ca.gradient(self._lagrangian, self.stage.variables)
        return _function("lagrangian_gradient", self._priced, ca.densify(slopes))

    @functools.cached_property
    def hessian(self) -> ca.Function:
        return _function("hessian", self._priced, upper_hessian(self._lagrangian, self.stage.variables))

    @functools.cached_property
    def terminal_gradient(self) -> ca.Function:
        slopes = ca.gradient(self._terminal, self.stage.graph.x)
        return _function("gradient", [*self._last, self._weights], ca.densify(slopes))

    @functools.cached_property
    def terminal_hessian(self) -> ca.Function:
        return _function("hessian", [*self._last, self._weights], upper_hessian(self._terminal, self.stage.graph.x))


def _function(name: str, inputs: list[ca.SX], output: ca.SX) -> ca.Function:
    return ca.Function(name, inputs, [output], {"cse": True})


def upper_hessian(expression: ca.SX, variables: ca.SX) -> ca.SX:
    return ca.triu(ca.hessian(expression, variables)[0])


class Transcription:
    """The path's variables ``z`` are the start, then each step's controls, collocation states and end.

    Every function takes ``z`` and the timeline's parameters and clock. Weights have a row for each step and
    one for the horizon, and a column for each player. The Lagrangian is ``payoff - multipliers . rows``.
    """

    def __init__(self, functions: StageFunctions, steps: int) -> None:
        self.functions, self.steps = functions, steps
        self.stage = stage = functions.stage
        graph = stage.graph
        states, controls = graph.states.size, graph.controls.size
        self.stride = controls + stage.sums + stage.points * states
        self.size = states + steps * self.stride
        self.row_count = steps * len(stage.kinds)
        self.windows = self.stride * np.arange(steps)[:, None] + np.arange(self.stride + states)
        """The indices into ``z`` of each step's variables."""
        self.state_index = self.stride * np.arange(steps + 1)[:, None] + np.arange(states)
        self.control_index = self.windows[:, states : states + controls]
        self.sum_index = self.windows[:, states + controls : states + controls + stage.sums]
        own_states = np.r_[np.full(controls + stage.sums, -1), np.tile(np.arange(states), stage.points)]
        self.state_of = np.r_[np.arange(states), np.tile(own_states, steps)]
        """For each variable, its entry of the state; -1 for a control or a sum."""
        self.step_of = np.r_[np.zeros(states, dtype=int), np.repeat(np.arange(steps), self.stride)]
        self._z = ca.MX.sym("z", self.size)
        self._p = ca.MX.sym("p", graph.p.numel(), steps + 1)
        self._clock = ca.MX.sym("clock", 2, steps + 1)
        self._weights = ca.MX.sym("weights", len(graph.players), steps + 1)
        self._given = [self._z, self._p, self._clock]
        stacked = ca.reshape(self._z[self.windows.ravel().tolist()], -1, steps)
        p, clock = (ca.horzsplit(matrix, [0, steps, steps + 1]) for matrix in (self._p, self._clock))
        self._each, self._last = [stacked, p[0], clock[0]], [self._z[-states:], p[1], clock[1]]

    @staticmethod
    def check_size(model: Model, steps_per_year: int) -> None:
        graph = model.graph
        per_year = 1 if graph.discrete else steps_per_year
        count = model.horizon * per_year * (graph.controls.size + graph.states.size * (1 if graph.discrete else 3))
        if count > MAX_VARIABLES:
            raise InputError(
                f"this path has {count:,} variables, more than the limit of {MAX_VARIABLES:,}.", "Shorten the horizon."
            )

    def _mapped(self, function: ca.Function, *more: ca.MX) -> ca.MX:
        return _nonzeros(function.map(self.steps), [*self._each, *more])

    def _once(self, function: ca.Function, *more: ca.MX) -> ca.MX:
        return _nonzeros(function, [*self._last, *more])

    @functools.cached_property
    def flows(self) -> ca.Function:
        """Each player's payoff in each step, then the terminal values."""
        values = ca.vertcat(self._mapped(self.functions.flows), self._once(self.functions.terminal))
        return ca.Function("flows", self._given, [values])

    @functools.cached_property
    def rows(self) -> ca.Function:
        return ca.Function("rows", self._given, [self._mapped(self.functions.rows)])

    @functools.cached_property
    def gradient(self) -> Triplets:
        each = self._mapped(self.functions.gradient, self._weights[:, :-1])
        values = ca.vertcat(each, self._once(self.functions.terminal_gradient, self._weights[:, -1]))
        rows = np.r_[self.windows.ravel(), self.state_index[-1]]
        return Triplets(ca.Function("gradient", [*self._given, self._weights], [values]), rows, np.zeros_like(rows))

    @functools.cached_property
    def jacobian(self) -> Triplets:
        return self._row_slopes(self.functions.jacobian)

    @functools.cached_property
    def limits_jacobian(self) -> Triplets:
        return self._row_slopes(self.functions.limits_jacobian)

    def _row_slopes(self, of_stage: ca.Function) -> Triplets:
        rows, columns = places(of_stage)
        all_rows = len(self.stage.kinds) * np.arange(self.steps)[:, None] + rows
        function = ca.Function("jacobian", self._given, [self._mapped(of_stage)])
        return Triplets(function, all_rows.ravel(), self.windows[:, columns].ravel())

    @functools.cached_property
    def hessian(self) -> Triplets:
        """The upper triangle of the Lagrangian's Hessian."""
        multipliers = ca.MX.sym("multipliers", len(self.stage.kinds), self.steps)
        each = self._mapped(self.functions.hessian, self._weights[:, :-1], multipliers)
        values = ca.vertcat(each, self._once(self.functions.terminal_hessian, self._weights[:, -1]))
        rows, columns = (
            np.r_[self.windows[:, within].ravel(), self.state_index[-1][last]]
            for within, last in zip(
                places(self.functions.hessian), places(self.functions.terminal_hessian), strict=True
            )
        )
        return Triplets(ca.Function("hessian", [*self._given, self._weights, multipliers], [values]), rows, columns)

    def assemble(self, states: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """``z`` from a path, with collocation states on straight lines."""
        inner = [states[:-1] + fraction * np.diff(states, axis=0) for fraction in self.stage.fractions[:-1]]
        return np.r_[states[0], np.hstack([controls, *inner, states[1:]]).ravel()]

    def spread(self, for_states: np.ndarray, for_controls: np.ndarray) -> np.ndarray:
        """One value for each variable, from one for each entry of the state and of the controls."""
        values = for_states[self.state_of]
        values[self.control_index] = for_controls
        return values


def evaluate(function: ca.Function, z: np.ndarray, timeline: Timeline, *more: np.ndarray) -> np.ndarray:
    return call_flat(function, z, timeline.parameters, timeline.clock, *more)[0]


def _nonzeros(function: ca.Function, arguments: list[ca.MX]) -> ca.MX:
    # CasADi may return a sparser pattern than the function declares, when the result is constant.
    pattern = function.sparsity_out(0)
    return ca.sparsity_cast(ca.project(function(*arguments), pattern), ca.Sparsity.dense(pattern.nnz(), 1))


def places(function: ca.Function) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = function.sparsity_out(0).get_triplet()
    return np.array(rows, dtype=int), np.array(columns, dtype=int)
