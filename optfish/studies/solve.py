"""The best path over a finite horizon, for one planner or as a Nash equilibrium."""

from typing import Any

import numpy as np

from optfish.catalog import load
from optfish.engines.nlp.backends import load_backend
from optfish.engines.nlp.multistart import multistart
from optfish.engines.nlp.nash import equilibrium
from optfish.engines.nlp.optimum import Solution, optimum
from optfish.engines.nlp.problem import Point, Problem
from optfish.engines.nlp.readout import Readout
from optfish.engines.profiles import Profile, ProfileLike, load_profile
from optfish.files import PathLike
from optfish.model.declaration import Model
from optfish.output.labelled import variables
from optfish.output.results.path import PathResult
from optfish.studies.regimes import GAMES, agents_of, check_regime, planned_regimes


def solve(
    model: Model | PathLike,
    regime: str = "joint",
    *,
    horizon: int | None = None,
    backend: str = "casadi",
    starts: int = 1,
    seed: int = 0,
    profile: ProfileLike = "default",
) -> PathResult:
    """Solve a regime without noise.

    ``regime`` is ``joint``, ``nash``, ``nash-open-loop``, ``PLAYER-only`` or one that the model names.
    With ``starts`` above 1, random first paths look for other local solutions, and the best is returned.
    """
    solver = PathSolver(load_profile(profile), backend, starts, seed)
    return solver.result(load(model), regime, horizon)


class PathSolver:
    """Solves regimes one after another, sharing what they have in common."""

    def __init__(self, profile: Profile, backend: str = "casadi", starts: int = 1, seed: int = 0) -> None:
        self.profile, self.backend, self.starts, self.seed = profile, load_backend(backend), starts, seed
        self.settings = {"backend": backend, "starts": starts, "seed": seed, "profile": profile.model_dump()}
        self._last: tuple[Model, int, Problem] | None = None

    def problem(self, model: Model, horizon: int | None) -> Problem:
        horizon = model.horizon if horizon is None else horizon
        if self._last is None or self._last[0] is not model or self._last[1] != horizon:
            self._last = model, horizon, Problem(model.with_horizon(horizon), self.profile)
        return self._last[2]

    def solution(self, model: Model, regime: str, horizon: int | None = None) -> Solution:
        agents = agents_of(model, regime)
        if horizon is None and regime not in GAMES:
            horizon = planned_regimes(model)[regime].horizon
        problem = self.problem(model, horizon)

        def solve_from(start: Point | None) -> Solution:
            if regime in GAMES:
                return equilibrium(problem, agents, self.backend, start)
            return optimum(problem, agents[0], self.backend, start)

        return multistart(problem, solve_from, self.starts, self.seed, agents[0].closed)

    def result(self, model: Model, regime: str, horizon: int | None = None) -> PathResult:
        check_regime(model, regime)
        return path_result(self.solution(model, regime, horizon), regime, self.settings)


def path_result(solution: Solution, regime: str, settings: dict[str, Any]) -> PathResult:
    import xarray as xr

    readout, model = Readout(solution), solution.problem.model
    graph, years = model.graph, solution.problem.timeline.years[:-1]
    arrays = (
        {"year": years.astype(int) if graph.discrete else years}
        | variables(model, graph.controls, readout.controls, ("year",), "control")
        | variables(model, graph.states, readout.states[:-1], ("year",), "state")
        | variables(model, graph.outputs, readout.outputs, ("year",), "output")
        | variables(model, graph.states, readout.states[-1], (), "final", "final value of ")
        | _shadow_prices(model, readout.shadow_prices())
    )
    details = {
        "regime": regime,
        "payoffs": dict(zip(graph.players, readout.payoffs.tolist(), strict=True)),
        "summary": readout.statistics,
        "units": {name: model.statistics[name].unit for name in readout.statistics},
    }
    return PathResult(
        data=xr.Dataset(arrays),
        model=model,
        details=details,
        certificate=readout.certificate,
        settings=settings,
        warnings=readout.warnings,
    )


def _shadow_prices(model: Model, prices: dict[tuple[str, ...], np.ndarray]) -> dict[str, Any]:
    """A stock's price to the planner or to its owner; in a game over a stock that nobody owns, to each player."""
    prefix, found = "shadow price of ", {}
    stacked = np.stack(list(prices.values()), axis=1)
    for name, state in model.states.items():
        if not state.report:
            continue
        holders = [index for index, players in enumerate(prices) if len(prices) == 1 or state.owner in players]
        values, dims = (stacked[:, holders[0]], ("year",)) if holders else (stacked, ("year", "player"))
        dims, array, attributes = variables(model, model.graph.states, values, dims, "shadow price", prefix)[
            prefix + name
        ]
        unit = f"{model.payoff_unit} per {state.unit}" if model.payoff_unit and state.unit else ""
        found[prefix + name] = dims, array, attributes | {"units": unit}
        if not holders:
            found["player"] = ["+".join(players) for players in prices]  # type: ignore[assignment]
    return found
