"""A step from this state to the next: what a Bellman equation needs."""

import dataclasses

import casadi as ca
import numpy as np

from optfish.engines.stepping import noisy_state, runge_kutta
from optfish.model.graph import Graph, depends

QUOTA_SUBSTEPS = 8


@dataclasses.dataclass(frozen=True)
class Transition:
    shocks: ca.SX
    following: ca.SX
    payoffs: ca.SX
    effect: ca.SX
    """The yearly change of each state for a unit of each control, without noise."""
    chances: ca.SX
    """Each event's probability."""


def yearly_transition(graph: Graph) -> Transition:
    exact, following = graph.exact, graph.following
    payoffs = graph.without_next(exact.payoffs)
    effect = graph.without_noise(ca.jacobian(following, graph.u))
    # Only the shocks that matter are passed in, which keeps the quadrature small.
    used = yearly_shocks(graph)
    idle = [index for index in range(graph.shocks.size) if index not in used]
    chances = graph.without_next(graph.event_probabilities(1.0))
    following, payoffs, chances = (
        ca.substitute(column, graph.w[idle, 0], exact.shocks_without_noise[idle, 0]) if idle else column
        for column in (following, payoffs, chances)
    )
    return Transition(graph.w[used, 0] if used else ca.SX(0, 1), following, payoffs, effect, chances)


def yearly_shocks(graph: Graph) -> list[int]:
    """The entries of the shocks that the dynamics, a payoff or an event use."""

    def find() -> list[int]:
        exact = graph.exact
        columns = ca.vertcat(exact.dynamics, exact.payoffs, exact.event_chances, ca.vec(exact.event_landings))
        return [index for index in range(graph.shocks.size) if depends(columns, graph.w[index])]

    return graph.cached("yearly shocks", find)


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
    return Transition(shocks, following, payoffs, ca.jacobian(exact.dynamics, graph.u), ca.SX(0, 1))
