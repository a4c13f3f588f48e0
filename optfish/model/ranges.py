"""Refuses parameters, noise, discounting, bounds and starts that are out of range, in any of a model's years."""

from __future__ import annotations

import casadi as ca
import numpy as np

from optfish.errors import InputError
from optfish.model import numbers
from optfish.model.distributions import ROUNDING, distribution_of
from optfish.model.evaluation import by_rows
from optfish.model.graph import depends
from optfish.model.numbers import TracedModel
from optfish.model.requirements import check_start

CHECKS_A_YEAR = 12


def check_numbers(model: TracedModel) -> None:
    limits = model.graph.cached("limits", lambda: _Limits(model))
    stated = sorted({model.first_year, *numbers.change_years(model)})
    years = np.array(stated, dtype=float)
    if limits.use_year or _parameters_use_year(model):
        steps = 1 if model.graph.discrete else CHECKS_A_YEAR
        years = np.union1d(years, model.first_year + np.arange(model.horizon * steps) / steps)
    check = _RangeCheck(model, years, np.isin(years, stated))
    table = numbers.parameter_table(model, years)
    check.parameters(table)
    found = limits.at(model.initial_state, table, years)
    check.noise(found)
    check.discounting(found["discount_factors"])
    check.states(found["state_lower"], found["state_upper"])
    check.controls(found["control_lower"], found["control_upper"], limits.follow_states)
    check_start(model)


def _parameters_use_year(model: TracedModel) -> bool:
    resolver = numbers.parameter_resolver(model)

    def build() -> tuple[ca.Function, bool]:
        given, year = resolver.sx_in()
        return resolver, depends(resolver(given, year), year)

    # The entry holds the resolver, so that no other can take its id.
    return model.graph.cached(("parameters use year", id(resolver)), build)[1]


class _Limits:
    """The equations that have a valid range, as one function."""

    def __init__(self, model: TracedModel) -> None:
        graph, exact = model.graph, model.graph.exact
        names = ["discount_factors", "state_lower", "state_upper", "control_lower", "control_upper"]
        names += ["correlation"] * any(state.correlation for state in model.states.values())
        columns = {name: ca.densify(getattr(exact, name)) for name in names}
        for name in model.shocks:
            equations = numbers.traced_distribution(model, name).equations
            columns |= {f"{name}.{key}": column for key, column in equations.items()}
        self.names = list(columns)
        self.function = ca.Function("limits", [graph.x, graph.p, graph.year], list(columns.values()))
        self.use_year = any(depends(column, graph.year) for column in columns.values())
        bounds = ca.vertsplit(ca.horzcat(exact.control_lower, exact.control_upper))
        self.follow_states = np.array([depends(pair, graph.x) for pair in bounds], dtype=bool)

    def at(self, start: np.ndarray, table: np.ndarray, years: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.names, by_rows(self.function, np.tile(start, (len(years), 1)), table, years), strict=True))


class _RangeCheck:
    """Arrays have a row for each of ``years``. The ``stated`` ones are the first and those that ``by_year`` lists."""

    def __init__(self, model: TracedModel, years: np.ndarray, stated: np.ndarray) -> None:
        self.model, self.years, self.stated = model, years, stated[:, None]

    def when(self, row: int | np.integer) -> str:
        return "" if self.years[row] == self.model.first_year else f" in year {self.years[row]:g}"

    def parameters(self, table: np.ndarray) -> None:
        names, parameters = self.model.graph.parameters.names, self.model.parameters
        least, most = np.array([(parameters[name].min, parameters[name].max) for name in names]).reshape(-1, 2).T
        with np.errstate(invalid="ignore"):
            slack = np.where(self.stated, 0, ROUNDING * np.maximum(np.abs(table), 1))
            wrong = ~((table + slack >= least) & (table - slack <= most) & np.isfinite(table))
        for row, column in np.argwhere(wrong):
            unit = f" {parameters[names[column]].unit}".rstrip()
            raise InputError(
                f"parameters.{names[column]}: {table[row, column]:g}{self.when(row)} is outside its valid range, "
                f"{least[column]:g} to {most[column]:g}{unit}"
            )

    def noise(self, found: dict[str, np.ndarray]) -> None:
        for name in self.model.shocks:
            self._shock(name, found)
        if "correlation" in found:
            size = self.model.graph.states.size
            matrices = np.nan_to_num(found["correlation"], nan=2, posinf=2, neginf=2).reshape(-1, size, size)
            for row in np.flatnonzero(np.linalg.eigvalsh(matrices)[:, 0] < -ROUNDING):
                raise InputError(
                    f"states: the correlations are impossible together{self.when(row)}",
                    "each must also be from -1 to 1",
                )

    def _shock(self, name: str, found: dict[str, np.ndarray]) -> None:
        shock = self.model.shocks[name]
        distribution = distribution_of(shock, lambda key: found[f"{name}.{key}"])
        drawn = (self.years == self.model.first_year)[:, None] | (shock.drawn == "yearly")
        for holds, complaint in distribution.requirements():
            for row, column in np.argwhere(~holds & drawn):
                keys = {key: values[row, column] for key, values in distribution.equations.items()}
                raise InputError(f"shocks.{name}: {complaint.format(**keys, when=self.when(row))}")

    def discounting(self, factors: np.ndarray) -> None:
        # A rate that an expression takes below 0 in a later year has a meaning, and gets a warning instead.
        for row, column in np.argwhere(~((factors > 0) & np.where(self.stated, factors <= 1, factors < np.inf))):
            raise InputError(
                f"players.{self.model.graph.players[column]}: the discount factor is {factors[row, column]:g}"
                f"{self.when(row)}.",
                "It must be above 0 and at most 1, which means a discount rate of 0 or more",
            )

    def states(self, lower: np.ndarray, upper: np.ndarray) -> None:
        layout, start = self.model.graph.states, self.model.initial_state
        first = np.searchsorted(self.years, self.model.first_year)
        for index in np.flatnonzero(~((start >= lower[first]) & (start <= upper[first]) & np.isfinite(start))):
            by_default = start[index] < 0 and not self.model.states[layout.names[index]].bounds
            raise InputError(
                f"states.{layout.labels[index]}: the start {start[index]:g} is outside its valid range, "
                f"{lower[first, index]:g} to {upper[first, index]:g}{'.' if by_default else ''}",
                "If it may be negative, write bounds = [-inf, inf]" if by_default else "",
            )
        self._in_order("states", lower, upper, (self.years >= self.model.first_year)[:, None])

    def controls(self, lower: np.ndarray, upper: np.ndarray, follow_states: np.ndarray) -> None:
        # The start says nothing of where the states will be in later years.
        self._in_order("controls", lower, upper, self.stated | ~follow_states)

    def _in_order(self, section: str, lower: np.ndarray, upper: np.ndarray, checked: np.ndarray) -> None:
        for row, column in np.argwhere(~(lower <= upper + np.where(self.stated, 0, ROUNDING)) & checked):
            raise InputError(
                f"{section}.{getattr(self.model.graph, section).labels[column]}.bounds: the lower bound "
                f"{lower[row, column]:g} is above the upper bound {upper[row, column]:g}{self.when(row)}"
            )
