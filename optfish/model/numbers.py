"""The numbers that go into a graph: parameters year by year, the start, and the grid's box."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from optfish.model.evaluation import by_rows
from optfish.model.graph import depends
from optfish.model.parts import SHOCK_KEYS, Equation, combined, is_numeric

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


def equation_by_year(model: Model, name: str, years: Sequence[float] | np.ndarray) -> np.ndarray:
    """One of the graph's equations that depends on parameters alone: one row for each year."""
    graph, years = model.graph, np.asarray(years, dtype=float)
    column = getattr(graph.exact, name)
    if not column.numel():
        return np.zeros((len(years), 0))
    function = graph.cached(name, lambda: ca.Function(name, [graph.p, graph.year], [ca.densify(column)]))
    table = model.parameter_vector[None] if list(years) == [model.first_year] else parameter_table(model, years)
    return by_rows(function, table, years)[0]


def change_years(model: Model) -> list[int]:
    """The years that the parameters' ``by_year`` tables list."""
    return sorted({year for parameter in model.parameters.values() for year in parameter.by_year})


def shock_arguments(model: Model, name: str) -> dict[str, ca.SX]:
    """``sd``, or ``low`` and ``high``: the equations that a shock's distribution uses."""
    shock = model.shocks[name]
    return {
        key: model.graph.trace(getattr(shock, key), f"shocks.{name}.{key}", shock.size, allowed="")
        for key in SHOCK_KEYS[shock.distribution]
        if key != "values"
    }


def correlation_root(correlation: np.ndarray) -> np.ndarray:
    """Turns independent normal numbers into ones with these correlations."""
    eigenvalues, vectors = np.linalg.eigh(correlation)
    return vectors * np.sqrt(np.maximum(eigenvalues, 0)) @ vectors.T


def years_until(model: Model, weight: float, longest: int) -> int:
    factors = equation_by_year(model, "discount_factors", model.first_year + np.arange(longest))
    with np.errstate(all="ignore"):
        weights = np.cumprod(factors, axis=0).max(axis=1)
    if weights[-1] > weight and (factors[-1] >= 1).any():
        return 200
    return max(int(np.argmax(np.r_[weights, 0] < weight)), 20)


def silencing_changes(model: Model) -> dict[str, dict]:
    graph, outputs = model.graph, {}
    for name, value in graph.shocks.unpack(model.evaluate("shocks_without_noise")).items():
        shock, calm = model.shocks[name], value.tolist()
        if depends(graph.exact.shocks_without_noise[graph.shocks[name]], graph.p, graph.year):
            # The middle of a uniform shock moves with its ends.
            calm = combined("({} + {}) / 2 + {}", shock.low, shock.high, (0.0,) * shock.size if shock.size else 0.0)
        outputs[name] = {"value": calm, "report": False}
    return {
        "states": {name: {"diffusion": None, "correlation": None} for name in model.states},
        "shocks": dict.fromkeys(model.shocks),
        "outputs": outputs,
    }


def initial_expression(model: Model) -> ca.SX:
    """The start in terms of the parameters and of the shocks, which may blur it."""
    graph = model.graph
    return ca.vertcat(
        *(
            graph.trace(state.initial, f"states.{name}.initial", graph.states.lengths[name], allowed="w")
            for name, state in model.states.items()
        )
    )
