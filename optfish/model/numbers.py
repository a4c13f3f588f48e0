"""A declaration joined to its graph, and the numbers that go into that graph: parameters by year, and the start."""

from __future__ import annotations

import functools
import uuid
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from optfish.model.distributions import Distribution, Floats, distribution_of, equation_of
from optfish.model.evaluation import by_rows
from optfish.model.fields import Declaration
from optfish.model.graph import Graph, depends
from optfish.model.inputs import Equation, combined, is_numeric
from optfish.model.parts import Shock

# Lets the copies of one model that reach a worker process share a graph and the solvers built on it.
_RECENT_GRAPHS: dict[str, Graph] = {}


class TracedModel(Declaration):
    """A declaration with its graph and its numbers: all that the checks and the facts of a model read."""

    @functools.cached_property
    def _structure(self) -> str:
        return uuid.uuid4().hex

    @functools.cached_property
    def graph(self) -> Graph:
        """The equations as CasADi expressions, from which every engine works. Its members may change.

        Returns
        -------
        Graph
            Shared by models that differ only in their numbers.

        Examples
        --------
        >>> model = optfish.load("aanestad2009")
        >>> model.graph.states.labels
        ['capelin', 'cod', 'herring']
        """
        graph = _RECENT_GRAPHS.pop(self._structure, None) or Graph(self)
        _RECENT_GRAPHS[self._structure] = graph
        if len(_RECENT_GRAPHS) > 8:
            del _RECENT_GRAPHS[next(iter(_RECENT_GRAPHS))]
        return graph

    def parameter_table(self, years: Sequence[float] | np.ndarray) -> Floats:
        """All parameters, year by year.

        Parameters
        ----------
        years
            The years, which may have fractions.

        Returns
        -------
        numpy.ndarray
            A row for each year, and a column for each of ``graph.parameters.labels``.

        Examples
        --------
        >>> model = optfish.load("aanestad2009")
        >>> table = model.with_shock(1990, price_cod=15).parameter_table([1989, 1990])
        >>> table[:, model.graph.parameters.labels.index("price_cod")].tolist()
        [12.65, 15.0]
        """
        return parameter_table(self, years)

    @functools.cached_property
    def parameter_vector(self) -> Floats:
        """All parameters in the first year.

        Returns
        -------
        numpy.ndarray
            Read-only, in the order of ``graph.parameters.labels``.

        Examples
        --------
        >>> model = optfish.load("aanestad2009")
        >>> float(model.parameter_vector[0])
        1.851524
        """
        return _read_only(self.parameter_table([self.first_year])[0])

    @property
    def parameter_values(self) -> dict[str, Any]:
        """Each parameter in the first year, with expressions worked out.

        Returns
        -------
        dict
            A number, or a list of numbers, by name.

        Examples
        --------
        >>> model = optfish.load("aanestad2009")
        >>> model.parameter_values["discount_rate"]
        0.05
        """
        return {name: value.tolist() for name, value in self.graph.parameters.unpack(self.parameter_vector).items()}

    @functools.cached_property
    def initial_state(self) -> Floats:
        """The starting stocks.

        Returns
        -------
        numpy.ndarray
            Read-only, in the order of ``graph.states.labels``.

        Examples
        --------
        >>> model = optfish.load("aanestad2009")
        >>> model.initial_state.tolist()
        [5144.0, 2421.0, 166.0]
        """
        lengths = self.graph.states.lengths
        starts = [
            value_of(self, state.initial, f"states.{name}.initial", lengths[name])
            for name, state in self.states.items()
        ]
        return _read_only(np.concatenate(starts))

    def evaluate(self, equation: str) -> Floats:
        """One of the graph's equations that depends on parameters alone, in the first year.

        Parameters
        ----------
        equation
            Such as ``"discount_factors"``, ``"state_lower"`` or ``"shocks_without_noise"``.

        Returns
        -------
        numpy.ndarray
            An entry for each player, state or shock.

        Examples
        --------
        >>> model = optfish.load("aanestad2009")
        >>> model.evaluate("discount_factors").round(3).tolist()
        [0.951, 0.951]
        """
        return equation_by_year(self, equation, [self.first_year])[0]

    @property
    def correlation(self) -> Floats:
        """The correlations between the states' noise in continuous time, in the first year.

        Returns
        -------
        numpy.ndarray
            A square matrix over the states.

        Examples
        --------
        >>> model = optfish.load("aanestad2009")
        >>> model.correlation[0].tolist()
        [1.0, 0.0, 0.0]
        """
        return self.evaluate("correlation").reshape(self.graph.states.size, -1)

    @property
    def correlation_root(self) -> Floats:
        """Turns independent normal numbers into ones with the states' correlations.

        Returns
        -------
        numpy.ndarray
            The symmetric square root of ``correlation``.

        Examples
        --------
        >>> model = optfish.load("aanestad2009")
        >>> model.correlation_root.shape
        (3, 3)
        """
        return correlation_root(self.correlation)


def _read_only(values: np.ndarray) -> np.ndarray:
    values.flags.writeable = False
    return values


