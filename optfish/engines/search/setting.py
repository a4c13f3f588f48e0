"""What all parts of one search share: its stage, its time step, its scales and its random numbers."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence

import casadi as ca
import numpy as np

from optfish.engines.profiles import Profile
from optfish.engines.search.futures import FutureBlocks, Span, Start
from optfish.engines.search.problem import LAST_WEIGHT, SearchProblem
from optfish.engines.search.runs import RunTotals, StageRunner
from optfish.engines.search.stage import stage_for
from optfish.engines.stepping import at_states
from optfish.model.evaluation import by_rows
from optfish.native.lanes import LANES

# Training ends at this weight, or after so many years, and a tail stands for the rest.
TRAINING_WEIGHT, LONGEST_TRAINING = 0.03, 200
JUDGING_WEIGHT, CHANGING_WEIGHT = 1e-4, 1e-6
FEWEST_STEPS, STEPS_IN_A_CYCLE = 4, 12
NUMBERS_IN_A_BATCH = 2_000_000


@dataclasses.dataclass(frozen=True)
class Visits:
    """Steps of simulated runs, a row for each, drawn in proportion to their discounted weight."""

    states: np.ndarray
    noise: np.ndarray
    controls: np.ndarray
    parameters: np.ndarray
    years: np.ndarray
    steps: np.ndarray
    runs: np.ndarray

    @classmethod
    def of(cls, outcome: RunTotals, span: Span, count: int, chances: np.ndarray | None = None) -> "Visits":
        """The outcome must have recorded ``x``, ``noise`` and ``u``."""
        random, chances = np.random.default_rng(0), span.shares if chances is None else chances
        steps = random.choice(span.steps, count, p=chances / chances.sum())
        runs = random.integers(len(outcome.totals) * LANES, size=count)
        kept = np.isfinite(outcome.objectives.ravel()[runs])
        return cls.at(outcome, span, steps[kept], runs[kept])

    @classmethod
    def at(cls, outcome: RunTotals, span: Span, steps: np.ndarray, runs: np.ndarray) -> "Visits":
        states, noise, controls = (
            outcome.record[name][runs // LANES, steps, :, runs % LANES] for name in ("x", "noise", "u")
        )
        return cls(states, noise, controls, span.parameters[steps], span.years[steps], steps, runs)

    def recorded(self, outcome: RunTotals, name: str) -> np.ndarray:
        return outcome.record[name][self.runs // LANES, self.steps, :, self.runs % LANES]


class Setting:
    def __init__(
        self, problem: SearchProblem, starts: Sequence[Start], profile: Profile, seed: int, hidden: int
    ) -> None:
        self.problem, self.starts, self.seed, self.settings = problem, list(starts), seed, profile.search
        self.model, self.graph = problem.model, problem.model.graph
        self.stage = stage_for(problem, hidden, foresight=False)
        self.fine_steps = 1 if self.graph.discrete else profile.simulation.steps_per_year
        self.steps_per_year = min(self._steps_needed(), self.fine_steps)
        self.numbers = {name: np.ones(self.stage.given[name].numel()) for name in ("typical", "sizes", "widths")}
        self.numbers["steep"] = np.zeros(self.graph.controls.size)
        self._batches = itertools.count()

    def _steps_needed(self) -> int:
        """Two for the time in which the fastest state moves at the start."""
        graph, model = self.graph, self.model
        if graph.discrete:
            return 1
        slopes = ca.Function(
            "slopes", [graph.x, graph.u, graph.p, graph.year], [ca.jacobian(graph.exact.dynamics, graph.x)]
        )
        matrix = np.array(slopes(model.initial_state, 0, model.parameter_vector, model.first_year))
        matrix[np.abs(model.initial_state) == 0] = 0
        fastest = np.abs(np.linalg.eigvals(np.nan_to_num(matrix, posinf=0, neginf=0))).max()
        cycle = STEPS_IN_A_CYCLE / period if (period := self.problem.view.period) else 0
        return max(FEWEST_STEPS, math.ceil(2 * fastest), math.ceil(cycle))

    def training_span(self, steps_per_year: int | None = None) -> Span:
        model, clock = self.model, self.problem.view.clock
        years = min(model.years_until(TRAINING_WEIGHT), LONGEST_TRAINING)
        if clock:
            settling = int(clock.settled - clock.first + 2 * clock.period)
            # A policy that could tell the last years from the rest would mine the stock in them.
            years = max(years, min(settling + settling // 4 + 20, model.years_until(LAST_WEIGHT / 20)))
        return Span(self.problem, model.first_year, years, steps_per_year or self.steps_per_year, tail=True)

    def judging_span(self, first: float, steps_per_year: int, *, tail: bool) -> Span:
        # A price that keeps rising makes late years count for more than their weight.
        years = self.model.years_until(CHANGING_WEIGHT if self.problem.keeps_changing else JUDGING_WEIGHT)
        return Span(self.problem, first, years, steps_per_year, tail=tail)

    def runner(self, span: Span | None = None) -> StageRunner:
        return StageRunner(self.stage, span or self.training_span(), self.numbers)

    def draw(self, span: Span, runs: int, starts: Sequence[Start] = (), scattered: float = 0.0) -> FutureBlocks:
        """New futures at each call. Where they would all be the same, one block of them."""
        starts = list(starts or self.starts[:1])
        blocks = -(-runs // LANES) if self.model.has_noise or scattered or len(starts) > 1 else 1
        return span.draw(self.seed, next(self._batches), blocks, starts, scattered)

    def batches(self, span: Span, runs: int, starts: Sequence[Start] = ()) -> Iterator[FutureBlocks]:
        """The same, in pieces that take little memory."""
        entries = span.steps * (self.stage.symbols["noise"].numel() + 1)
        size = max(NUMBERS_IN_A_BATCH // entries // LANES, 2) * LANES
        for first in range(0, runs if self.model.has_noise else 1, size):
            yield self.draw(span, min(size, runs - first), starts)

    def at(self, visits: Visits, *columns: ca.SX) -> list[np.ndarray]:
        """Expressions of the graph at each visit."""
        graph = self.graph
        symbols = [graph.x, self.stage.symbols["noise"], graph.u, graph.p, graph.year]
        function = ca.Function("visited", symbols, [ca.densify(column) for column in columns])
        return by_rows(function, visits.states, visits.noise, visits.controls, visits.parameters, visits.years)

    def first_visit(self, controls: np.ndarray) -> Visits:
        """The first start, without noise."""
        model, noise = self.model, np.zeros((1, self.stage.symbols["noise"].numel()))
        noise[0, : self.graph.shocks.size] = model.evaluate("shocks_without_noise")
        index, years = np.zeros(1, dtype=int), np.array([model.first_year])
        return Visits(
            self.starts[0].state[None], noise, controls[None], model.parameter_vector[None], years, index, index
        )

    def natural_sizes(self) -> np.ndarray:
        """For each decision, how much of it changes some state by a fifth in a year, or else its whole range."""
        model, count, start = self.model, self.graph.controls.size, self.starts[0].state
        low, high = (
            each[0] for each in at_states(model, ("control_lower", "control_upper"), start[None], np.zeros((1, count)))
        )
        rest, levels = np.clip(0, low, high), np.r_[0, np.logspace(-15, 18, 100)]
        sizes = np.empty(count)
        for j, unit in enumerate(np.eye(count)):
            room = max(high[j] - rest[j], rest[j] - low[j])
            tried = np.outer(levels, unit) * (1 if high[j] > rest[j] else -1) + rest
            (moved,) = at_states(model, ("dynamics",), np.tile(start, (len(levels), 1)), tried)
            extent = np.maximum(np.abs(start), np.abs(moved[0]))
            enough = ~(np.abs(moved - moved[0]) <= 0.2 * extent)[:, extent > 0].all(axis=1)
            size = min(levels[enough].min(initial=np.inf), room if room > 0 else np.inf)
            sizes[j] = size if 0 < size < np.inf else 1.0
        return np.maximum(
            np.abs(self.at(self.first_visit(rest + sizes), self.taken())[0][0]) * self.sets_catch,
            sizes * ~self.sets_catch,
        )

    @property
    def sets_catch(self) -> np.ndarray:
        return np.array([self.problem.view.sets_catch(j) for j in range(self.graph.controls.size)])

    def taken(self) -> ca.SX:
        """How far the decisions that the controls carry out are from their rest."""
        view, graph = self.problem.view, self.graph
        made = [view.catch(graph, j) if sets else graph.u[j] for j, sets in enumerate(self.sets_catch)]
        return ca.vertcat(*made) - view.rest(graph)
