"""One step of the model under given controls, as the simulator takes it, in a form that has slopes.

In continuous time a step is the drift and then the noise. ``noise`` holds the shocks, or else the Brownian increments,
and then a uniform number for each event.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from optfish.engines.search.penalty import Surprise
from optfish.engines.simulation.steps import drift_step
from optfish.engines.stepping import noisy_state
from optfish.model.declaration import Model
from optfish.model.distributions import traced_mean
from optfish.model.graph import Graph, depends
from optfish.model.numbers import traced_distribution
from optfish.model.symbols import TINY

SHORT = -1e-12


class Motion(NamedTuple):
    following: ca.SX
    payoffs: ca.SX
    middle: ca.SX
    """The state at which the payoffs are taken."""
    surprise: Surprise


def spare_shares(graph: Graph) -> ca.SX:
    """In a yearly model, how far above its floor each state would end, as a share of its size."""
    sizes = {name: ca.mmax(ca.fabs(graph.x[graph.states[name]])) + TINY for name in graph.states}
    return (graph.following - graph.exact.state_lower) / ca.vertcat(*(sizes[name] for name in graph.states.names))


def moved_by_controls(graph: Graph) -> np.ndarray:
    """Whether each control moves each state."""
    return np.array(ca.DM(ca.jacobian_sparsity(graph.motion, graph.u), 1)).T


def noise_symbols(graph: Graph) -> ca.SX:
    own = graph.w if graph.discrete else ca.SX.sym("increments", graph.states.size)
    return ca.vertcat(own, ca.SX.sym("event_draws", len(graph.events)))


def motion(model: Model, noise: ca.SX, length: ca.SX, noise_length: ca.SX, seen: ca.SX) -> Motion:
    """A shock that reaches ``seen`` is known before the decision, and so is no surprise."""
    graph = model.graph
    own = noise.numel() - len(graph.events)
    found = _yearly(model, seen) if graph.discrete else _continuous(graph, noise[:own], length, noise_length)
    if not graph.events:
        return found
    chances, expected = graph.event_probabilities(noise_length), found.surprise.expected
    if not graph.discrete:
        chances = ca.substitute(chances, graph.x, found.following)
    happens, jumps = noise[own:] < chances, ca.SX.zeros(graph.states.size)
    for number, alone in enumerate(np.eye(len(graph.events))):
        jumps += (happens[number] - chances[number]) * (graph.after_events(expected, ca.DM(alone)) - expected)
    return found._replace(
        following=graph.after_events(found.following, happens), surprise=found.surprise._replace(jumps=jumps)
    )


def _yearly(model: Model, seen: ca.SX) -> Motion:
    graph, exact = model.graph, model.graph.exact
    kept = ca.fmin(ca.fmax(graph.following, exact.state_lower), exact.state_upper)
    payoffs = ca.substitute(exact.payoffs, graph.x_next, kept)
    shocks, means, sds = ca.SX(0, 1), ca.SX(0, 1), ca.SX(0, 1)
    for name, shock in model.shocks.items():
        symbols = graph.w[graph.shocks[name]]
        if shock.drawn == "yearly" and not depends(seen, symbols):
            distribution, ones = traced_distribution(model, name), ca.SX.ones(symbols.numel())
            shocks = ca.vertcat(shocks, symbols)
            means = ca.vertcat(means, ones * traced_mean(distribution))
            sds = ca.vertcat(sds, ones * distribution.standard_deviation)
    none = ca.SX.zeros(graph.states.size)
    if not shocks.numel():
        return Motion(kept, payoffs, graph.x, Surprise(kept, none, none @ none.T, 0 * payoffs, none))
    expected, effects, on_payoffs = ca.substitute(
        [kept, ca.jacobian(kept, shocks), ca.jacobian(payoffs, shocks)], [shocks], [means]
    )
    spread = effects @ ca.diag(sds)
    surprise = Surprise(expected, effects @ (shocks - means), spread @ spread.T, on_payoffs @ (shocks - means), none)
    return Motion(kept, payoffs, graph.x, surprise)


def _continuous(graph: Graph, increments: ca.SX, length: ca.SX, noise_length: ca.SX) -> Motion:
    exact, drift = graph.exact, drift_step(graph, length)
    shaken, multiplied = noisy_state(graph, increments, noise_length), exact.state_lower == 0
    noisy = ca.DM([not each.is_zero() for each in exact.diffusion.nonzeros()])
    moves = noisy * ca.if_else(multiplied, shaken - graph.x, exact.diffusion * increments)
    covariance = exact.diffusion @ exact.diffusion.T * exact.correlation * noise_length
    sizes = (graph.x + TINY) @ (graph.x + TINY).T
    covariance = ca.if_else(multiplied @ multiplied.T, sizes * (ca.exp(covariance / sizes) - 1), covariance)
    following, moves, covariance = ca.substitute([shaken, moves, covariance], [graph.x], [drift.end])
    surprise = Surprise(drift.end, moves, covariance, 0 * drift.earned, ca.SX.zeros(graph.states.size))
    return Motion(following, drift.earned, (graph.x + drift.end) / 2, surprise)
