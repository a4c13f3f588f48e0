"""A model's process noise: the states that it reaches, the parameters that size it, and adding it where it lacks."""

from collections.abc import Iterable

import casadi as ca
import numpy as np

from optfish.engines.fitting.growth import expected_next
from optfish.engines.fitting.process import process_shocks
from optfish.model import influence
from optfish.model.declaration import Model
from optfish.model.graph import depends
from optfish.model.parts import Equation

SMALL = 1e-6


def with_noise(model: Model, stocks: Iterable[str]) -> Model:
    """With noise in proportion to each of these stocks that has none."""
    parameters: dict[str, object] = {}
    states: dict[str, dict[str, object]] = {}
    shocks = {}
    for name in stocks:
        state = model.states[name]
        if influence.shocks_of(model, name) or state.diffusion:
            continue
        sd = "sigma" if len(model.states) == 1 and "sigma" not in model.names else unused_name(model, f"sigma_{name}")
        parameters[sd] = {"value": 0, "min": 0, "note": f"yearly noise in {name}, relative to its size"}
        if model.graph.discrete:
            shock = unused_name(model, f"{name}_noise")
            shocks[shock] = {"distribution": "lognormal", "sd": sd}
            states[name] = {"next": _times(state.next, shock)}
        else:
            states[name] = {"diffusion": f"{sd} * {name}"}
    return model.extend(parameters=parameters, states=states, shocks=shocks) if states else model


def noise_sizes(model: Model) -> list[str]:
    noise = dict.fromkeys(sd for name in model.states for sd in influence.noise_parameters(model, name))
    return [name for name in noise if model.graph.parameters.is_scalar(name)]


def noise_per_unit(model: Model) -> dict[str, float]:
    """For each parameter that sizes the noise, the share of its stock by which one unit of it moves it in a year.

    The dynamics without noise may name such a parameter, as in ``exp(w - sigma**2 / 2)``, but not to first order.
    """
    graph = model.graph
    found: dict[str, float] = {}
    # Away from the start, which is often a point without growth.
    states = np.where(model.initial_state == 0, 0.1, 0.6 * model.initial_state)
    for state in model.states:
        size = influence.noise_size(model, state)
        effects = ca.Function("effects", [graph.x, graph.u, graph.p, graph.year], [size, expected_next(model)])
        for name in filter(graph.parameters.is_scalar, influence.parameters_in(model, size)):
            parameters = np.array([model.parameter_vector] * 2)
            parameters[:, graph.parameters[name].start] = 0, SMALL
            (none, unmoved), (some, moved) = (effects(states, 0, row, model.first_year) for row in parameters)
            noise, drift = abs(float(some - none)), np.abs((moved - unmoved).full()).sum()
            if name in influence.noise_parameters(model, state) or (drift < 1e-4 * noise and float(none) == 0):
                stock = np.abs((unmoved.full() if graph.discrete else states)[graph.states[state]]).sum() or 1
                found[name] = max(found.get(name, 0), noise / SMALL / stock)
    return found


def reached_by_noise(model: Model) -> list[str]:
    """The states with yearly noise of their own, and in a yearly model those that follow from them."""
    graph = model.graph
    if not graph.discrete:
        return [name for name, state in model.states.items() if state.diffusion]
    yearly = set(process_shocks(model))
    reached = [name for name in model.states if yearly.intersection(influence.shocks_of(model, name))]
    for source in reached:
        moved = [
            name for name in model.states if depends(influence.dynamics_of(model, name), graph.x[graph.states[source]])
        ]
        reached += [name for name in moved if name not in reached]
    return reached


def unused_name(model: Model, name: str) -> str:
    while name in model.names:
        name += "_"
    return name


def _times(equation: Equation | None, factor: str) -> Equation:
    return (lambda v: equation(v) * v[factor]) if callable(equation) else f"({equation}) * {factor}"
