"""Plain forward steps of the model without noise: the first guess of a path, and the check on the last."""

import dataclasses
import functools

import casadi as ca
import numpy as np

from optfish.model.declaration import Model
from optfish.model.evaluation import by_rows, call_flat
from optfish.model.graph import Graph, depends
from optfish.model.numbers import parameter_resolver
from optfish.model.symbols import TINY

RUNGE_KUTTA_STEPS_PER_YEAR = 64
QUIET = {"error_on_fail": False, "show_eval_warnings": False}
# A step reads the year this share of its length inside its ends, since a season may open or close just there.
INSIDE = 1e-6


@dataclasses.dataclass(frozen=True)
class Timeline:
    """The steps of a path. ``years`` and ``parameters`` have one more row than there are steps."""

    years: np.ndarray
    parameters: np.ndarray
    steps_per_year: int
    refined: bool = False
    """Whether some of the ``steps_per_year`` even steps are divided further."""

    @classmethod
    def of(cls, model: Model, steps_per_year: int = 1) -> "Timeline":
        steps_per_year = 1 if model.graph.discrete else steps_per_year
        years = model.first_year + np.arange(model.horizon * steps_per_year + 1) / steps_per_year
        return cls(years, model.parameter_table(years), steps_per_year)

    def through(self, model: Model, years: np.ndarray) -> "Timeline":
        """The timeline with steps that also start at these years."""
        # Rounded, so that two timelines have the very same number for the same moment.
        years = np.union1d(self.years, np.setdiff1d(years.round(10), self.years.round(10)))
        return Timeline(years, model.parameter_table(_middles(years)), self.steps_per_year, refined=True)

    @property
    def steps(self) -> int:
        return len(self.years) - 1

    @functools.cached_property
    def lengths(self) -> np.ndarray:
        return np.diff(self.years) if self.refined else np.full(self.steps, 1 / self.steps_per_year)

    @functools.cached_property
    def clock(self) -> np.ndarray:
        """Each step's year and length, and a last row for the horizon."""
        return np.column_stack([self.years, np.r_[self.lengths, 0]])

    @property
    def parameter_years(self) -> np.ndarray:
        """When each step reads the parameters and bounds that it holds: a refined one does so in its middle."""
        return _middles(self.years) if self.refined else self.years

    def step_at(self, years: np.ndarray) -> np.ndarray:
        """The step in which each of these years lies."""
        return np.minimum(np.searchsorted(self.years, years + 1e-10) - 1, self.steps - 1)

    def even_means(self, values: np.ndarray, steps_per_year: int) -> np.ndarray:
        """The means of a row for each step, over even steps that are no shorter than the timeline's."""
        if steps_per_year == self.steps_per_year and not self.refined:
            return values
        count = round((self.years[-1] - self.years[0]) * steps_per_year)
        starts = self.step_at(self.years[0] + np.arange(count) / steps_per_year)
        return np.add.reduceat(values * self.lengths[:, None], starts) * steps_per_year

    def discount_weights(self, graph: Graph) -> np.ndarray:
        """What a unit at the start of each step is worth to each player at the start of the path."""
        function = graph.cached(
            "discounting", lambda: ca.Function("discounting", [graph.p, graph.year], [graph.exact.discount_factors])
        )
        (factors,) = by_rows(function, self.parameters[:-1], self.years[:-1])
        return np.vstack([np.ones(len(graph.players)), np.cumprod(factors ** self.lengths[:, None], axis=0)])


def _middles(years: np.ndarray) -> np.ndarray:
    return np.r_[(years[:-1] + years[1:]) / 2, years[-1]]


def depends_on_year(model: Model) -> bool:
    """Whether the equations name the year, themselves or through a parameter. Tables by year do not count."""
    graph, exact = model.graph, model.graph.exact
    columns = [exact.dynamics, exact.payoffs, exact.control_lower, exact.control_upper, exact.discount_factors]
    columns += [exact.constraint_values, exact.constraint_lower, exact.constraint_upper]
    columns += [exact.state_lower, exact.state_upper]
    return depends(ca.vertcat(*columns), graph.year) or _parameters_name_year(model)


def _parameters_name_year(model: Model) -> bool:
    graph = model.graph
    return depends(parameter_resolver(model)(graph.p, graph.year), graph.year)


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
    substeps = -(-RUNGE_KUTTA_STEPS_PER_YEAR // timeline.steps_per_year)
    function = graph.cached(("rollout", steps, substeps), lambda: exact_step(graph, substeps).mapaccum(steps))
    discards = np.zeros((steps, graph.states.size)) if discards is None else discards
    arguments = model.initial_state, controls, discards, timeline.parameters[:-1], timeline.clock[:-1]
    states, applied, flows = (values.reshape(steps, -1) for values in call_flat(function, *arguments))
    return Rollout(np.vstack([model.initial_state, states]), applied, flows)


def exact_step(graph: Graph, substeps: int) -> ca.Function:
    """``(state, controls, discards, parameters, clock) -> (next state, controls within bounds, payoffs)``."""
    if graph.discrete:
        return graph.cached("yearly step", lambda: _yearly_step(graph))
    return graph.cached(("Runge-Kutta step", substeps), lambda: _runge_kutta_step(graph, substeps))


def _yearly_step(graph: Graph) -> ca.Function:
    discards = ca.SX.sym("discards", graph.states.size)
    given = [graph.x, graph.u, discards, graph.p, ca.vertcat(graph.year, ca.SX.sym("length"))]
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


def runge_kutta(graph: Graph, length: ca.SX | float, substeps: int) -> tuple[ca.SX, ca.SX]:
    """The state after ``length`` years of constant controls without noise, and the payoffs discounted to the start."""
    exact, size = graph.exact, graph.states.size
    elapsed, earned = ca.SX.sym("elapsed"), ca.SX.sym("earned", len(graph.players))
    rates = ca.vertcat(exact.dynamics, exact.payoffs * exact.discount_factors**elapsed, 1)
    span = ca.SX.sym("span")
    inside = ca.vertcat(ca.fmax(graph.x, exact.state_lower), graph.year + elapsed + INSIDE * (span - 2 * elapsed))
    rates = ca.substitute(rates, ca.vertcat(graph.x, graph.year), inside)
    held = [graph.u, graph.p, graph.year]
    slope = ca.Function("slope", [ca.vertcat(graph.x, earned, elapsed), *held, span], [rates])
    held.append(length)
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


def _runge_kutta_step(graph: Graph, substeps: int) -> ca.Function:
    length = ca.SX.sym("length")
    bounded = ca.substitute(graph.within_bounds(graph.u), graph.year, graph.year + length / 2)
    end, payoffs = runge_kutta(graph, length, substeps)
    end, payoffs = ca.substitute([end, payoffs], [graph.u], [bounded])
    discards = ca.SX.sym("discards", graph.states.size)
    given = [graph.x, graph.u, discards, graph.p, ca.vertcat(graph.year, length)]
    return ca.Function("step", given, [end, bounded, ca.densify(payoffs)])
