"""A step from this state to the next, with its shocks as quadrature nodes: what a Bellman equation needs."""

import dataclasses
import itertools

import casadi as ca
import numpy as np
from scipy.special import ndtri

from optfish.engines.grid import slots
from optfish.engines.stepping import noisy_state, runge_kutta
from optfish.errors import InputError
from optfish.model.declaration import Model
from optfish.model.graph import Graph, depends
from optfish.model.numbers import value_of

# Gaussian nodes for each shock, by the number of shocks. Beyond these a rule with two nodes an axis takes over.
NODES_PER_SHOCK = {1: 9, 2: 5, 3: 3}
ROUGH_NODES = {1: 101, 2: 11, 3: 5}
QUOTA_SUBSTEPS = 8


@dataclasses.dataclass(frozen=True)
class Transition:
    shocks: ca.SX
    following: ca.SX
    payoffs: ca.SX
    effect: ca.SX
    """The yearly change of each state for a unit of each control, without noise."""


def yearly_transition(graph: Graph) -> Transition:
    exact, following = graph.exact, graph.following
    payoffs = graph.without_next(exact.payoffs)
    effect = graph.without_noise(ca.jacobian(following, graph.u))
    # Only the shocks that matter are passed in, which keeps the quadrature small.
    used = _yearly_shocks(graph)
    idle = [index for index in range(graph.shocks.size) if index not in used]
    following, payoffs = (
        ca.substitute(column, graph.w[idle, 0], exact.shocks_without_noise[idle, 0]) if idle else column
        for column in (following, payoffs)
    )
    return Transition(graph.w[used, 0] if used else ca.SX(0, 1), following, payoffs, effect)


def _yearly_shocks(graph: Graph) -> list[int]:
    columns = ca.vertcat(graph.exact.dynamics, graph.exact.payoffs)
    return [index for index in range(graph.shocks.size) if depends(columns, graph.w[index])]


def held_transition(graph: Graph, length: float, *, euler: bool) -> Transition:
    """A continuous model with its controls held for ``length`` years. The noise arrives at the step's end.

    One Euler step is the semi-Lagrangian scheme of Aanestad, Sandal and Eide (2009).
    """
    exact = graph.exact
    if euler:
        end, payoffs = graph.x + length * exact.dynamics, length * exact.payoffs
    else:
        end, payoffs = runge_kutta(graph, length, QUOTA_SUBSTEPS)
    shocks = ca.SX.sym("shock", graph.states.size)
    noisy = ca.substitute(noisy_state(graph, shocks * np.sqrt(length), length), graph.x, end)
    following = ca.if_else(end > exact.state_lower, noisy, end)
    return Transition(shocks, following, payoffs, ca.jacobian(exact.dynamics, graph.u))


def quadrature(model: Model, *, rough: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """A row of shocks for each node, and the nodes' weights. A ``rough`` integrand gets many equally likely nodes."""
    graph = model.graph
    if not graph.discrete:
        return _brownian_nodes(model)
    used = _yearly_shocks(graph)
    if len(used) > slots.MAX_SHOCKS:
        raise InputError(f"shocks: a grid takes at most {slots.MAX_SHOCKS}; use `simulate` with a harvest rule")
    rules = [
        _shock_nodes(model, index, (ROUGH_NODES if rough else NODES_PER_SHOCK).get(len(used), 2), rough)
        for index in used
    ]
    if np.prod([len(nodes) for nodes, _ in rules], dtype=float) > 4096:
        raise InputError("shocks: together they need over 4096 quadrature nodes; use `simulate` with a harvest rule")
    nodes = np.array(list(itertools.product(*(nodes for nodes, _ in rules))), dtype=float)
    return nodes, np.array([np.prod(weights) for weights in itertools.product(*(weights for _, weights in rules))])


def _shock_nodes(model: Model, index: int, count: int, rough: bool) -> tuple[np.ndarray, np.ndarray]:
    name = model.graph.shocks.names[index]
    shock, entry = model.shocks[name], index - model.graph.shocks[name].start
    sd, low, high = (
        value_of(model, part, f"shocks.{name}", shock.size)[entry] for part in (shock.sd, shock.low, shock.high)
    )
    if shock.drawn == "once" or (sd == 0 and shock.distribution in ("normal", "lognormal")):
        return model.evaluate("shocks_without_noise")[[index]], np.ones(1)
    if shock.distribution == "choice":
        return np.array(shock.values), np.full(len(shock.values), 1 / len(shock.values))
    middles, equal = (np.arange(count) + 0.5) / count, np.full(count, 2 / count)
    if shock.distribution == "uniform":
        nodes, weights = (2 * middles - 1, equal) if rough else np.polynomial.legendre.leggauss(count)
        return low + (high - low) * (nodes + 1) / 2, weights / 2
    nodes, weights = (
        (ndtri(middles) / ndtri(middles).std(), equal) if rough else np.polynomial.hermite_e.hermegauss(count)
    )
    values = np.exp(sd * nodes - sd**2 / 2) if shock.distribution == "lognormal" else sd * nodes
    return values, weights / weights.sum()


def _brownian_nodes(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Two nodes for each state, which have the right covariance (Camilli and Falcone 1995)."""
    size = model.graph.states.size
    if not model.has_noise:
        return np.zeros((1, size)), np.ones(1)
    nodes = np.sqrt(size) * np.vstack([np.eye(size), -np.eye(size)]) @ model.correlation_root.T
    return nodes, np.full(2 * size, 1 / (2 * size))
