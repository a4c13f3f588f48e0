"""Plain forward steps of the model without noise: the first guess of a path, and the check on the last."""

import dataclasses

import casadi as ca
import numpy as np

from optfish.model.declaration import Model
from optfish.model.graph import Graph
from optfish.model.symbols import TINY

RUNGE_KUTTA_STEPS_PER_YEAR = 64
QUIET = {"error_on_fail": False, "show_eval_warnings": False}


@dataclasses.dataclass(frozen=True)
class Timeline:
    """The steps of a path. ``years`` and ``parameters`` have one more row than there are steps."""

    years: np.ndarray
    parameters: np.ndarray
    steps_per_year: int

    @classmethod
    def of(cls, model: Model, steps_per_year: int = 1) -> "Timeline":
        steps_per_year = 1 if model.graph.discrete else steps_per_year
        years = model.first_year + np.arange(model.horizon * steps_per_year + 1) / steps_per_year
        return cls(years, model.parameter_table(years), steps_per_year)

    @property
    def steps(self) -> int:
        return len(self.years) - 1

    def discount_weights(self, graph: Graph) -> np.ndarray:
        """What a unit at the start of each step is worth to each player at the start of the path."""
        function = graph.cached(
            "discounting", lambda: ca.Function("discounting", [graph.p, graph.year], [graph.exact.discount_factors])
        )
        (factors,) = by_rows(function, self.parameters[:-1], self.years[:-1])
        return np.vstack([np.ones(len(graph.players)), np.cumprod(factors ** (1 / self.steps_per_year), axis=0)])


def by_rows(function: ca.Function, *arguments: np.ndarray) -> list[np.ndarray]:
    """Call a function once for each row of its arguments, through buffers, since casadi copies arrays slowly."""
    count = len(arguments[0])
    flat = call_flat(function.map(count), *arguments)
    return [values.reshape(count, function.nnz_out(index)) for index, values in enumerate(flat)]


def call_flat(function: ca.Function, *arguments: np.ndarray) -> list[np.ndarray]:
    """The non-zeros of each result. An argument's rows are the columns of casadi's matrix."""
    buffer, run = function.buffer()
    inputs = [np.array(argument, dtype=float, order="C").ravel() for argument in arguments]
    results = [np.empty(function.nnz_out(index)) for index in range(function.n_out())]
    for index, values in enumerate(inputs):
        if values.size != function.nnz_in(index):
            raise ValueError(f"{function.name()}: argument {index} has {values.size} numbers")
        buffer.set_arg(index, values.data)
    for index, values in enumerate(results):
        buffer.set_res(index, values.data)
    run()
    return results


@dataclasses.dataclass(frozen=True)
class Rollout:
    states: np.ndarray
    controls: np.ndarray
    flows: np.ndarray
    """Each player's payoff over each step, discounted to the step's start."""


def roll_out(model: Model, timeline: Timeline, controls: np.ndarray, discards: np.ndarray | None = None) -> Rollout:
    """Apply the controls, held within their bounds, to the exact model."""
    graph, steps = model.graph, timeline.steps

    def build() -> ca.Function:
        step = _yearly_step(graph) if graph.discrete else _runge_kutta_step(graph, timeline.steps_per_year)
        return step.mapaccum(steps)

    function = graph.cached(("rollout", steps, timeline.steps_per_year), build)
    discards = np.zeros((steps, graph.states.size)) if discards is None else discards
    arguments = model.initial_state, controls, discards, timeline.parameters[:-1], timeline.years[:-1]
    states, applied, flows = (values.reshape(steps, -1) for values in call_flat(function, *arguments))
    return Rollout(np.vstack([model.initial_state, states]), applied, flows)


def _bounded_controls(graph: Graph) -> ca.SX:
    return ca.fmax(ca.fmin(graph.u, graph.exact.control_upper), graph.exact.control_lower)


def _yearly_step(graph: Graph) -> ca.Function:
    discards = ca.SX.sym("discards", graph.states.size)
    given = [graph.x, graph.u, discards, graph.p, graph.year]
    bounded = _bounded_controls(graph)
    dynamics, payoffs = (
        ca.substitute(graph.without_noise(column), graph.u, bounded)
        for column in (graph.exact.dynamics, graph.exact.payoffs)
    )
    residual = ca.Function("residual", [graph.x_next, *given], [graph.x_next - dynamics + discards])
    finish = ca.Function("finish", [graph.x_next, *given], [bounded, payoffs])
    arguments = [ca.MX.sym("argument", symbol.numel()) for symbol in given]
    implicit = ca.depends_on(dynamics, graph.x_next)
    following = _newton(residual, arguments) if implicit else -residual(0, *arguments)
    return ca.Function("step", arguments, [following, *finish(following, *arguments)])


def _newton(residual: ca.Function, arguments: list[ca.MX]) -> ca.MX:
    """Next year's state of an implicit model, from this year's. Sizes are relative, so any unit will do."""
    ratio = ca.MX.sym("ratio", arguments[0].numel())
    size = ca.fabs(arguments[0]) + 1e-6 * ca.norm_inf(arguments[0]) + TINY
    scaled = ca.Function("scaled", [ratio, *arguments], [residual(ratio * size, *arguments) / size]).expand()
    solve = ca.rootfinder("implicit_step", "newton", scaled, QUIET | {"abstol": 1e-12, "max_iter": 40})
    root = solve(arguments[0] / size, *arguments)
    # Rounding in the linear solver must not bring an extinct stock to life.
    following = root * size * (ca.fabs(root) > 1e-10)
    return ca.if_else(ca.norm_inf(scaled(root, *arguments)) < 1e-7, following, np.nan)


def _runge_kutta_step(graph: Graph, steps_per_year: int) -> ca.Function:
    """Classical RK4 on states and discounted payoffs, with a step of its own, far below the optimiser's."""
    exact, size = graph.exact, graph.states.size
    substeps = -(-RUNGE_KUTTA_STEPS_PER_YEAR // steps_per_year)
    length = 1 / (steps_per_year * substeps)
    elapsed, earned = ca.SX.sym("elapsed"), ca.SX.sym("earned", len(graph.players))
    point = ca.vertcat(graph.x, earned, elapsed)
    rates = ca.vertcat(exact.dynamics, exact.payoffs * exact.discount_factors**elapsed, 1)
    inside = ca.vertcat(ca.fmax(graph.x, exact.state_lower), graph.year + elapsed)
    rates = ca.substitute(rates, ca.vertcat(graph.x, graph.year), inside)
    held = [graph.u, graph.p, graph.year]
    slope = ca.Function("slope", [point, *held], [rates])
    k1 = slope(point, *held)
    k2 = slope(point + length / 2 * k1, *held)
    k3 = slope(point + length / 2 * k2, *held)
    k4 = slope(point + length * k3, *held)
    substep = ca.Function("substep", [point, *held], [point + length / 6 * (k1 + 2 * k2 + 2 * k3 + k4)])
    bound = ca.Function("bound", [graph.x, *held], [_bounded_controls(graph)])
    x, u, discards, p, year = (
        ca.MX.sym("argument", s.numel()) for s in (graph.x, graph.u, graph.x, graph.p, graph.year)
    )
    applied = bound(x, u, p, year)
    end = substep.fold(substeps)(ca.vertcat(x, ca.DM.zeros(len(graph.players) + 1)), applied, p, year)
    return ca.Function("step", [x, u, discards, p, year], [end[:size], applied, end[size:-1]])
