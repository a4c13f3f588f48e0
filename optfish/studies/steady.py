"""Where the fishery comes to rest: unfished, under constant controls, or under the best management."""

import itertools
import operator
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from optfish.catalog import load
from optfish.engines.agents import Agent
from optfish.engines.grid.problem import discount_factors
from optfish.engines.profiles import ProfileLike, load_profile
from optfish.engines.steady.constant import constant_equilibria
from optfish.engines.steady.optimal import Search
from optfish.engines.steady.system import Equilibrium, at_rest, change, long_run
from optfish.errors import InputError, NotSolvedError, unknown_name
from optfish.files import PathLike
from optfish.model.declaration import Model
from optfish.output.labelled import variables
from optfish.output.results.steady import SteadyCurve, SteadyStates
from optfish.progress import progress
from optfish.studies.regimes import GAMES, agents_of, under_regime
from optfish.studies.solve import PathSolver

MOST_CURVE_POINTS = 5000
TURNPIKE_YEARS = 120


def steady_states(
    model: Model | PathLike,
    regime: str = "joint",
    *,
    unfished: bool = False,
    hold: Mapping[str, float] | None = None,
    profile: ProfileLike = "default",
) -> SteadyStates:
    """The equilibria without noise, stable ones first: under a planner's regime, unfished, or with controls held.

    A model with one total catch also gets its MSY and MEY reference points.
    """
    import xarray as xr

    model = load(model)
    if unfished and hold:
        raise InputError("choose either unfished or held controls")
    if unfished or hold:
        found = constant_equilibria(model, _held_controls(model, hold or {}))
        label, references = "held" if hold else "unfished", {}
    else:
        found, label, references = optimal_equilibria(model, regime, profile), regime, reference_points(model)
    if not found:
        raise NotSolvedError(
            "No steady state was found. The stocks may grow without limit, or the best harvest may be a cycle; "
            "`solve` over a long horizon shows which."
        )
    described = sorted((describe(model, each) for each in found), key=_rank)
    graph, dims = model.graph, ("equilibrium",)
    arrays: dict[str, Any] = {"stable": (dims, [int(each["stable"]) for each in described])}
    for key, layout, role in (("state", graph.states, "state"), ("controls", graph.controls, "control")):
        arrays |= variables(model, layout, np.array([layout.pack(each[key]) for each in described]), dims, role)
    for name in described[0]["outputs"]:
        arrays[name] = (
            dims,
            [each["outputs"][name] for each in described],
            {"units": model.unit_of(name), "role": "output"},
        )
    return SteadyStates(
        data=xr.Dataset(arrays),
        model=model,
        details={"regime": label, "equilibria": described, "reference_points": references},
        certificate={"residual": max(each.pop("residual") for each in described)},
    )


def _rank(equilibrium: dict[str, Any]) -> tuple:
    extinct = sum(not np.any(value) for value in equilibrium["state"].values())
    return extinct, not equilibrium["stable"], -sum(equilibrium["payoffs"].values())


def _held_controls(model: Model, hold: Mapping[str, float]) -> np.ndarray:
    for name, value in hold.items():
        if name not in model.controls:
            raise unknown_name("control", name, model.controls)
        lower = model.controls[name].bounds[0]
        if not np.isfinite(value) or (isinstance(lower, float) and value < lower):
            raise InputError(f"{name} = {value:g} is outside the control's bounds")
    return model.graph.controls.pack(dict.fromkeys(model.controls, 0.0) | dict(hold))


def optimal_equilibria(model: Model, regime: str, profile: ProfileLike = "default") -> list[Equilibrium]:
    if regime in GAMES:
        raise InputError("steady states are found for a planner; for a game, `solve` it over a long horizon")
    model, (agent,) = under_regime(model, regime), agents_of(model, regime)
    factors = model.evaluate("discount_factors")[np.flatnonzero(agent.weights)]
    search = _search(model, agent, 1.0 if (factors == 1).all() else discount_factors(model, [agent])[0])
    found = search.everywhere()
    if not any(each.stable and each.states.any() for each in found) and not (found and model.graph.states.size <= 4):
        solution = PathSolver(load_profile(profile)).solution(model, regime, TURNPIKE_YEARS)
        layout, middle = solution.problem.transcription, solution.problem.timeline.steps // 2
        known = [each.states for each in found]
        nearby = search.near(solution.z[layout.state_index[middle]], solution.z[layout.control_index[middle]])
        found += [each for each in nearby if not any(np.allclose(each.states, states) for states in known)]
    return found


def _search(model: Model, agent: Agent, factor: float) -> Search:
    closed = np.array([model.player_of(name) in agent.closed for name in model.graph.controls.names])
    return Search(model, agent.weights, ca.dot(ca.DM(agent.weights), model.graph.exact.payoffs), factor, closed)


