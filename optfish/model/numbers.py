"""The numbers that go into a graph: parameters year by year, the start, and the grid's box."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from optfish.errors import InputError
from optfish.model.evaluation import by_rows
from optfish.model.graph import depends
from optfish.model.parts import Equation, is_numeric

if TYPE_CHECKING:
    from optfish.model.declaration import Model


def given_parameters(model: Model, years: np.ndarray) -> np.ndarray:
    """One row a year of the values that are stated as numbers; NaN where an expression decides."""
    layout = model.graph.parameters
    given = np.full((len(years), layout.size), np.nan)
    for name, parameter in model.parameters.items():
        if is_numeric(parameter.value):
            given[:, layout[name]] = parameter.value
        for year in sorted(parameter.by_year):
            given[years >= year, layout[name]] = parameter.by_year[year]
    return given


def parameter_resolver(model: Model, *, shifted: bool = False) -> ca.Function:
    """``(given, year) -> p``, which fills each NaN of ``given`` from that parameter's expression.

    If ``shifted``, a third argument is added to each parameter, and reaches those derived from it.
    """
    graph = model.graph
    derived = {name: part.value for name, part in model.parameters.items() if not is_numeric(part.value)}

    def build() -> ca.Function:
        given, shift = ca.SX.sym("given", graph.p.numel()), ca.SX.sym("shift", graph.p.numel())
        values = ca.SX(given)
        for name, equation in derived.items():
            where = graph.parameters[name]
            default = graph.trace(equation, f"parameters.{name}", graph.parameters.lengths[name], allowed="")
            values[where] = ca.if_else(given[where] <= np.inf, given[where], default)
        resolved = values = values + shift if shifted else values
        while depends(resolved, graph.p):
            resolved = ca.substitute(resolved, graph.p, values)
        return ca.Function("parameters", [given, graph.year, *([shift] if shifted else [])], [ca.densify(resolved)])

    return graph.cached(("parameters", shifted, *derived.items()), build)


def parameter_table(model: Model, years: Sequence[float] | np.ndarray) -> np.ndarray:
    years = np.asarray(years, dtype=float)
    given = given_parameters(model, years)
    return by_rows(parameter_resolver(model), given, years)[0] if np.isnan(given).any() else given


def values_by_year(model: Model, equation: Equation, place: str, length: int | None, years: np.ndarray) -> np.ndarray:
    """An equation of the parameters, without noise: one row for each year."""
    if is_numeric(equation):
        return np.broadcast_to(np.asarray(equation, dtype=float), (len(years), length or 1)).copy()
    graph = model.graph

    def build() -> ca.Function:
        column = graph.without_noise(graph.trace(equation, place, length, allowed="w"))
        return ca.Function("value", [graph.p, graph.year], [ca.densify(column)])

    table = model.parameter_vector[None] if list(years) == [model.first_year] else parameter_table(model, years)
    return by_rows(graph.cached(("value", equation, length), build), table, years)[0]


def value_of(model: Model, equation: Equation, place: str, length: int | None = None) -> np.ndarray:
    """The same in the first year."""
    return values_by_year(model, equation, place, length, np.array([model.first_year], dtype=float))[0]


def parameter_equation(model: Model, name: str) -> np.ndarray:
    graph = model.graph
    function = graph.cached(name, lambda: ca.Function(name, [graph.p, graph.year], [getattr(graph.exact, name)]))
    return function(model.parameter_vector, model.first_year).full().ravel()


def has_noise(model: Model) -> bool:
    graph = model.graph
    if graph.discrete:
        return any(
            shock.distribution in ("uniform", "choice")
            or value_of(model, shock.sd, f"shocks.{name}.sd", shock.size).any()
            for name, shock in model.shocks.items()
        )
    arguments = [graph.x, graph.u, graph.p, graph.year]
    diffusion = graph.cached("diffusion", lambda: ca.Function("diffusion", arguments, [graph.exact.diffusion]))
    years = [model.first_year, model.first_year + model.horizon]
    # Away from round numbers, where a diffusion might vanish by chance.
    state, control = np.abs(model.initial_state) + 0.37, 0.37
    sizes = diffusion(state, control, parameter_table(model, years).T, np.array([years], dtype=float))
    return bool(sizes.full().any())


def silencing_changes(model: Model) -> dict[str, dict]:
    fixed = model.graph.shocks.unpack(model.evaluate("shocks_without_noise"))
    return {
        "states": {name: {"diffusion": None, "correlation": None} for name in model.states},
        "shocks": dict.fromkeys(model.shocks),
        "outputs": {name: {"value": value.tolist(), "report": False} for name, value in fixed.items()},
    }


def varies_by_year(model: Model) -> bool:
    graph, exact = model.graph, model.graph.exact
    used = ca.vertcat(exact.dynamics, exact.diffusion, exact.payoffs, exact.control_lower, exact.control_upper)
    changes = {year for part in model.parameters.values() for year in part.by_year if year > model.first_year}
    later = parameter_table(model, [model.first_year + 1, model.first_year + 37, *changes])
    return depends(used, graph.year) or bool((later != model.parameter_vector).any())


def initial_expression(model: Model) -> ca.SX:
    """The start in terms of the parameters and of the shocks, which may blur it."""
    graph = model.graph
    return ca.vertcat(
        *(
            graph.trace(state.initial, f"states.{name}.initial", graph.states.lengths[name], allowed="w")
            for name, state in model.states.items()
        )
    )


def check_numbers(model: Model) -> None:
    """Refuse parameters, discounting, bounds and starts that are out of range."""
    graph = model.graph
    changes = {year for parameter in model.parameters.values() for year in parameter.by_year}
    years = sorted({model.first_year} | changes)
    table = parameter_table(model, years)
    for name, parameter in model.parameters.items():
        values = table[:, graph.parameters[name]]
        wrong = ~((values >= parameter.min) & (values <= parameter.max) & np.isfinite(values))
        if wrong.any():
            unit = f" {parameter.unit}" if parameter.unit else ""
            raise InputError(
                f"parameters.{name}: {values[wrong][0]:g} is outside its valid range, "
                f"{parameter.min:g} to {parameter.max:g}{unit}"
            )
    if any(state.correlation for state in model.states.values()) and np.linalg.eigvalsh(model.correlation)[0] < -1e-12:
        raise InputError("states: the correlations are impossible together; each must also be from -1 to 1")
    start = model.initial_state
    exact = graph.exact
    columns = [exact.discount_factors, exact.state_lower, exact.state_upper, exact.control_lower, exact.control_upper]
    limits = graph.cached("limits", lambda: ca.Function("limits", [graph.x, graph.p, graph.year], columns))
    for year, row in zip(years, table, strict=True):
        factors, lowest, highest, least, most = (value.full().ravel() for value in limits(start, row, year))
        for player, factor in zip(graph.players, factors, strict=True):
            if not 0 < factor <= 1:
                raise InputError(
                    f"players.{player}: the discount factor is {factor:g}. It must be above 0 and at most 1, "
                    "which means a discount rate of 0 or more"
                )
        if year == model.first_year:
            for index in np.flatnonzero(~((start >= lowest) & (start <= highest) & np.isfinite(start))):
                raise InputError(
                    f"states.{graph.states.labels[index]}: the start {start[index]:g} is outside its valid range, "
                    f"{lowest[index]:g} to {highest[index]:g}"
                )
        for index in np.flatnonzero(~(least <= most)):
            raise InputError(
                f"controls.{graph.controls.labels[index]}.bounds: the lower bound {least[index]:g} "
                f"is above the upper bound {most[index]:g}"
            )
