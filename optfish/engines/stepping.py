"""Plain forward steps of the model without noise: the first guess of a path, and the check on the last."""

import dataclasses

import casadi as ca
import numpy as np

from optfish.model.declaration import Model
from optfish.model.evaluation import by_rows, call_flat
from optfish.model.graph import Graph, depends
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


def at_states(model: Model, equations: tuple[str, ...], states: np.ndarray, controls: np.ndarray) -> list[np.ndarray]:
    """Some of the graph's exact equations at each row of states and controls: in the first year, without noise."""
    graph = model.graph

    def build() -> ca.Function:
        columns = [getattr(graph.exact, name) for name in equations]
        if graph.discrete and depends(ca.vertcat(*columns), graph.x_next):
            columns = [graph.without_next(column) for column in columns]
        return ca.Function(
            "at_states", [graph.x, graph.u, graph.p, graph.year], list(map(graph.without_noise, columns))
        )

    count = len(states)
    given = np.tile(model.parameter_vector, (count, 1)), np.full(count, model.first_year)
    return by_rows(graph.cached(("at states", equations), build), states, controls, *given)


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


def _yearly_step(graph: Graph) -> ca.Function:
    discards = ca.SX.sym("discards", graph.states.size)
    given = [graph.x, graph.u, discards, graph.p, graph.year]
    bounded = graph.within_bounds(graph.u)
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


def runge_kutta(graph: Graph, length: float, substeps: int) -> tuple[ca.SX, ca.SX]:
    """The state after ``length`` years of constant controls without noise, and the payoffs discounted to the start."""
    exact, size = graph.exact, graph.states.size
    elapsed, earned = ca.SX.sym("elapsed"), ca.SX.sym("earned", len(graph.players))
    rates = ca.vertcat(exact.dynamics, exact.payoffs * exact.discount_factors**elapsed, 1)
    inside = ca.vertcat(ca.fmax(graph.x, exact.state_lower), graph.year + elapsed)
    rates = ca.substitute(rates, ca.vertcat(graph.x, graph.year), inside)
    held = [graph.u, graph.p, graph.year]
    slope = ca.Function("slope", [ca.vertcat(graph.x, earned, elapsed), *held], [rates])
    point, step = ca.vertcat(graph.x, ca.SX.zeros(len(graph.players) + 1)), length / substeps
    for _ in range(substeps):
        k1 = slope(point, *held)
        k2 = slope(point + step / 2 * k1, *held)
        k3 = slope(point + step / 2 * k2, *held)
        k4 = slope(point + step * k3, *held)
        point = point + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return point[:size], point[size:-1]


def noisy_state(graph: Graph, increments: ca.SX, length: ca.SX | float) -> ca.SX:
    """The state after Brownian increments alone. A stock is multiplied by a lognormal, so it stays positive."""
    exact = graph.exact
    volatility = exact.diffusion / (graph.x + TINY)
    multiplied = graph.x * ca.exp(volatility * increments - volatility**2 * length / 2)
    return ca.if_else(
        exact.state_lower == 0, multiplied, ca.fmax(graph.x + exact.diffusion * increments, exact.state_lower)
    )


def _runge_kutta_step(graph: Graph, steps_per_year: int) -> ca.Function:
    """With substeps of its own, far shorter than the optimiser's."""
    bounded = graph.within_bounds(graph.u)
    end, payoffs = runge_kutta(graph, 1 / steps_per_year, -(-RUNGE_KUTTA_STEPS_PER_YEAR // steps_per_year))
    end, payoffs = ca.substitute([end, payoffs], [graph.u], [bounded])
    discards = ca.SX.sym("discards", graph.states.size)
    return ca.Function("step", [graph.x, graph.u, discards, graph.p, graph.year], [end, bounded, ca.densify(payoffs)])
