"""The best policy under a limit on the discounted share of time spent in a risky region."""

import dataclasses
import functools
import itertools
from typing import Any

import casadi as ca
import numpy as np

from optfish.engines.grid import iteration, occupation
from optfish.engines.grid.axes import Grid
from optfish.engines.grid.grid_error import difference
from optfish.engines.grid.iteration import GridIterate, Scheme
from optfish.engines.grid.occupation import OccupationMeasure
from optfish.engines.grid.solution import Change, Solved
from optfish.engines.profiles import GridSettings
from optfish.errors import InputError, NotSolvedError
from optfish.model.declaration import Model
from optfish.model.evaluation import by_rows
from optfish.model.graph import depends
from optfish.native.interpolation import linear_shares
from optfish.progress import Report

SAMPLES_IN_A_CELL = 4
MOST_COLUMNS = 40
RISK_TOLERANCE, VALUE_TOLERANCE = 1e-9, 1e-7
# A multiplier of this many times the fishery's value leaves nothing but the risk to care about.
LARGEST_MULTIPLIER = 1e5


def risky_shares(model: Model, grid: Grid, condition: str) -> np.ndarray:
    """The share of the space around each node in which the condition holds."""
    graph = model.graph
    traced = graph.trace(condition, "the risk", allowed="x")
    if depends(traced, graph.year):
        raise InputError("the risk: cannot depend on the year, since a policy is the same in every year")
    holds = ca.Function("holds", [graph.x, graph.p], [traced != 0])
    index = np.unravel_index(np.arange(grid.size), grid.shape)
    parameters = np.tile(model.parameter_vector, (grid.size, 1))
    offsets = (np.arange(SAMPLES_IN_A_CELL) + 0.5) / SAMPLES_IN_A_CELL - 0.5
    total = np.zeros(grid.size)
    for shift in itertools.product(offsets, repeat=len(grid.shape)):
        states = [
            np.interp(at + by, np.arange(len(axis)), axis) for at, by, axis in zip(index, shift, grid.axes, strict=True)
        ]
        total += by_rows(holds, np.column_stack(states), parameters)[0][:, 0]
    return total / SAMPLES_IN_A_CELL ** len(grid.shape)


@dataclasses.dataclass
class _PenalisedLevel:
    """A level whose payoff falls by a fine at each node."""

    level: Any
    penalties: np.ndarray

    def improve(self, *arguments: Any) -> np.ndarray:
        return self.level.improve(*arguments) - self.penalties

    def __getattr__(self, name: str) -> Any:
        return getattr(self.level, name)


@dataclasses.dataclass
class _PenalisedScheme:
    """The problem in which the limit on risk is replaced by its price: a yearly fine for being at risk."""

    scheme: Any
    condition: str
    penalty: float

    def on(self, grid: Grid) -> _PenalisedLevel:
        return _PenalisedLevel(
            self.scheme.on(grid), self.penalty * risky_shares(self.scheme.model, grid, self.condition)
        )

    def replace(self, **changes: Any) -> "_PenalisedScheme":
        return dataclasses.replace(self, scheme=self.scheme.replace(**changes))

    def with_finer_shocks(self) -> "_PenalisedScheme | None":
        finer = self.scheme.with_finer_shocks()
        return finer and dataclasses.replace(self, scheme=finer)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.scheme, name)


def solve_with_limit(
    condition: str, limit: float, scheme: Scheme, grid: Grid, settings: GridSettings, report: Report, _: list
) -> Solved:
    """The linear programme over occupation measures, by column generation.

    HiGHS mixes the measures of the policies found so far and prices the limit. Policy iteration, with that price as
    a fine for being at risk, finds the next policy, until none improves the mix.
    """
    occupation.check_size(grid)
    risky, start = risky_shares(scheme.model, grid, condition), _start(scheme.model, grid)
    free = latest = occupation.first_order_optimum(scheme, grid, settings.max_iterations)
    level = free.level
    columns = [occupation.measure(level, free.controls, start)]
    value_size = float(np.abs(free.values).mean()) or 1.0

    def add_best_policy(multiplier: float) -> OccupationMeasure:
        nonlocal latest
        penalised = _PenalisedLevel(level, multiplier * risky / columns[0].times.sum())
        latest = GridIterate(penalised, latest.values.copy(), latest.controls.copy(), free.orders)
        iteration.iterate(scheme, latest, 1e-8, settings.max_iterations)
        columns.append(occupation.measure(level, latest.controls, start))
        return columns[-1]

    multiplier = 0.1 * value_size
    while (lowest := min(column.share(risky) for column in columns)) > limit + RISK_TOLERANCE:
        if multiplier > LARGEST_MULTIPLIER * value_size:
            raise NotSolvedError(
                f"No policy keeps the share of time with {condition} at or below {limit:.4g}. "
                f"The lowest attainable from this start is {lowest:.4g}."
            )
        add_best_policy(multiplier)
        multiplier *= 10
    for count in range(MOST_COLUMNS):
        report(count / MOST_COLUMNS, "the price of the risk")
        weights, value, multiplier = occupation.best_mix(columns, risky, max(limit, lowest))
        if multiplier == 0:
            break
        new = add_best_policy(multiplier)
        if new.value - multiplier * (new.share(risky) - limit) - value < VALUE_TOLERANCE * value_size:
            break
    else:
        raise NotSolvedError("The price of the limit on risk did not settle. Try another --grid.")
    mixed = occupation.measure(level, occupation.mixed_policy(columns[: len(weights)], weights), start)
    certificate = {"risk": mixed.share(risky), "risk_limit": limit, "shadow_price": multiplier}
    certificate |= {"risk_without_limit": columns[0].share(risky), "value_without_limit": columns[0].value}
    chosen = GridIterate(level, free.values.copy(), mixed.controls, free.orders)
    penalised: Any = _PenalisedScheme(scheme, condition, multiplier / columns[0].times.sum())
    return Solved(penalised, chosen, _evaluate(scheme, penalised, chosen, settings), certificate, optimal=False)


def _start(model: Model, grid: Grid) -> np.ndarray:
    """The start, shared among the nodes around it."""
    shares = [
        linear_shares(axis, np.array([state])).toarray()[0]
        for axis, state in zip(grid.axes, model.initial_state, strict=True)
    ]
    return functools.reduce(np.kron, shares)


def _evaluate(scheme: Scheme, penalised: Scheme, chosen: GridIterate, settings: GridSettings) -> Change:
    """Gives the policy its value on the chain, and returns the grid's error.

    That of the value is its change at second order, and that of the controls their change on a coarser grid.
    """
    level, nobody = chosen.level, np.zeros(1, dtype=bool)
    iteration.iterate(scheme, chosen, 1e-10, 30, nobody)
    finer = iteration.iterate(
        scheme, GridIterate(level, chosen.values.copy(), chosen.controls, 2 * chosen.orders), 1e-5, 60, nobody
    )
    coarse = iteration.refined(penalised, chosen, level.grid.coarser(), 1)
    iteration.iterate(penalised, coarse, settings.tolerance, settings.max_iterations)
    return Change(np.abs(finer.values - chosen.values)[0], difference(coarse, chosen).controls)
