"""A path with discrete controls. No slope leads to the best of those, so it comes from backward induction on a grid."""

import dataclasses

import numpy as np

from optfish.engines.nlp.certificates import PathErrors
from optfish.engines.profiles import Profile
from optfish.engines.stepping import Timeline, exact_step
from optfish.errors import InputError
from optfish.model.declaration import Model
from optfish.model.evaluation import call_flat
from optfish.studies.regimes import GAMES, planned_regimes, under_regime
from optfish.studies.solve.assembly import followed_path
from optfish.studies.solve.result import PathResult
from optfish.wording import argument

# In continuous time a choice is held for one of so many steps in a year.
STEPS_PER_YEAR = 24


def induced_path(model: Model, regime: str, horizon: int | None, profile: Profile, settings: dict) -> PathResult:
    from optfish.studies.policy.study import policy

    graph = model.graph
    names = ", ".join(dict.fromkeys(graph.controls.names[index] for index in graph.control_values))
    if regime in GAMES and len(model.players) > 1:
        raise InputError(
            f"an open-loop game cannot have a control with `values`, as {names} has.",
            f"`policy` with {argument('regime', 'nash')} and {argument('horizon')} finds the feedback equilibrium.",
        )
    regime_horizon = planned_regimes(model)[regime].horizon if regime not in GAMES else None
    model = under_regime(model, regime).with_horizon(horizon or regime_horizon)
    try:
        best = policy(
            model.without_noise(),
            "joint" if regime in GAMES else regime,
            horizon=model.horizon,
            profile=profile,
            method="grid",
        )
    except InputError as error:
        raise InputError(
            f"{names} has `values`, so the path must come from a grid, but {error.reason}",
            f"{error.advice} `simulate` and `tune` take such a control in any model.".strip(),
        ) from None
    timeline, box = Timeline.of(model, STEPS_PER_YEAR), [best.data[name].values[[0, -1]] for name in best.states[1:]]
    step, state, controls = exact_step(graph, 4), model.initial_state, []
    for parameters, clock in zip(timeline.parameters[:-1], timeline.clock[:-1], strict=True):
        chosen = best(dict(zip(best.states, [clock[0], *np.clip(state, *np.transpose(box))], strict=True)))
        state, applied, _ = call_flat(step, state, np.array(list(chosen.values())), 0 * state, parameters, clock)
        controls.append(applied)
    path, start = followed_path(model, timeline, np.array(controls), regime), best.points[0]
    # The path earns what it says. The best one may earn as much as the grid's value and its error.
    doubt = abs(start["value"] - path.total) + start["error_estimate"]
    share = doubt / (abs(path.total) or 1.0)
    return dataclasses.replace(
        path,
        certificate={"error_estimate": share, "value_error": doubt, "errors": PathErrors(grid=share)},
        settings=settings,
        notes=[f"Since {names} has `values`, the path comes from backward induction on a grid, without shadow prices."],
        warnings=[*path.warnings, *best.warnings],
    )
