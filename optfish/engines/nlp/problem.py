"""A model's path problem in numbers, and the part of it that one decision maker solves.

Over ``N`` steps, with ``n`` states, ``m`` controls and ``P`` players, an agent with weights ``a`` on the players solves

    maximise    sum_i a_i [sum_{k<N} D_ki F_i(x_k, u_k, x_{k+1}) + D_Ni S_i(x_N)]
    subject to  row_lower <= c(z) <= row_upper,    lower <= z <= upper,    x_0 given.

``F`` is a step's payoff, ``S`` the terminal value and ``D`` the discounting, ``(N + 1, P)``. ``z`` stacks all states
and controls, and ``c`` each step's dynamics and constraints: see :mod:`stage` and :mod:`transcription`. ``lower``,
``upper`` and ``scale`` have the shape of ``z``; ``row_lower``, ``row_upper`` and ``row_scale`` that of ``c``.

With the payoff ``J``, an optimum has ``grad J - (dc/dz)' multipliers - bound_multipliers = 0`` in the agent's free
variables. The multipliers of the dynamics are the stocks' shadow prices, in present value (Clark 1976).
"""

import copy
import dataclasses
import functools

import numpy as np

from optfish.engines.agents import Agent
from optfish.engines.nlp import guess
from optfish.engines.nlp.stage import Stage
from optfish.engines.nlp.transcription import StageFunctions, Transcription, Triplets, evaluate
from optfish.engines.profiles import Profile
from optfish.engines.stepping import Timeline
from optfish.model.declaration import Model
from optfish.model.evaluation import by_rows, call_flat
from optfish.model.graph import Graph
from optfish.model.scope import require_choice, require_continuous_controls

# A typical step whose slope promises this many times the payoff is no measure of the payoff.
STEEPEST = 1e3


@dataclasses.dataclass(frozen=True)
class PrimalDualPoint:
    """A path, with the multipliers of the agent who last optimised it, in the model's own units."""

    z: np.ndarray
    multipliers: np.ndarray | None = None
    bound_multipliers: np.ndarray | None = None
    iterations: int = 0
    local: bool = False
    """As a start: the optimum near it is wanted, so the solver must not wander off."""


