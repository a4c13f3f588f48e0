"""What depends on what in a model: the parameters of growth and of noise, and the controls that fish each stock."""

from collections.abc import Iterable, Sequence
from typing import Any

import casadi as ca

from optfish.model.declaration import Model
from optfish.model.documents import to_fields
from optfish.model.expressions import names_in
from optfish.model.graph import depends
from optfish.model.inputs import is_numeric
from optfish.model.layout import Layout
from optfish.model.numbers import traced_distribution


def _used(expression: ca.SX, layout: Layout, symbols: ca.SX) -> list[str]:
    return [name for name in layout if depends(expression, symbols[layout[name]])]


def parameters_in(model: Model, expression: ca.SX) -> list[str]:
    return _used(expression, model.graph.parameters, model.graph.p)


def with_inputs(model: Model, names: Iterable[str], *, settled: Iterable[str] = ()) -> list[str]:
    """These parameters and those that their expressions use, not looking behind the ``settled`` ones."""
    found, closed = list(names), set(settled)
    for name in found:
        value = model.parameters[name].value
        if not is_numeric(value) and name not in closed:
            inputs = model.graph.trace(value, f"parameters.{name}", model.graph.parameters.lengths[name])
            found += [other for other in parameters_in(model, inputs) if other not in found]
    return [name for name in model.parameters if name in found]


def unused_parameters(model: Model, names: Sequence[str]) -> list[str]:
    """Those of these parameters that no expression names, in a model that has no Python functions."""
    if not names or model.family:
        return []
    used: set[str] = set()
    pending: list[Any] = [table for table in to_fields(model).values() if isinstance(table, dict)]
    for value in pending:
        if isinstance(value, dict):
            pending += value.values()
        elif isinstance(value, list):
            pending += value
        elif isinstance(value, str):
            used |= names_in(value)
        elif callable(value):
            return []
    return [name for name in dict.fromkeys(names) if name not in used]


def dynamics_of(model: Model, state: str) -> ca.SX:
    return model.graph.motion[model.graph.states[state]]


def shocks_of(model: Model, state: str) -> list[str]:
    return _used(dynamics_of(model, state), model.graph.shocks, model.graph.w)


def controls_of(model: Model, state: str) -> list[str]:
    return _used(dynamics_of(model, state), model.graph.controls, model.graph.u)


def growth_parameters(model: Model) -> list[str]:
    """The single, constant numbers that the dynamics depend on when there is no noise."""
    graph = model.graph
    direct = parameters_in(model, graph.without_noise(graph.exact.dynamics))
    noise = set() if graph.discrete else {name for state in model.states for name in noise_parameters(model, state)}
    return [
        name
        for name in with_inputs(model, direct)
        if isinstance(model.parameters[name].value, float) and not model.parameters[name].by_year and name not in noise
    ]


def noise_size(model: Model, state: str) -> ca.SX:
    """A state's diffusion, or the spread that its shocks give it to first order."""
    graph = model.graph
    if not graph.discrete:
        return graph.exact.diffusion[graph.states[state]]
    size = ca.SX(0)
    for name in shocks_of(model, state):
        spread = traced_distribution(model, name).standard_deviation * ca.SX.ones(graph.shocks.lengths[name] or 1)
        slope = ca.jacobian(dynamics_of(model, state), graph.w[graph.shocks[name]])
        size += ca.sum1(graph.without_noise(slope) @ spread)
    return size


def noise_parameters(model: Model, state: str) -> list[str]:
    """The parameters that a state's noise depends on, and the dynamics without noise do not."""
    graph = model.graph
    growth = parameters_in(model, graph.without_noise(graph.exact.dynamics))
    return [name for name in parameters_in(model, noise_size(model, state)) if name not in growth]
