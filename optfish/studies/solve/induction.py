"""A path with discrete controls. No slope leads to the best of those, so it comes from a grid's policy."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from optfish.engines.nlp.certificates import PathErrors
from optfish.engines.nlp.guess import state_sizes
from optfish.engines.nlp.lengthening import Outlook
from optfish.engines.nlp.tail import tail_of
from optfish.engines.profiles import Profile
from optfish.engines.stepping import Timeline, exact_step, roll_out
from optfish.errors import InputError
from optfish.model.declaration import Model
from optfish.model.evaluation import call_flat
from optfish.results.grids import YEAR
from optfish.studies.regimes import GAMES, planned_regimes, under_regime
from optfish.studies.solve.assembly import Course, followed_path
from optfish.studies.solve.infinite import shown_part
from optfish.studies.solve.result import PathResult
from optfish.wording import argument

if TYPE_CHECKING:
    from optfish.studies.policy.result import Policy

# In continuous time a choice is held for one of so many steps in a year.
STEPS_PER_YEAR = 24


def induced_path(model: Model, regime: str, horizon: int | None, profile: Profile, settings: dict) -> PathResult:
    if regime in GAMES and len(model.players) > 1:
        raise InputError(
            f"an open-loop game cannot have a control with `values`, as {_listed_controls(model)} has.",
            f"`policy` with {argument('regime', 'nash')} and {argument('horizon')} finds the feedback equilibrium.",
        )
    regime_horizon = planned_regimes(model)[regime].horizon if regime not in GAMES else None
    model = under_regime(model, regime).with_horizon(horizon or regime_horizon)
    best = _best_policy(model, "joint" if regime in GAMES else regime, model.horizon, profile)
    timeline = Timeline.of(model, STEPS_PER_YEAR)
    path = followed_path(model, timeline, _choices(model, timeline, best), regime)
    return _judged(path, model, best, settings, "backward induction on a grid")


def endless_induced_path(outlook: Outlook, regime: str, profile: Profile, settings: dict) -> PathResult:
    """The policy for ever, followed until the years past the path are known too."""
    model = outlook.model
    best = _best_policy(model, regime, None, profile)
    longer = model.with_horizon(outlook.lengths(STEPS_PER_YEAR)[1])
    timeline = Timeline.of(longer, STEPS_PER_YEAR)
    path, discounting = (
        roll_out(longer, timeline, _choices(longer, timeline, best)),
        timeline.discount_weights(model.graph),
    )
    tail = tail_of(timeline, discounting, path.states / state_sizes(model, path.states), path.flows, outlook.late_years)
    whole = Course(timeline, path.states, path.controls, tail.payoffs)
    shown = shown_part(model, whole, path.flows * discounting[:-1], regime)
    return _judged(shown, model, best, settings, "a grid's policy for ever", tail.error)


def _listed_controls(model: Model) -> str:
    return ", ".join(dict.fromkeys(model.graph.controls.names[index] for index in model.graph.control_values))


def _best_policy(model: Model, regime: str, horizon: int | None, profile: Profile) -> "Policy":
    from optfish.studies.policy.study import policy

    try:
        return policy(model.without_noise(), regime, horizon=horizon, profile=profile, method="grid")
    except InputError as error:
        raise InputError(
            f"{_listed_controls(model)} has `values`, so the path must come from a grid, but {error.reason}",
            f"{error.advice} `simulate` and `tune` take such a control in any model.".strip(),
        ) from None


def _choices(model: Model, timeline: Timeline, best: "Policy") -> np.ndarray:
    names = [name for name in best.states if name != YEAR]
    box = np.transpose([best.data[name].values[[0, -1]] for name in names])
    step, state, controls = exact_step(model.graph, 4), model.initial_state, []
    for parameters, clock in zip(timeline.parameters[:-1], timeline.clock[:-1], strict=True):
        known = dict(zip(names, np.clip(state, *box), strict=True)) | {YEAR: clock[0]}
        chosen = best({name: known[name] for name in best.states})
        state, applied, _ = call_flat(step, state, np.array(list(chosen.values())), 0 * state, parameters, clock)
        controls.append(applied)
    return np.array(controls)


def _judged(
    path: PathResult, model: Model, best: "Policy", settings: dict, source: str, tail_error: float | None = None
) -> PathResult:
    start, size = best.points[0], abs(path.total) or 1.0
    # The path earns what it says. The best one may earn as much as the grid's value and its error.
    doubt = abs(start["value"] - path.total) + start["error_estimate"]
    errors = PathErrors(grid=doubt / size)
    if tail_error is not None:
        errors["tail"], doubt = tail_error / size, doubt + tail_error
    return dataclasses.replace(
        path,
        certificate={"error_estimate": doubt / size, "value_error": doubt, "errors": errors},
        settings=settings,
        notes=[f"Since {_listed_controls(model)} has `values`, the path comes from {source}, without shadow prices."],
        warnings=[*path.warnings, *best.warnings],
    )
