"""Paths as results, whether they were optimised or merely followed."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from optfish.engines.nlp.certificates import PathErrors
from optfish.engines.nlp.optimum import Solution
from optfish.engines.nlp.readout import Readout
from optfish.engines.nlp.refinement import SAFETY
from optfish.engines.stepping import Timeline, roll_out
from optfish.engines.trajectory import outputs_and_statistics, present_values
from optfish.model.declaration import Model
from optfish.results.labelled import variables
from optfish.studies.solve.adjustment import long_run_controls
from optfish.studies.solve.result import PathResult


def optimised_path(solution: Solution, regime: str, settings: dict[str, Any]) -> PathResult:
    readout, problem = Readout(solution), solution.problem
    path = Course(problem.timeline, readout.states, readout.controls, readout.payoffs)
    result = course_result(problem.model, path, regime, shadow_prices(problem.model, readout.shadow_prices()))
    return with_evidence(result, readout, settings)


def with_evidence(result: PathResult, readout: Readout, settings: dict[str, Any]) -> PathResult:
    return dataclasses.replace(
        result, certificate=readout.certificate, settings=settings, warnings=readout.warnings, notes=readout.notes
    )


def followed_path(model: Model, timeline: Timeline, controls: np.ndarray, regime: str) -> PathResult:
    """What comes of given controls, with no evidence yet."""
    path = roll_out(model, timeline, controls)
    return course_result(
        model, Course(timeline, path.states, path.controls, present_values(model.graph, timeline, path)), regime
    )


def ruled_path(
    model: Model, timeline: Timeline, controls: np.ndarray, rule: str, settings: dict[str, Any]
) -> PathResult:
    """A rule's path is not optimised, so its only error is that of integrating over time."""
    result, errors = followed_path(model, timeline, controls, rule), PathErrors()
    if not model.graph.discrete:
        halved = Timeline.of(model, 2 * timeline.steps_per_year)
        payoffs = present_values(model.graph, halved, roll_out(model, halved, np.repeat(controls, 2, axis=0)))
        errors["time_step"] = SAFETY * abs(float(payoffs.sum()) - result.total) / (abs(result.total) or 1.0)
    return dataclasses.replace(
        result, certificate={"error_estimate": errors.get("time_step", 0.0), "errors": errors}, settings=settings
    )


class Course(NamedTuple):
    timeline: Timeline
    states: np.ndarray
    controls: np.ndarray
    payoffs: np.ndarray


def course_result(model: Model, course: Course, regime: str, more: Mapping[str, object] | None = None) -> PathResult:
    import xarray as xr

    timeline, states, controls, payoffs = course
    graph, years = model.graph, timeline.years[:-1]
    outputs, statistics = outputs_and_statistics(model, timeline, states, controls)
    arrays = (
        {"year": years.astype(int) if graph.discrete else years}
        | variables(model, graph.controls, controls, ("year",), "control")
        | variables(model, graph.states, states[:-1], ("year",), "state")
        | variables(model, graph.outputs, outputs, ("year",), "output")
        | variables(model, graph.states, states[-1], (), "final", "final value of ")
    )
    return PathResult(
        data=xr.Dataset(arrays | dict(more or {})),
        model=model,
        regime=regime,
        payoffs=dict(zip(graph.players, payoffs.tolist(), strict=True)),
        summary=statistics,
        units={name: model.statistics[name].unit for name in statistics},
        certificate={},
    )


def shadow_prices(model: Model, prices: dict[tuple[str, ...], np.ndarray]) -> dict[str, Any]:
    """A stock's price to the planner or to its owner; in a game over a stock that nobody owns, to each player."""
    prefix = "shadow price of "
    found: dict[str, Any] = {}
    stacked = np.stack(list(prices.values()), axis=1)
    for name, state in model.states.items():
        holders = [index for index, players in enumerate(prices) if len(prices) == 1 or state.owner in players]
        values, dims = (stacked[:, holders[0]], ("year",)) if holders else (stacked, ("year", "player"))
        dims, array, attributes = variables(model, model.graph.states, values, dims, "shadow price", prefix)[
            prefix + name
        ]
        unit = f"{model.payoff_unit} per {state.unit}" if model.payoff_unit and state.unit else ""
        found[prefix + name] = dims, array, attributes | {"units": unit}
        if not holders:
            found["player"] = ["+".join(players) for players in prices]
    return found


def adjustment_path(model: Model, solution: Solution, name: str, settings: dict[str, Any]) -> PathResult:
    """The adjustment's controls and then the long run's, with the players' own payoffs."""
    readout = Readout(solution)
    timeline = Timeline.of(model, solution.problem.timeline.steps_per_year)
    if solution.problem.timeline.refined:
        timeline = timeline.through(model, solution.problem.timeline.years)
    afterwards = np.tile(long_run_controls(model, solution.problem.model), (timeline.steps - len(readout.controls), 1))
    controls = np.vstack([readout.controls, afterwards])
    result = with_evidence(followed_path(model, timeline, controls, name), readout, settings)
    # The optimiser's value was a utility, and its errors are carried over to the payoffs as shares.
    result.certificate["value_error"] = result.certificate["error_estimate"] * abs(result.total)
    return result
