"""One period of a seasonal model, in steps, and a cycle on those steps."""

import dataclasses
import math
from collections.abc import Callable

import casadi as ca
import numpy as np

from optfish.engines.nlp.seasons import held_at, through_seasons
from optfish.engines.steady.system import Equilibrium, LongRun
from optfish.engines.stepping import Timeline
from optfish.errors import NotSolvedError
from optfish.model.declaration import Model
from optfish.model.evaluation import by_rows

FEWEST_STEPS, FEWEST_STEPS_A_YEAR, MOST_STEPS = 96, 16, 8000
HALVINGS = 4
# How much a last halving of the steps may move a mean, as a share of that series' size: the aim, and the limit.
AIM, LIMIT = 1e-4, 5e-3


@dataclasses.dataclass(frozen=True)
class Cycle:
    """A row for each step: the states and their prices at its start, and the controls that are held through it."""

    timeline: Timeline
    states: np.ndarray
    controls: np.ndarray
    multipliers: np.ndarray
    """The moduli of the Floquet multipliers, the largest first: what one period makes of a small disturbance."""
    stable: bool
    residual: float
    """What a period still changes in the states, relative to their sizes."""
    shadow_prices: np.ndarray | None = None
    """Of the shape (steps, agents, states)."""

    def mean(self, rows: np.ndarray) -> np.ndarray:
        return np.average(rows, axis=0, weights=self.timeline.lengths)

    def within_steps(self, model: Model, rows: np.ndarray) -> np.ndarray:
        """From values at the starts of the steps. In continuous time, those in their middles."""
        return rows if model.graph.discrete else (rows + np.roll(rows, -1, axis=0)) / 2

    def on_average(self, model: Model) -> Equilibrium:
        prices = None if self.shadow_prices is None else self.mean(self.within_steps(model, self.shadow_prices))
        return Equilibrium(
            self.mean(self.within_steps(model, self.states)), self.mean(self.controls), self.stable, prices
        )

    def outputs_and_payoffs(self, model: Model) -> list[np.ndarray]:
        """A row of each for every step."""
        graph = model.graph

        def build() -> ca.Function:
            columns = [ca.densify(graph.without_noise(each)) for each in (graph.exact.outputs, graph.exact.payoffs)]
            return ca.Function("flows", [graph.x, graph.u, graph.x_next, graph.p, graph.year], columns)

        states, following = self.within_steps(model, self.states), np.roll(self.states, -1, axis=0)
        given = self.timeline.parameters[:-1], self.timeline.parameter_years[:-1]
        return by_rows(graph.cached("cycle flows", build), states, self.controls, following, *given)


def period_steps(model: Model, long_run: LongRun, states: np.ndarray, controls: np.ndarray) -> Timeline:
    """The first whole period of the long run. A step ends wherever a season opens or closes, as seen from these
    states and controls."""
    assert model.period
    start = model.first_year + model.period * math.ceil((long_run.year - model.first_year) / model.period)
    count = max(FEWEST_STEPS, math.ceil(FEWEST_STEPS_A_YEAR * model.period))
    years = np.linspace(start, start + model.period, (int(model.period) if model.graph.discrete else count) + 1)
    if model.graph.discrete:
        return Timeline(years, model.parameter_table(years), 1)
    even = Timeline(years, np.zeros(0), math.ceil(count / model.period)).through(model, years)
    return through_seasons(model, even, held_at(states, controls), MOST_STEPS // 2)[0]


def on_short_steps(
    model: Model, found: list[Cycle], solve: Callable[[Timeline, Cycle], Cycle | None]
) -> tuple[list[Cycle], float]:
    """Halves the steps until the means stand still. Also gives what the last halving changed in them."""
    if model.graph.discrete or not found:
        return found, 0.0
    for _ in range(HALVINGS):
        timeline = found[0].timeline
        finer = timeline.through(model, timeline.parameter_years[:-1])
        pairs = [(cycle, better) for cycle in found if (better := solve(finer, cycle))]
        if len(pairs) < len(found):
            raise NotSolvedError("A cycle was lost on shorter time steps.", "`simulate` or `solve` shows the path.")
        found, error = [better for _, better in pairs], max(_change(model, *pair) for pair in pairs)
        if error <= AIM or 2 * finer.steps > MOST_STEPS:
            break
    if not error <= LIMIT:
        raise NotSolvedError(
            f"The cycle's means still change by {error:.1%} when its {finer.steps // 2} time steps are halved.",
            "`simulate` or `solve` shows the path.",
        )
    return found, error


def _change(model: Model, coarse: Cycle, fine: Cycle) -> float:
    before, after = (
        np.hstack([each.within_steps(model, each.states), each.controls, each.outputs_and_payoffs(model)[1]])
        for each in (coarse, fine)
    )
    sizes = fine.mean(np.abs(after))
    return float(np.nanmax(np.abs(coarse.mean(before) - fine.mean(after)) / np.where(sizes > 0, sizes, 1)))
