"""The best feedback policy over an infinite horizon, with noise."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from optfish.catalog import load
from optfish.engines.grid.feedback import solve_game
from optfish.engines.grid.problem import absorbing_floors
from optfish.engines.grid.solution import GridSolution, prepare, solve_planner
from optfish.engines.profiles import ProfileLike, load_profile
from optfish.engines.stepping import at_states
from optfish.errors import InputError
from optfish.files import PathLike
from optfish.model.declaration import Model
from optfish.output.results.policy import EDGE, ERROR, VALUE, Policy, require_inside
from optfish.studies.regimes import agents_of, under_regime

# Shares of the value above which the edges' effect and the error estimate earn a warning.
EDGE_WARNING, ERROR_WARNING = 2e-3, 2e-2
NODES_AT_ONCE = 20_000


def policy(
    model: Model | PathLike,
    regime: str = "joint",
    *,
    grid: int | tuple[int, ...] | None = None,
    at: Mapping[str, float] | Sequence[Mapping[str, float]] = (),
    order: int | None = None,
    scheme: str | None = None,
    constraint: str | None = None,
    profile: ProfileLike = "default",
) -> Policy:
    """Solve a model of one to four states on a grid over the states' ``range``.

    ``grid`` is the number of nodes along each axis. ``at`` lists the states to report; what one leaves out is taken
    from the model's start. ``order=1`` gives the papers' upwind chain. For a continuous model ``scheme`` may be
    ``semi-lagrangian``, or ``yearly-quota`` for controls that are held for a year.

    ``constraint``, such as ``"share(stock < 300) <= 0.05"``, limits the discounted share of time from the start in
    which a condition holds. ``regime="nash"`` gives the feedback Nash equilibrium.
    """
    model, profile = under_regime(load(model), regime), load_profile(profile)
    settings = profile.grid if order is None else profile.grid.replace(order=order)
    if regime == "nash-open-loop":
        raise InputError("a policy is a feedback rule; use `solve --regime nash-open-loop` for an open-loop game")
    game = regime == "nash" and len(model.players) > 1
    if constraint is not None and (game or order == 2):
        raise InputError("a limit on risk is for a planner, on the first-order chain")
    settings = settings if constraint is None else settings.replace(nodes=settings.limited_nodes, order=1)
    chosen, nodes = prepare(model, agents_of(model, regime), settings, grid, scheme, rough=constraint is not None)
    labels = model.graph.states.labels
    at = [at] if isinstance(at, Mapping) else at
    states = [dict(zip(labels, model.initial_state.tolist(), strict=True)) | dict(state) for state in at or [{}]]
    for state in states:
        require_inside(state, dict(zip(labels, nodes.box, strict=True)))
    used = {"scheme": scheme, "constraint": constraint, "profile": {"grid": settings.model_dump(mode="json")}}
    if constraint is None:
        return policy_result(
            model, regime, (solve_game if game else solve_planner)(chosen, nodes, settings), states, used
        )
    from optfish.engines.grid.risk import solve_with_limit
    from optfish.studies.risk_limits import parse_constraint, with_simulated_risk

    condition, limit = parse_constraint(constraint)
    require_inside(dict(zip(labels, model.initial_state, strict=True)), dict(zip(labels, nodes.box, strict=True)))
    result = policy_result(model, regime, solve_with_limit(chosen, nodes, settings, condition, limit), states, used)
    return with_simulated_risk(result, model, condition, profile)


def _catches(model: Model, solution: GridSolution) -> dict[str, np.ndarray]:
    """The quotas that go with controls such as efforts, without noise. In pieces, to bound the memory."""
    graph, grid = model.graph, solution.grid
    names = [part.catch for part in model.controls.values() if part.catch and graph.outputs.is_scalar(part.catch)]
    if not names:
        return {}
    pieces = []
    for nodes in np.array_split(np.arange(grid.size), -(-grid.size // NODES_AT_ONCE)):
        (outputs,) = at_states(model, ("outputs",), grid.states_at(nodes), solution.controls[:, nodes].T)
        pieces.append(outputs[:, [graph.outputs[name].start for name in names]])
    return dict(zip(names, np.vstack(pieces).T, strict=True))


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
    for name, values in _catches(model, solution).items():
        arrays[name] = dims, values.reshape(grid.shape), {"units": model.unit_of(name), "role": "catch"}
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
