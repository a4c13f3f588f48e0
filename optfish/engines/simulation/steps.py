"""What the simulator shares with the policy search: a step of the drift, and a policy that is a formula."""

from collections.abc import Hashable
from typing import NamedTuple, Protocol

import casadi as ca

from optfish.engines.stepping import runge_kutta
from optfish.model.graph import Graph, depends


class Formula(Protocol):
    """A policy in the graph's states, shocks, parameters and year."""

    @property
    def key(self) -> Hashable:
        """Equal for equal policies."""

    def controls(self, graph: Graph) -> ca.SX:
        """Within their bounds."""

    def unfamiliar(self, graph: Graph) -> ca.SX:
        """Whether the state is unlike those that the policy was made for."""


class Drift(NamedTuple):
    applied: ca.SX
    """The controls, once cut to what the stocks allow."""
    end: ca.SX
    earned: ca.SX
    """By each player, discounted to the step's start."""
    left: ca.SX
    """How far above its floor each state would end without that step's harvest."""


def resting_controls(graph: Graph) -> ca.SX:
    return graph.within_bounds(ca.SX.zeros(graph.controls.size))


def drift_step(graph: Graph, length: ca.SX | float) -> Drift:
    """One Runge-Kutta step in continuous time. A harvest that would overdraw a stock is cut to what is left."""
    exact, resting = graph.exact, resting_controls(graph)
    unfished = ca.substitute(exact.dynamics, graph.u, resting)
    taken = length * (unfished - exact.dynamics)
    left = graph.x + length * unfished - exact.state_lower
    overdrawn = taken > ca.fmax(left, 0)
    # Neither side of the division may be infinite or zero where it is not used, or its slope is NaN.
    shares = ca.if_else(overdrawn, ca.fmax(left, 0), 1) / ca.if_else(overdrawn, taken, 1)
    applied = ca.SX(graph.u)
    for j in range(graph.controls.size):
        limits = [shares[i] for i in range(graph.states.size) if depends(exact.dynamics[i], graph.u[j])]
        applied[j] = resting[j] + ca.mmin(ca.vertcat(1, *limits)) * (graph.u[j] - resting[j])
    end, _ = runge_kutta(graph, length, 1)
    halfway = ca.vertcat(ca.fmax((graph.x + end) / 2, exact.state_lower), graph.year + length / 2)
    middle = ca.substitute(exact.payoffs, ca.vertcat(graph.x, graph.year), halfway)
    earned = length * exact.discount_factors ** (length / 2) * middle
    end, earned = ca.substitute([end, earned], [graph.u], [applied])
    end = ca.if_else(shares < 1, exact.state_lower, ca.fmin(ca.fmax(end, exact.state_lower), exact.state_upper))
    return Drift(applied, end, earned, left)