def given_parameters(model: TracedModel, years: np.ndarray) -> np.ndarray:
    """One row a year of the values that are stated as numbers; NaN where an expression decides."""
    layout = model.graph.parameters
    given = np.full((len(years), layout.size), np.nan)
    for name, parameter in model.parameters.items():
        if is_numeric(parameter.value):
            given[:, layout[name]] = parameter.value
        for year in sorted(parameter.by_year):
            given[years >= year, layout[name]] = parameter.by_year[year]
    return given


def parameter_resolver(model: TracedModel, *, shifted: bool = False) -> ca.Function:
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


def parameter_table(model: TracedModel, years: Sequence[float] | np.ndarray) -> np.ndarray:
    years = np.asarray(years, dtype=float)
    given = given_parameters(model, years)
    return by_rows(parameter_resolver(model), given, years)[0] if np.isnan(given).any() else given


def values_by_year(
    model: TracedModel, equation: Equation, place: str, length: int | None, years: np.ndarray
) -> np.ndarray:
    """An equation of the parameters, without noise: one row for each year."""
    if is_numeric(equation):
        return np.broadcast_to(np.asarray(equation, dtype=float), (len(years), length or 1)).copy()
    graph = model.graph

    def build() -> ca.Function:
        column = graph.without_noise(graph.trace(equation, place, length, allowed="w"))
        return ca.Function("value", [graph.p, graph.year], [ca.densify(column)])

    table = model.parameter_vector[None] if list(years) == [model.first_year] else parameter_table(model, years)
    return by_rows(graph.cached(("value", equation, length), build), table, years)[0]


def value_of(model: TracedModel, equation: Equation, place: str, length: int | None = None) -> np.ndarray:
    """The same in the first year."""
    return values_by_year(model, equation, place, length, np.array([model.first_year], dtype=float))[0]


def equation_by_year(model: TracedModel, name: str, years: Sequence[float] | np.ndarray) -> np.ndarray:
    """One of the graph's equations that depends on parameters alone: one row for each year."""
    graph, years = model.graph, np.asarray(years, dtype=float)
    column = getattr(graph.exact, name)
    if not column.numel():
        return np.zeros((len(years), 0))
    function = graph.cached(name, lambda: ca.Function(name, [graph.p, graph.year], [ca.densify(column)]))
    table = model.parameter_vector[None] if list(years) == [model.first_year] else parameter_table(model, years)
    return by_rows(function, table, years)[0]


def change_years(model: TracedModel) -> list[int]:
    """The years that the parameters' ``by_year`` tables list."""
    return sorted({year for parameter in model.parameters.values() for year in parameter.by_year})


def traced_distribution(model: TracedModel, name: str) -> Distribution:
    """A shock's distribution, with each key as a column of the parameters and the year."""
    shock = model.shocks[name]
    return distribution_of(
        shock, lambda key: model.graph.trace(equation_of(shock, key), f"shocks.{name}.{key}", shock.size, allowed="")
    )


def shock_argument(model: TracedModel, name: str, key: str, years: np.ndarray) -> np.ndarray:
    """One key of a shock, such as ``sd``: a row for each year, and a column for each entry."""
    shock = model.shocks[name]
    return values_by_year(model, equation_of(shock, key), f"shocks.{name}.{key}", shock.size, years)


def correlation_root(correlation: np.ndarray) -> np.ndarray:
    """Turns independent normal numbers into ones with these correlations."""
    eigenvalues, vectors = np.linalg.eigh(correlation)
    return vectors * np.sqrt(np.maximum(eigenvalues, 0)) @ vectors.T


def years_until(model: TracedModel, weight: float, longest: int) -> int:
    factors = equation_by_year(model, "discount_factors", model.first_year + np.arange(longest))
    with np.errstate(all="ignore"):
        weights = np.cumprod(factors, axis=0).max(axis=1, initial=0)
    if weights[-1] > weight and (factors[-1] >= 1).any():
        return 200
    return max(int(np.argmax(np.r_[weights, 0] < weight)), 20)


def silencing_changes(model: TracedModel) -> dict[str, dict]:
    graph, outputs = model.graph, {}
    for name, value in graph.shocks.unpack(model.evaluate("shocks_without_noise")).items():
        shock, calm = model.shocks[name], value.tolist()
        if depends(graph.exact.shocks_without_noise[graph.shocks[name]], graph.p, graph.year):
            calm = _mean_equation(shock)
        outputs[name] = {"value": calm, "report": False}
    return {
        "states": {name: {"diffusion": None, "correlation": None} for name in model.states},
        "shocks": dict.fromkeys(model.shocks),
        "events": dict.fromkeys(model.events),
        "outputs": outputs,
    }


def _mean_equation(shock: Shock) -> Equation:
    """The mean as it moves with the shock's keys. Adding zeros gives it the shock's length."""
    distribution = distribution_of(shock, lambda key: equation_of(shock, key))
    keys, zeros = distribution.equations, (0.0,) * shock.size if shock.size else 0.0
    mean = distribution.mean.format(**{key: f"{{{index}}}" for index, key in enumerate(keys)})
    return combined(f"{mean} + {{{len(keys)}}}", *keys.values(), zeros)


def initial_expression(model: TracedModel) -> ca.SX:
    """The start in terms of the parameters and of the shocks, which may blur it."""
    graph = model.graph
    return ca.vertcat(
        *(
            graph.trace(state.initial, f"states.{name}.initial", graph.states.lengths[name], allowed="w")
            for name, state in model.states.items()
        )
    )
