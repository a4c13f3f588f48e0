"""The best feedback policy over an infinite horizon, with noise."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from optfish.catalog import load
from optfish.engines.grid.problem import absorbing_floors
from optfish.engines.grid.solution import GridSolution, prepare, solve_planner
from optfish.engines.profiles import ProfileLike, load_profile
from optfish.errors import InputError
from optfish.files import PathLike
from optfish.model.declaration import Model
from optfish.output.results.policy import EDGE, ERROR, VALUE, Policy, require_inside
from optfish.studies.regimes import agents_of

# Shares of the value above which the edges' effect and the error estimate earn a warning.
EDGE_WARNING, ERROR_WARNING = 2e-3, 2e-2


def policy(
    model: Model | PathLike,
    regime: str = "joint",
    *,
    grid: int | tuple[int, ...] | None = None,
    at: Sequence[Mapping[str, float]] = (),
    order: int | None = None,
    scheme: str | None = None,
    profile: ProfileLike = "default",
) -> Policy:
    """Solve a model of one to four states on a grid over the states' ``range``.

    ``grid`` is the number of nodes along each axis. ``at`` lists the states to report; what one leaves out is taken
    from the model's start. ``order=1`` gives the papers' upwind chain. For a continuous model ``scheme`` may be
    ``semi-lagrangian``, or ``yearly-quota`` for controls that are held for a year.
    """
    model, profile = load(model), load_profile(profile)
    settings = profile.grid if order is None else profile.grid.replace(order=order)
    if regime == "nash-open-loop":
        raise InputError("a policy is a feedback rule; use `solve --regime nash-open-loop` for an open-loop game")
    chosen, nodes = prepare(model, agents_of(model, regime), settings, grid, scheme)
    labels = model.graph.states.labels
    states = [dict(zip(labels, model.initial_state.tolist(), strict=True)) | dict(state) for state in at or [{}]]
    for state in states:
        require_inside(state, dict(zip(labels, nodes.box, strict=True)))
    solution = solve_planner(chosen, nodes, settings)
    return policy_result(
        model, regime, solution, states, {"scheme": scheme, "profile": {"grid": settings.model_dump()}}
    )


def policy_result(
    model: Model, regime: str, solution: GridSolution, states: list[dict[str, float]], settings: dict[str, Any]
) -> Policy:
    import xarray as xr

    graph, grid = model.graph, solution.grid
    dims, money = tuple(graph.states.labels), {"units": model.payoff_unit}
    arrays: dict[str, Any] = {
        label: (label, axis, {"units": model.unit_of(name)})
        for label, name, axis in zip(dims, graph.states.names, grid.axes, strict=True)
    }
    for label, name, row in zip(graph.controls.labels, graph.controls.names, solution.controls, strict=True):
        arrays[label] = dims, row.reshape(grid.shape), {"units": model.unit_of(name), "role": "control"}
    arrays |= {"player": graph.players, VALUE: (("player", *dims), solution.values.reshape(-1, *grid.shape), money)}
    arrays[ERROR] = dims, solution.error.reshape(grid.shape), money
    arrays[EDGE] = dims, solution.edge_effect.reshape(grid.shape), money
    details = {"regime": regime, "absorbing": absorbing_floors(model, grid.box).tolist()}
    result = Policy(data=xr.Dataset(arrays), model=model, details=details, settings=settings)
    points = [result.at(state) for state in states]
    typical = float(np.median(np.abs(solution.values.sum(axis=0)[:: grid.size // 1000 + 1]))) or 1.0
    shares = {
        key: max(point[key] / max(abs(point["value"]), typical / 2) for point in points)
        for key in ("error_estimate", "edge_effect")
    }
    warnings = list(solution.warnings)
    if shares["edge_effect"] > EDGE_WARNING:
        warnings.append(
            f"The edge of the box affects the answer, by roughly {shares['edge_effect']:.1%} of the value. "
            "Widen the states' `range`, or use --range STATE=LOW:HIGH."
        )
    if shares["error_estimate"] > ERROR_WARNING:
        warnings.append(f"The value may be off by {shares['error_estimate']:.0%}. Use a finer --grid.")
    certificate = shares | solution.certificate
    return dataclasses.replace(result, details=details | {"points": points}, certificate=certificate, warnings=warnings)
