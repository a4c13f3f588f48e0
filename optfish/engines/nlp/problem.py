"""A model's path problem in numbers, and the part of it that one decision maker solves."""

import dataclasses
import functools

import numpy as np

from optfish.engines.agents import Agent
from optfish.engines.nlp import guess
from optfish.engines.nlp.transcription import Transcription, Triplets, evaluate
from optfish.engines.profiles import Profile
from optfish.engines.stepping import Timeline
from optfish.model.declaration import Model
from optfish.model.evaluation import by_rows


@dataclasses.dataclass(frozen=True)
class Point:
    """A path, with the multipliers of the agent who last optimised it, in the model's own units."""

    z: np.ndarray
    multipliers: np.ndarray | None = None
    bound_multipliers: np.ndarray | None = None
    iterations: int = 0


class Problem:
    """Bounds, discounting and scaling for one set of parameter values."""

    survey: guess.Survey
    scale: np.ndarray
    row_scale: np.ndarray
    payoff_sizes: np.ndarray

    def __init__(self, model: Model, profile: Profile, near: "Problem | None" = None) -> None:
        """``near`` is a problem with almost the same numbers, whose scaling will do for this one."""
        self.model, self.profile, self.graph = model, profile, model.graph
        Transcription.check_size(model, profile.paths.steps_per_year)
        self.timeline = timeline = Timeline.of(model, profile.paths.steps_per_year)
        key = ("transcription", timeline.steps, timeline.steps_per_year)
        self.transcription = self.graph.cached(key, lambda: Transcription(model, timeline))
        self.discounting = timeline.discount_weights(self.graph)
        similar = near is not None and not near.survey.temporarily_zero.any() and model.initial_state.all()
        self.survey = near.survey if near and similar else guess.survey(model, timeline)
        self._set_bounds()
        self._tasks: dict[Agent, Task] = {}
        if near and similar:
            self.scale = near.scale
            self.row_scale = near.row_scale
            self.payoff_sizes = near.payoff_sizes
        else:
            self.rescale(self.first_point().z, self.survey.sizes.controls)

    def _set_bounds(self) -> None:
        layout, timeline, found = self.transcription, self.timeline, self.survey
        lower, upper, row_lower, row_upper = by_rows(layout.stage.bounds, timeline.parameters[:-1], timeline.years[:-1])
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

    def first_point(self, closed: tuple[str, ...] = (), random: np.random.Generator | None = None) -> Point:
        if not closed and random is None:
            return self._first_point
        path = guess.first_path(self.model, self.timeline, self.survey, self.controls_of(closed), random)
        return Point(self.transcription.assemble(path.states, path.controls))

    @functools.cached_property
    def _first_point(self) -> Point:
        path = guess.first_path(self.model, self.timeline, self.survey, self.controls_of(()))
        return Point(self.transcription.assemble(path.states, path.controls))

    def controls_of(self, players: tuple[str, ...]) -> np.ndarray:
        return np.array([self.model.player_of(name) in players for name in self.graph.controls.names])

    def rescale(self, z: np.ndarray, control_sizes: np.ndarray) -> None:
        """Make variables, rows and each player's yearly payoff about 1 near ``z``."""
        layout = self.transcription
        state_sizes = guess.state_sizes(self.model, z[layout.state_index])
        self.scale = layout.spread(state_sizes, control_sizes)
        jacobian = layout.jacobian
        slopes = np.zeros(layout.row_count)
        np.fmax.at(slopes, jacobian.rows, np.abs(self.entries(jacobian, z)) * self.scale[jacobian.columns])
        sizes = np.median(slopes.reshape(layout.steps, -1), axis=0)
        for column, kind in enumerate(layout.stage.kinds):
            if kind.state is not None:
                sizes[column] = state_sizes[kind.state]
        self.row_scale = np.tile(_usable(sizes), layout.steps)
        self.payoff_sizes = self.sizes_of_payoffs(z)
        self._tasks.clear()

    def sizes_of_payoffs(self, z: np.ndarray) -> np.ndarray:
        """Also looks a little to one side, since a payoff and its slope can both be zero at the optimum."""
        aside = np.minimum(z + 0.05 * self.scale * (1 + (self.transcription.state_of < 0)), self.upper)
        return np.maximum(self._sizes_at(z), self._sizes_at(aside))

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

    def rows(self, z: np.ndarray) -> np.ndarray:
        return evaluate(self.transcription.rows, z, self.timeline)

    def violations(self, z: np.ndarray) -> np.ndarray:
        """How far each row is outside its limits, relative to its size."""
        rows = self.rows(z)
        with np.errstate(invalid="ignore"):
            return np.fmax(np.fmax(self.row_lower - rows, rows - self.row_upper), 0) / self.row_scale

    def task(self, agent: Agent) -> "Task":
        if agent not in self._tasks:
            self._tasks[agent] = Task(self, agent)
        return self._tasks[agent]


def _usable(sizes: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0)


class Task:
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
        reachable = np.zeros(layout.row_count, dtype=bool)
        reachable[layout.jacobian.rows[chosen[layout.jacobian.columns]]] = True
        self.rows = np.flatnonzero(self.binding & reachable)
        self.weights = problem.discounting * agent.weights
        self.payoff_size = float(_usable(problem.payoff_sizes @ np.abs(agent.weights)))
        self.objective_scale = self.PAYOFF_SIZE / self.payoff_size

    def start_from(self, z: np.ndarray) -> np.ndarray:
        return np.where(self.fixed, self.lower, z)

    def objective(self, z: np.ndarray) -> float:
        return float(self.problem.payoffs(z) @ self.agent.weights)

    def stationarity(self, point: Point) -> np.ndarray:
        """The Lagrangian's gradient in every variable, before the bounds' multipliers."""
        problem, layout = self.problem, self.problem.transcription
        assert point.multipliers is not None
        gradient, jacobian = layout.gradient, layout.jacobian
        pulls = problem.entries(jacobian, point.z) * point.multipliers[jacobian.rows]
        slopes = problem.entries(gradient, point.z, self.weights)
        return np.bincount(gradient.rows, slopes, layout.size) - np.bincount(jacobian.columns, pulls, layout.size)

    def kkt_residual(self, point: Point) -> float:
        """The largest gain from a typical step in one variable, as a share of a typical year's payoff."""
        residual = (self.stationarity(point) - point.bound_multipliers) * self.problem.scale
        return float(np.abs(residual[self.free]).max(initial=0) / self.payoff_size)