class Problem:
    """Bounds, discounting and scaling for one set of parameter values."""

    survey: guess.Survey
    scale: np.ndarray
    row_scale: np.ndarray
    payoff_sizes: np.ndarray
    rounding_error = 0.0
    """Where plain kinks were rounded: what the last narrowing changed in the exact payoffs, in money."""

    def __init__(self, model: Model, profile: Profile, near: "Problem | None" = None) -> None:
        """``near`` is a problem with almost the same numbers, whose scaling will do for this one."""
        require_choice(model)
        require_continuous_controls(model)
        self.model, self.profile, self.graph = model, profile, model.graph
        Transcription.check_size(model, profile.paths.steps_per_year)
        self._set_timeline(Timeline.of(model, profile.paths.steps_per_year))
        similar = near is not None and not near.survey.temporarily_zero.any() and model.initial_state.all()
        self.survey = near.survey if near and similar else guess.survey(model, self.timeline)
        self._set_bounds()
        if near and similar:
            self.scale = near.scale
            self.row_scale = near.row_scale
            self.payoff_sizes = near.payoff_sizes
        else:
            self.rescale(self.first_point().z, self.survey.sizes.controls)

    def _set_timeline(self, timeline: Timeline) -> None:
        self.timeline = timeline
        key = ("transcription", timeline.steps)
        functions = self.graph.cached("stage", lambda: StageFunctions(Stage(self.model, self.graph)))
        self.transcription = self.graph.cached(key, lambda: Transcription(functions, timeline.steps))
        self.discounting = timeline.discount_weights(self.graph)
        self.subproblems: dict[Agent, Subproblem] = {}

    def with_steps(self, timeline: Timeline, z: np.ndarray) -> "Problem":
        """The same problem and scaling on a timeline that divides this one's steps. ``z`` is a path of this one."""
        finer, layout = copy.copy(self), self.transcription
        vars(finer).pop("_first_point", None)
        finer._set_timeline(timeline)
        parents = self.timeline.step_at(timeline.years[:-1])
        finer.survey = dataclasses.replace(
            self.survey, resting=self.survey.resting[parents], temporarily_zero=self.survey.temporarily_zero[parents]
        )
        finer._set_bounds()
        # An impulse grows without limit as its step shrinks, so each step's control has a size of its own.
        control_sizes = np.maximum(self.scale, np.abs(z))[layout.control_index]
        finer.scale = finer.transcription.spread(self.scale[layout.state_index[0]], control_sizes[parents])
        finer.row_scale = self.row_scale.reshape(layout.steps, -1)[parents].ravel()
        return finer

    def with_graph(self, graph: Graph) -> "Problem":
        """The same problem and scaling, with other smooth equations for the optimiser."""
        other = copy.copy(self)
        other.graph = graph
        other._set_timeline(self.timeline)
        other._set_bounds()
        return other

    def _set_bounds(self) -> None:
        layout, timeline, found = self.transcription, self.timeline, self.survey
        given = timeline.parameters[:-1], timeline.parameter_years[:-1]
        lower, upper, row_lower, row_upper = by_rows(layout.stage.bounds, *given)
        self.lower, self.upper = (np.r_[self.model.initial_state, bound.ravel()] for bound in (lower, upper))
        # An interior-point method needs room on the inner side of a bound, and these states have none.
        self.lower[layout.state_index[1:][found.temporarily_zero]] = -np.inf
        pinned = layout.spread(found.extinct, found.idle)
        self.resting = layout.spread(np.zeros(self.graph.states.size), found.resting)
        self.lower[pinned] = self.upper[pinned] = self.resting[pinned]
        for column, kind in enumerate(layout.stage.kinds):
            idle = np.full(timeline.steps, kind.state is not None and found.extinct[kind.state])
            if kind.years:
                years = np.floor(timeline.years[1:] if kind.at_end else timeline.years[:-1])
                idle |= (years < kind.years[0]) | (years > kind.years[1])
            idle[:-1] |= kind.final
            row_lower[idle, column], row_upper[idle, column] = -np.inf, np.inf
        self.row_lower, self.row_upper = row_lower.ravel(), row_upper.ravel()

    def first_point(self, closed: tuple[str, ...] = (), random: np.random.Generator | None = None) -> PrimalDualPoint:
        if not closed and random is None:
            return self._first_point
        path = guess.first_path(self.model, self.timeline, self.survey, self.controls_of(closed), random)
        return PrimalDualPoint(self.transcription.assemble(path.states, path.controls))

    @functools.cached_property
    def _first_point(self) -> PrimalDualPoint:
        path = guess.first_path(self.model, self.timeline, self.survey, self.controls_of(()))
        return PrimalDualPoint(self.transcription.assemble(path.states, path.controls))

    def controls_of(self, players: tuple[str, ...]) -> np.ndarray:
        return np.array([self.model.player_of(name) in players for name in self.graph.controls.names])

    def rescale(self, z: np.ndarray, control_sizes: np.ndarray) -> None:
        """Make variables, rows and each player's yearly payoff about 1 near ``z``."""
        layout = self.transcription
        state_sizes = guess.state_sizes(self.model, z[layout.state_index])
        self.scale = layout.spread(state_sizes, control_sizes)
        jacobian = layout.limits_jacobian
        slopes = np.zeros(layout.row_count)
        np.fmax.at(slopes, jacobian.rows, np.abs(self.entries(jacobian, z)) * self.scale[jacobian.columns])
        sizes = np.median(slopes.reshape(layout.steps, -1), axis=0)
        for column, kind in enumerate(layout.stage.kinds):
            if kind.state is not None:
                sizes[column] = state_sizes[kind.state]
        self.row_scale = np.tile(usable(sizes), layout.steps)
        self.payoff_sizes = self.sizes_of_payoffs(z)
        self.subproblems.clear()

    def sizes_of_payoffs(self, z: np.ndarray) -> np.ndarray:
        """Also looks a little to one side, since a payoff and its slope can both be zero at the optimum."""
        aside = np.minimum(z + 0.05 * self.scale * (1 + (self.transcription.state_of < 0)), self.upper)
        by_slopes = np.maximum(self._sizes_at(z), self._sizes_at(aside))
        # At the foot of a root or a logarithm the slope is infinite, and only the payoffs themselves tell their size.
        choices = np.where(self.transcription.state_of < 0, aside, z)
        flows = np.abs([self.flows(path) for path in (z, aside, choices)])
        flows = np.nan_to_num(flows, posinf=0).max(axis=0)
        typical = np.median(flows[:-1], axis=0)
        typical = np.where(typical > 0, typical, flows.max(axis=0))
        return np.where((by_slopes > STEEPEST * typical) & (typical > 0), typical, by_slopes)

    def _sizes_at(self, z: np.ndarray) -> np.ndarray:
        layout = self.transcription
        flows = np.abs(self.flows(z))
        moving = (self.scale * (self.lower < self.upper))[layout.gradient.rows]
        sizes = []
        for column, unit in enumerate(np.eye(len(self.graph.players))):
            slopes = np.abs(self.entries(layout.gradient, z, np.tile(unit, (layout.steps + 1, 1))))
            slopes = np.nan_to_num(np.where(moving > 0, slopes, 0) * moving)
            yearly = np.fmax(flows[:-1, column], slopes[: layout.windows.size].reshape(layout.steps, -1).max(axis=1))
            sizes.append(np.median(yearly) or max(yearly.max(), slopes.max()))
        return np.nan_to_num(sizes, posinf=0)

    def entries(self, matrix: Triplets, z: np.ndarray, *more: np.ndarray) -> np.ndarray:
        return evaluate(matrix.values, z, self.timeline, *more)

    def flows(self, z: np.ndarray) -> np.ndarray:
        return evaluate(self.transcription.flows, z, self.timeline).reshape(self.discounting.shape)

    def payoffs(self, z: np.ndarray) -> np.ndarray:
        return (self.flows(z) * self.discounting).sum(axis=0)

    def stakes(self, z: np.ndarray) -> float:
        """The sizes of all payoffs together."""
        return float(np.abs(self.payoffs(z)).sum())

    def value_size(self, z: np.ndarray, payoffs: np.ndarray | None = None) -> float:
        """What errors are shares of: the total or, where gains and losses all but cancel, the sum of their sizes."""
        total = abs(float((self.payoffs(z) if payoffs is None else payoffs).sum()))
        gross = max(float(np.abs(self.flows(z) * self.discounting).sum()), 1e-3 * self.payoff_sizes.sum())
        return total if total > 1e-3 * gross else gross or 1.0

    def rows(self, z: np.ndarray) -> np.ndarray:
        return evaluate(self.transcription.rows, z, self.timeline)

    def violations(self, z: np.ndarray) -> np.ndarray:
        """How far each row is outside its limits, relative to its size."""
        rows = self.rows(z)
        with np.errstate(invalid="ignore"):
            return np.fmax(np.fmax(self.row_lower - rows, rows - self.row_upper), 0) / self.row_scale

    def subproblem(self, agent: Agent) -> "Subproblem":
        if agent not in self.subproblems:
            self.subproblems[agent] = Subproblem(self, agent)
        return self.subproblems[agent]


