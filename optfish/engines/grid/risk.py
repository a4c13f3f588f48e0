"""The best policy under a limit on the discounted share of time spent in a risky region."""

import dataclasses
import itertools
from typing import Any

import casadi as ca
import numpy as np

from optfish.engines.grid import iteration, occupation
from optfish.engines.grid.axes import Grid
from optfish.engines.grid.iteration import Iterate, Scheme
from optfish.engines.grid.solution import GridSolution, players_values, tidy_controls
from optfish.engines.profiles import GridSettings
from optfish.errors import NotSolvedError
from optfish.model.declaration import Model
from optfish.model.evaluation import by_rows
from optfish.native.interpolation import linear_weights
from optfish.progress import progress

SAMPLES_IN_A_CELL = 4
BISECTIONS = 14
# A fine of this many times the payoff, for being at risk, leaves nothing but the risk to care about.
HIGHEST_FINE = 1e6


def risky_shares(model: Model, grid: Grid, condition: str) -> np.ndarray:
    """The share of the space around each node in which the condition holds."""
    graph = model.graph
    holds = ca.Function("holds", [graph.x, graph.p], [ca.substitute(graph.trace(condition, "the risk", allowed="x"), graph.year, model.first_year) != 0])
    index, parameters = np.unravel_index(np.arange(grid.size), grid.shape), np.tile(model.parameter_vector, (grid.size, 1))
    offsets = (np.arange(SAMPLES_IN_A_CELL) + 0.5) / SAMPLES_IN_A_CELL - 0.5
    total = np.zeros(grid.size)
    for shift in itertools.product(offsets, repeat=len(grid.shape)):
        states = [np.interp(at + by, np.arange(len(axis)), axis) for at, by, axis in zip(index, shift, grid.axes, strict=True)]
        total += by_rows(holds, np.column_stack(states), parameters)[0][:, 0]
    return total / SAMPLES_IN_A_CELL ** len(grid.shape)


@dataclasses.dataclass
class _Fined:
    """A level whose payoff falls by a fine at each node."""

    level: Any
    fines: np.ndarray

    def improve(self, *arguments: Any) -> np.ndarray:
        return self.level.improve(*arguments) - self.fines

    def __getattr__(self, name: str) -> Any:
        return getattr(self.level, name)


def solve_with_limit(scheme: Scheme, grid: Grid, settings: GridSettings, condition: str, limit: float) -> GridSolution:
    """A fine for being at risk, found by bisection, gives policies on each side of the limit. The linear programme
    then mixes them node by node to meet it exactly, and prices it."""
    occupation.check_size(grid)
    model, risky, start = scheme.model, risky_shares(scheme.model, grid, condition), _start(scheme.model, grid)
    with progress("Policy") as report:
        free = occupation.first_order_optimum(scheme, grid, settings.max_iterations)
        level = free.level
        payoff_size = np.abs(level.generator(free.controls)[1]).mean() or 1.0

        def risk_of(controls: np.ndarray) -> float:
            level.improve(free.values, controls, np.zeros(1, dtype=bool), free.orders, False)
            return float(start @ level.accumulate(risky, 0, 1e-9) / level.accumulate(np.ones(grid.size), 0, 1e-9).mean())

        def fined(fine: float, near: Iterate) -> Iterate:
            current = Iterate(_Fined(level, fine * payoff_size * risky), near.values.copy(), near.controls.copy(), free.orders)
            return iteration.iterate(scheme, current, 1e-8, settings.max_iterations)

        low, high, loose, tight = 0.0, 0.1, free, free
        while risk_of(tight.controls) > limit:
            if high > HIGHEST_FINE:
                raise NotSolvedError(
                    f"No policy keeps the share of time with {condition} at or below {limit:.4g}. "
                    f"The lowest attainable from this start is {risk_of(tight.controls):.4g}."
                )
            low, high, loose = (high if tight is not free else 0.0), 4 * high, tight
            tight = fined(high, tight)
        for step in range(BISECTIONS * (tight is not free)):
            report(step / BISECTIONS * 0.8, "the price of the risk")
            middle = fined(fine := (low + high) / 2, tight)
            low, high, loose, tight = (fine, high, middle, tight) if risk_of(middle.controls) > limit else (low, fine, loose, middle)
        report(0.8, "the linear programme")
        candidates = [tight.controls, loose.controls, free.controls]
        best = occupation.best_occupation(level, candidates, start, (risky, limit))
    visited = best.shares.sum(axis=0) > 1e-12
    weights = np.where(visited, best.shares / np.maximum(best.shares.sum(axis=0), 1e-300), np.eye(len(candidates))[0][:, None])
    controls = np.einsum("kn,kcn->cn", weights, np.array(candidates))
    certificate = {"risk": risk_of(controls), "risk_limit": limit, "shadow_price": max(best.price, 0.0)}
    certificate |= {"risk_without_limit": risk_of(free.controls), "value_without_limit": float(start @ free.values[0])}
    return _evaluated(scheme, Iterate(level, free.values.copy(), controls, free.orders), settings, certificate)


def _start(model: Model, grid: Grid) -> np.ndarray:
    corners, weights = np.zeros(2 ** len(grid.shape), dtype=np.int64), np.zeros(2 ** len(grid.shape))
    linear_weights(grid.shape, grid.table, model.initial_state.copy(), 0, corners, weights)
    return np.bincount(corners, weights, grid.size)


def _evaluated(scheme: Scheme, chosen: Iterate, settings: GridSettings, certificate: dict) -> GridSolution:
    """The policy's value on the chain. Its value at second order shows the error."""
    level, nobody = chosen.level, np.zeros(1, dtype=bool)
    iteration.iterate(scheme, chosen, 1e-10, 30, nobody)
    finer = iteration.iterate(scheme, Iterate(level, chosen.values.copy(), chosen.controls, 2 * chosen.orders), 1e-5, 60, nobody)
    edge = np.abs(level.accumulate(level.edge_flow(chosen.values, chosen.controls), 0, 0.01))
    values = players_values(scheme, chosen, settings) if len(scheme.model.players) > 1 else chosen.values
    error = np.abs(finer.values - chosen.values)[0]
    return GridSolution(level.grid, values, chosen.controls, error, edge, certificate, tidy_controls(scheme.model, chosen))