def reference_points(model: Model) -> dict[str, dict[str, Any]]:
    """The equilibria with the highest catch (MSY) and the highest yearly payoff (MEY)."""
    graph = model.graph
    sole = next(iter(model.controls)) if graph.controls.size == 1 else None
    name = "catch" if "catch" in (*model.outputs, *model.controls) else sole and (model.controls[sole].catch or sole)
    if not name:
        return {}
    catch = ca.sum1(graph.trace(name, name, graph.outputs.lengths.get(name) or graph.controls.lengths.get(name)))
    searches = {"MSY": Search(model, (name,), catch, 1.0, np.zeros(graph.controls.size, dtype=bool))}
    searches["MEY"] = _search(model, Agent.planner(model), 1.0)
    points = {}
    for label, search in searches.items():
        candidates = [describe(model, each) for each in search.everywhere() if each.states.any()]
        for each in candidates:
            each["catch"] = float(np.sum((each["controls"] | each["outputs"])[name]))
            each["payoff"] = sum(each["payoffs"].values())
        if candidates:
            best = max(candidates, key=operator.itemgetter("catch" if label == "MSY" else "payoff"))
            points[label] = {key: best[key] for key in ("catch", "payoff", "controls", "state", "outputs")}
    return points


def describe(model: Model, equilibrium: Equilibrium) -> dict[str, Any]:
    graph = model.graph

    def build() -> ca.Function:
        columns = [at_rest(model, graph.exact.outputs), at_rest(model, graph.exact.payoffs), change(model)]
        return ca.Function("describe", [graph.x, graph.u, graph.p, graph.year], columns)

    function = graph.cached("describe", build)
    outputs, payoffs, changes = (
        part.full().ravel() for part in function(equilibrium.states, equilibrium.controls, *long_run(model))
    )

    def named(layout: Any, values: np.ndarray) -> dict[str, Any]:
        return {name: value.tolist() for name, value in layout.unpack(values).items()}

    prices = (
        {} if equilibrium.shadow_prices is None else {"shadow_prices": named(graph.states, equilibrium.shadow_prices)}
    )
    return {
        "state": named(graph.states, equilibrium.states),
        "controls": named(graph.controls, equilibrium.controls),
        "stable": equilibrium.stable,
        "outputs": {
            name: value
            for name, value in named(graph.outputs, outputs).items()
            if model.is_reported(name) and graph.outputs.is_scalar(name)
        },
        "payoffs": dict(zip(graph.players, payoffs.tolist(), strict=True)),
        **prices,
        "residual": float(np.abs(changes).max() / (np.abs(equilibrium.states).max() or 1)),
    }


def steady_curve(
    model: Model | PathLike, vary: Mapping[str, Sequence[float]], *, hold: Mapping[str, float] | None = None
) -> SteadyCurve:
    """The best stable equilibrium at each combination of values of some controls and parameters.

    Controls that are neither varied nor held rest at zero.
    """
    import xarray as xr

    model, shape = load(model), tuple(map(len, vary.values()))
    for name in vary.keys() - {*model.controls, *model.parameters}:
        raise unknown_name("control or parameter", name, [*model.controls, *model.parameters])
    if any(isinstance(value, str) for values in vary.values() for value in values):
        raise InputError("a curve takes numbers, not percentages")
    if not 1 <= np.prod(shape, dtype=float) <= MOST_CURVE_POINTS or not vary:
        raise InputError(f"a curve has 1 to {MOST_CURVE_POINTS} points, not {np.prod(shape, dtype=float):,.0f}")
    rows = []
    with progress("Steady states") as report:
        for values in itertools.product(*vary.values()):
            point = dict(zip(vary, values, strict=True))
            changed = model.with_parameters(**{name: point.pop(name) for name in vary if name in model.parameters})
            found = constant_equilibria(changed, _held_controls(model, {**(hold or {}), **point}))
            best = min((describe(changed, each) for each in found if each.stable), key=_rank, default=None)
            rows.append(best and best["state"] | best["outputs"] | {"total payoff": sum(best["payoffs"].values())})
            report(len(rows) / np.prod(shape), f"{len(rows)} points")
    if not any(rows):
        raise NotSolvedError("No point of the curve has a stable equilibrium.")
    arrays: dict[str, Any] = {
        name: (name, list(values), {"units": model.unit_of(name)}) for name, values in vary.items()
    }
    for name, value in next(filter(None, rows)).items():
        if np.ndim(value) == 0 and model.is_reported(name):
            column = np.reshape([row[name] if row else np.nan for row in rows], shape)
            arrays[name] = (
                tuple(vary),
                column,
                {"units": model.payoff_unit if name == "total payoff" else model.unit_of(name), "role": "output"},
            )
    return SteadyCurve(
        data=xr.Dataset(arrays), model=model, details={"varied": list(vary)}, settings={"hold": dict(hold or {})}
    )