def usable(sizes: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0)


class Subproblem:
    """The variables that an agent chooses and the rows that bind it. The rest of the path is given."""

    # The optimiser's tolerances are absolute, and distant years are discounted to almost nothing.
    PAYOFF_SIZE = 100.0

    def __init__(self, problem: Problem, agent: Agent) -> None:
        self.problem, self.agent = problem, agent
        model, layout = problem.model, problem.transcription
        owners = [model.states[name].owner for name in problem.graph.states.names]
        rivals = np.array([owner is not None and owner not in agent.runs for owner in owners])
        given_states = rivals & agent.stocks_given
        self.lower, self.upper = problem.lower.copy(), problem.upper.copy()
        closed = layout.spread(np.zeros_like(rivals), problem.controls_of(agent.closed))
        self.lower[closed] = self.upper[closed] = problem.resting[closed]
        self.fixed = self.lower >= self.upper
        # Keeping a stock within its bounds is its owner's concern.
        unbound = layout.spread(rivals, np.array(False)) & ~self.fixed
        self.lower[unbound], self.upper[unbound] = -np.inf, np.inf
        chosen = ~layout.spread(given_states, ~problem.controls_of(agent.runs)) & ~self.fixed
        self.free = np.flatnonzero(chosen)
        applies = [
            not given_states[kind.state] if kind.state is not None else kind.player in (None, *agent.runs)
            for kind in layout.stage.kinds
        ]
        self.binding = np.tile(applies, layout.steps) & np.isfinite(np.fmax(problem.row_lower, -problem.row_upper))
        reachable = (layout.functions.reach @ chosen[layout.windows].T).T.ravel() > 0
        self.rows = np.flatnonzero(self.binding & reachable)
        self.weights = problem.discounting * agent.weights
        self.payoff_size = float(usable(problem.payoff_sizes @ np.abs(agent.weights)))
        self.objective_scale = self.PAYOFF_SIZE / self.payoff_size

    def start_from(self, z: np.ndarray) -> np.ndarray:
        return np.where(self.fixed, self.lower, z)

    def objective(self, z: np.ndarray) -> float:
        return float(self.problem.payoffs(z) @ self.agent.weights)

    def stationarity(self, point: PrimalDualPoint) -> np.ndarray:
        """The Lagrangian's gradient in every variable, before the bounds' multipliers."""
        layout, timeline = self.problem.transcription, self.problem.timeline
        slopes = np.bincount(layout.windows.ravel(), self.slopes_by_step(point).ravel(), layout.size)
        last = layout.state_index[-1]
        at_horizon = point.z[last], timeline.parameters[-1], timeline.clock[-1], self.weights[-1]
        slopes[last] += call_flat(layout.functions.terminal_gradient, *at_horizon)[0]
        return slopes

    def state_prices(self, point: PrimalDualPoint) -> np.ndarray:
        """The present value of one more unit of each state at each step's start."""
        return self.slopes_by_step(point)[:, : self.problem.graph.states.size]

    def slopes_by_step(self, point: PrimalDualPoint) -> np.ndarray:
        """The gradient of each step's part of the Lagrangian, in that step's variables."""
        layout, timeline = self.problem.transcription, self.problem.timeline
        assert point.multipliers is not None
        given = timeline.parameters[:-1], timeline.clock[:-1], self.weights[:-1]
        multipliers = point.multipliers.reshape(layout.steps, -1)
        return by_rows(layout.functions.lagrangian_gradient, point.z[layout.windows], *given, multipliers)[0]

    def gains_by_step(self, point: PrimalDualPoint, states: np.ndarray, earned: np.ndarray) -> np.ndarray:
        """What another path gains on ``point`` in each step, with the change in the stocks valued at shadow prices.

        ``earned`` is that path's discounted payoff in each step and at the horizon. The gains add up to the
        difference in present value, and none is above zero if the problem is concave.
        """
        problem = self.problem
        prices = self.state_prices(point)
        worth = np.nan_to_num(prices * (states - point.z[problem.transcription.state_index])[:-1]).sum(axis=1)
        more = earned - (problem.flows(point.z) * self.weights).sum(axis=1)
        return more[:-1] + np.diff(np.r_[worth, more[-1]])

    def kkt_gains(self, point: PrimalDualPoint) -> np.ndarray:
        """The gain from a typical step in each free variable, in money.

        The step is at least as large as the path's own values and the model's sizes, so no scale can hide a gain.
        """
        problem, layout = self.problem, self.problem.transcription
        states, controls = (np.abs(point.z[index]) for index in (layout.state_index, layout.control_index))
        typical = np.maximum(controls, np.maximum(np.median(controls, axis=0), problem.survey.sizes.controls))
        steps = np.maximum(problem.scale, layout.spread(np.median(states, axis=0), typical))
        return np.abs((self.stationarity(point) - point.bound_multipliers) * steps)[self.free]

    def kkt_residual(self, point: PrimalDualPoint) -> float:
        """The largest of those gains, as a share of a typical step's payoff on this very path."""
        own = float(self.problem.sizes_of_payoffs(point.z) @ np.abs(self.agent.weights))
        return float(self.kkt_gains(point).max(initial=0) / min(self.payoff_size, own or np.inf))
