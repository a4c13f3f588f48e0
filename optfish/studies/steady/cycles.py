"""The cycles of a seasonal model, by the model's names."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optfish.engines.profiles import Profile
from optfish.engines.steady.constant import SearchRegion
from optfish.engines.steady.optimal_cycles import CycleStart, OptimalCycle
from optfish.engines.steady.period import Cycle, on_short_steps, period_steps
from optfish.engines.steady.system import LongRun, nearest_values
from optfish.engines.stepping import Timeline
from optfish.errors import NotSolvedError
from optfish.model.clock import check_period
from optfish.model.declaration import Model
from optfish.model.fields import MAX_HORIZON
from optfish.studies.solve.solver import PathSolver
from optfish.studies.steady.equilibria import entry_of, named, shown_outputs
from optfish.studies.steady.optima import TURNPIKE_YEARS, steady_objectives
from optfish.studies.steady.result import CycleEntry, EquilibriumEntry

PATH_PERIODS, PATH_STEPS_A_PERIOD, MOST_PATH_STEPS = 6, 12, 1500
# Shares of a stock's size: below the first it is extinct, and a path further than the second from a cycle is not on it.
EXTINCT, ASTRAY = 1e-4, 0.1


class _LongPath(NamedTuple):
    """``middle`` is the start of a period, as far from the horizon as from the last change of a parameter."""

    timeline: Timeline
    states: np.ndarray
    controls: np.ndarray
    control_sizes: np.ndarray
    middle: float

    def on(self, period: Timeline, later: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        shift = self.middle + later - period.years[0]
        states = [np.interp(period.years[:-1] + shift, self.timeline.years, column) for column in self.states.T]
        return np.array(states).T, self.controls[self.timeline.step_at(period.parameter_years[:-1] + shift)]


def _long_path(model: Model, regime: str, profile: Profile) -> _LongPath:
    assert model.period
    settled = check_period(model) - model.first_year
    steps_per_year = 1 if model.graph.discrete else math.ceil(PATH_STEPS_A_PERIOD / model.period)
    years = TURNPIKE_YEARS if model.graph.discrete else min(TURNPIKE_YEARS / 2, MOST_PATH_STEPS / steps_per_year)
    horizon = min(math.ceil(settled + max(years, PATH_PERIODS * model.period)), MAX_HORIZON)
    paths = profile.paths.replace(steps_per_year=steps_per_year, refine_steps=False)
    solution = PathSolver(profile.replace(paths=paths)).solution(model, regime, horizon)
    problem, layout = solution.problem, solution.problem.transcription
    middle = model.first_year + model.period * ((settled + horizon) / 2 // model.period)
    states, controls = solution.z[layout.state_index], solution.z[layout.control_index]
    return _LongPath(problem.timeline, states, controls, problem.survey.sizes.controls, middle)


def optimal_cycles(
    model: Model, regime: str, profile: Profile, long_run: LongRun
) -> tuple[list[Cycle], float, list[str]]:
    """The cycle near the middle of a long path from the model's start, the time step's error, and warnings."""
    assert model.period
    objectives, path = steady_objectives(model, regime, long_run), _long_path(model, regime, profile)
    region = SearchRegion(model, np.zeros(model.graph.controls.size), long_run)
    timeline = period_steps(model, long_run, 1.1 * region.sizes, path.control_sizes)
    states, controls = path.on(timeline)
    gone = np.abs(states).max(axis=0) < EXTINCT * region.sizes
    dead = max((face for face in region.faces if gone[face].all()), key=np.sum)
    barred = [model.player_of(name) in objectives[0].agent.closed for name in model.graph.controls.names]
    closed, sizes = region.idle_controls(dead) | barred, np.where(gone, region.sizes, np.abs(states).max(axis=0))

    def solve(steps: Timeline, states: np.ndarray, controls: np.ndarray) -> Cycle | None:
        states = nearest_values(np.where(dead, 0, states), model.graph.state_values)
        start = CycleStart(states, controls, sizes, path.control_sizes, dead | region.discrete, closed)
        return OptimalCycle(model, objectives, steps, start).solve()

    def again(steps: Timeline, cycle: Cycle) -> Cycle | None:
        parents = cycle.timeline.step_at(steps.years[:-1])
        return solve(steps, cycle.states[parents], cycle.controls[parents])

    if not (first := solve(timeline, states, controls)):
        raise NotSolvedError(
            "No cycle that meets the optimality conditions was found near the middle of a long path.",
            "The best harvest may come in pulses, repeat after more than one period, or sit on a kink of min or max; "
            "`solve` over a long horizon shows which.",
        )
    gap = max(np.abs((path.on(timeline, later)[0] - first.states) / sizes).max() for later in (0, model.period))
    astray = (
        f"In the middle of a path of {path.timeline.years[-1] - model.first_year:g} years, a state is {gap:.0%} of its "
        "size away from this cycle. The path may settle slowly or not at all; a longer `solve` shows which."
    )
    return *on_short_steps(model, [first], again), [astray] if gap > ASTRAY else []


def trend_warnings(model: Model, cycle: Cycle) -> list[str]:
    """For the outputs that the next period does not repeat."""
    assert model.period
    steps, layout = cycle.timeline, model.graph.outputs
    parameters = model.parameter_table(steps.parameter_years + model.period)
    later = dataclasses.replace(steps, years=steps.years + model.period, parameters=parameters)
    now, then = (dataclasses.replace(cycle, timeline=each).outputs_and_payoffs(model)[0] for each in (steps, later))
    drifts = np.abs(cycle.mean(then - now)) > 1e-6 * cycle.mean(np.abs(now))
    return [
        f"outputs.{name}: does not repeat. The figures given are those of the cycle from year {steps.years[0]:g}."
        for name in shown_outputs(model)
        if drifts[layout[name].start]
    ]


def described_cycle(model: Model, cycle: Cycle, rivals: Sequence[str] = ()) -> EquilibriumEntry:
    """The means over the cycle, as an equilibrium's entry, with the cycle itself."""
    graph, (outputs, payoffs) = model.graph, cycle.outputs_and_payoffs(model)
    entry = entry_of(model, cycle.on_average(model), cycle.mean(outputs), cycle.mean(payoffs), rivals)
    entry["floquet_multipliers"] = cycle.multipliers.tolist()
    entry["cycle"] = CycleEntry(
        season=(cycle.timeline.years[:-1] - cycle.timeline.years[0]).round(10).tolist(),
        state=named(graph.states, cycle.states),
        controls=named(graph.controls, cycle.controls),
        outputs={name: outputs[:, graph.outputs[name].start].tolist() for name in shown_outputs(model)},
    )
    return entry
