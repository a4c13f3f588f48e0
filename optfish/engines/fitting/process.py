"""One year of a model under fixed controls, with its process noise or without.

The noise is a column ``z`` of standard normal numbers. In a yearly model each gives one shock, by the shock's own
distribution. In continuous time the drift is integrated by classical Runge-Kutta, and the whole year's diffusion acts
at mid-year.
"""

import math

import casadi as ca

from optfish.engines.stepping import noisy_state
from optfish.errors import InputError
from optfish.model.declaration import Model
from optfish.model.distributions import Form, StandardForm
from optfish.model.graph import Graph
from optfish.model.influence import shocks_of
from optfish.model.numbers import traced_distribution
from optfish.model.symbols import from_sx, to_sx

STEPS_PER_YEAR = 8


def plain_step(graph: Graph) -> ca.SX:
    """Next year's state without noise."""
    return graph.without_noise(graph.following) if graph.discrete else _drifted(graph, graph.x, range(STEPS_PER_YEAR))


def process_shocks(model: Model) -> list[str]:
    """The shocks that are drawn each year and move a state."""
    moving = {name for state in model.states for name in shocks_of(model, state)}
    return [name for name, shock in model.shocks.items() if name in moving and shock.drawn == "yearly"]


def noisy_step(model: Model) -> tuple[ca.SX, ca.SX]:
    """The symbols ``z``, and next year's state."""
    graph = model.graph
    if not graph.discrete:
        noise, half = ca.SX.sym("noise", graph.states.size), STEPS_PER_YEAR // 2
        shaken = noisy_state(graph, ca.chol(graph.exact.correlation).T @ noise, 1)
        midway = ca.substitute(shaken, graph.x, _drifted(graph, graph.x, range(half)))
        return noise, _drifted(graph, midway, range(half, STEPS_PER_YEAR))
    shocks, columns = ca.SX(graph.exact.shocks_without_noise), []
    for name in process_shocks(model):
        form = traced_distribution(model, name).standard_form
        if form is None:
            raise InputError(
                f"shocks.{name}: a state-space fit needs noise that varies smoothly, and a "
                f"{model.shocks[name].distribution} shock does not.",
                "Make it normal, lognormal or uniform",
            )
        columns.append(noise := ca.SX.sym(name, graph.shocks.lengths[name] or 1))
        uniform = (1 + ca.erf(noise / math.sqrt(2))) / 2
        columns_of_form = (ca.SX(form.first), ca.SX(form.second), uniform if form.kind is Form.UNIFORM else noise)
        first, second, points = (from_sx(column, scalar=False, varies=False) for column in columns_of_form)
        shocks[graph.shocks[name]] = to_sx(StandardForm(form.kind, first, second).shocks_at(points))
    return ca.vertcat(*columns), ca.substitute(graph.following, graph.w, shocks)


def _drifted(graph: Graph, x: ca.SX, steps: range) -> ca.SX:
    drift = ca.Function("drift", [graph.x, graph.u, graph.p, graph.year], [graph.without_noise(graph.following)])
    length = 1 / STEPS_PER_YEAR
    for step in steps:
        slopes = [ca.SX(0)]
        for ahead in (0, 0.5, 0.5, 1):
            slopes.append(
                drift(x + ahead * length * slopes[-1], graph.u, graph.p, graph.year + (step + ahead) * length)
            )
        x = x + length * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4]) / 6
    return x
