"""Paths as results, whether they were optimised or merely followed."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from optfish.engines.nlp.optimum import Solution
from optfish.engines.nlp.readout import Readout
from optfish.engines.nlp.refinement import SAFETY
from optfish.engines.stepping import Timeline, roll_out
from optfish.engines.trajectory import outputs_and_statistics, present_values
from optfish.model.declaration import Model
from optfish.output.labelled import variables
from optfish.output.results.path import PathResult
from optfish.studies.adjustment import long_run_controls


def optimised_path(solution: Solution, regime: str, settings: dict[str, Any]) -> PathResult:
    readout, problem = Readout(solution), solution.problem
    path = readout.states, readout.controls, readout.payoffs
    return _result(
        problem.model,
        problem.timeline,
        *path,
        regime,
        _shadow_prices(problem.model, readout.shadow_prices()),
        **_evidence(readout, settings),
    )


def _evidence(readout: Readout, settings: dict[str, Any]) -> dict[str, Any]:
    return {
        "certificate": readout.certificate,
        "settings": settings,
        "warnings": readout.warnings,
        "notes": readout.notes,
    }


def followed_path(model: Model, timeline: Timeline, controls: np.ndarray, regime: str, **evidence: Any) -> PathResult:
    path = roll_out(model, timeline, controls)
    payoffs = present_values(model.graph, timeline, path)
    return _result(model, timeline, path.states, path.controls, payoffs, regime, {}, **evidence)


def ruled_path(
    model: Model, timeline: Timeline, controls: np.ndarray, rule: str, settings: dict[str, Any]
) -> PathResult:
    """A rule's path is not optimised, so its only error is that of integrating over time."""
    result, errors = followed_path(model, timeline, controls, rule, settings=settings), {}
    if not model.graph.discrete:
        halved = Timeline.of(model, 2 * timeline.steps_per_year)
        payoffs = present_values(model.graph, halved, roll_out(model, halved, np.repeat(controls, 2, axis=0)))
        errors["time_step"] = SAFETY * abs(float(payoffs.sum()) - result.total) / (abs(result.total) or 1.0)
    result.certificate.update(error_estimate=sum(errors.values(), 0.0), errors=errors)
    return result


def _result(
    model: Model,
    timeline: Timeline,
    states: np.ndarray,
    controls: np.ndarray,
    payoffs: np.ndarray,
    regime: str,
    more: dict[str, Any],
    notes: Sequence[str] = (),
    **evidence: Any,
) -> PathResult:
    import xarray as xr

    graph, years = model.graph, timeline.years[:-1]
    outputs, statistics = outputs_and_statistics(model, timeline, states, controls)
    arrays = (
        {"year": years.astype(int) if graph.discrete else years}
        | variables(model, graph.controls, controls, ("year",), "control")
        | variables(model, graph.states, states[:-1], ("year",), "state")
        | variables(model, graph.outputs, outputs, ("year",), "output")
        | variables(model, graph.states, states[-1], (), "final", "final value of ")
    )
    details = {
        "regime": regime,
        "payoffs": dict(zip(graph.players, payoffs.tolist(), strict=True)),
        "summary": statistics,
        "units": {name: model.statistics[name].unit for name in statistics},
        "notes": list(notes),
    }
    return PathResult(data=xr.Dataset(arrays | more), model=model, details=details, **evidence)


def _shadow_prices(model: Model, prices: dict[tuple[str, ...], np.ndarray]) -> dict[str, Any]:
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
    result = followed_path(model, timeline, controls, name, **_evidence(readout, settings))
    # The optimiser's value was a utility, and its errors are carried over to the payoffs as shares.
    result.certificate["value_error"] = result.certificate["error_estimate"] * abs(result.total)
    return result
