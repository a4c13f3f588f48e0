"""The optimality conditions at rest, for a planner or for the players of an open-loop game.

A planner maximises a discounted payoff under the dynamics ``f`` and the limits ``g(x, u) >= 0``, which are the
controls' bounds and the lasting constraints. With costates ``lambda`` and multipliers ``mu >= 0``, the current-value
Hamiltonian and the conditions of the maximum principle at rest (see Clark 1990) are

    continuous time, discount rate rho          yearly, discount factor beta
    H = payoff + lambda . f + mu . g            H = payoff + lambda . (f - x_next) + mu . g
    f = 0                                       f = x_next = x
    dH/du = 0                                   dH/du = 0
    dH/dx = rho lambda                          dH/dx_next + beta dH/dx = 0

and for each limit either ``g = 0`` or ``mu = 0``. A stock's shadow price is ``lambda``, or ``lambda / beta`` in a
yearly model. Without discounting these are the conditions for the highest sustainable payoff.

In a game each player has a Hamiltonian, a discount rate and costates of its own, and ``dH/du = 0`` holds for its own
controls (Dockner, Jorgensen, Van Long and Sorger 2000). A player has no costate for a stock whose path it takes as
given. A limit counts for the player whose limit it is. One that binds them all has the same multiplier for each
(Rosen 1965).

Near a steady state, a disturbance ``d`` of the unknowns that grows as ``exp(z t)``, or as ``z^t`` in a yearly model,
obeys

    (C0 + C1 z + C2 z^2) d = 0.

The unknowns are stacked as ``(x, u, lambda, mu)``. With several players, ``lambda`` has each one's costates in turn.
"""

import dataclasses
from collections.abc import Sequence

import casadi as ca
import numpy as np

from optfish.engines.agents import Agent
from optfish.engines.steady.system import with_jacobian
from optfish.model.declaration import Model
from optfish.model.graph import depends


@dataclasses.dataclass(frozen=True)
class SteadyObjective:
    agent: Agent
    payoff: ca.SX
    discount_factor: float
    """1 asks for the highest sustainable payoff."""
    measure: str = "payoff"
    """Tells this payoff from the agent's others, so that its conditions are derived only once."""


class Hamiltonians:
    """The slopes of each agent's ``H = payoff + lambda . gap + mu . slacks`` in its own controls and priced states.

    ``priced`` has the shape (agents, states), and says which costates there are. ``holders`` names the player whom
    each limit binds.
    """

    def __init__(
        self,
        model: Model,
        agents: Sequence[Agent],
        payoffs: Sequence[ca.SX],
        gap: ca.SX,
        slacks: ca.SX,
        holders: Sequence[str | None],
    ) -> None:
        graph, size = model.graph, model.graph.controls.size
        owners = [model.states[name].owner for name in graph.states.names]
        self.priced = np.array(
            [[not agent.stocks_given or owner in (None, *agent.runs) for owner in owners] for agent in agents]
        )
        self.costates = [ca.SX.sym("costate", int(count)) for count in self.priced.sum(axis=1)]
        self.multipliers = ca.SX.sym("multiplier", slacks.numel())
        self.on_controls, self.hessian = ca.SX(size, 1), ca.SX(size, size)
        self.on_states, self.on_next_states = [], []
        for agent, payoff, priced, costates in zip(agents, payoffs, self.priced, self.costates, strict=True):
            stocks = np.flatnonzero(priced).tolist()
            own = [entry for entry, name in enumerate(graph.controls.names) if model.player_of(name) in agent.runs]
            answers_for = ca.DM([float(holder in (None, *agent.runs)) for holder in holders])
            hamiltonian = payoff + ca.dot(costates, gap[stocks, 0]) + ca.dot(answers_for * self.multipliers, slacks)
            curvature, slopes = ca.hessian(hamiltonian, graph.u)
            self.on_controls[own], self.hessian[own, own] = slopes[own], curvature[own, own]
            self.on_states.append(ca.gradient(hamiltonian, graph.x)[stocks, 0])
            self.on_next_states.append(ca.gradient(hamiltonian, graph.x_next)[stocks, 0])


class SteadyConditions:
    """``equations`` gives the conditions and their Jacobian, and ``linearised`` gives d2H/du2, C0, C1 and C2."""

    def __init__(self, model: Model, objectives: Sequence[SteadyObjective]) -> None:
        graph, agents = model.graph, [each.agent for each in objectives]
        slacks, holders = limits(model)
        self.slacks = ca.Function("slacks", [graph.x, graph.u, graph.x_next, graph.p, graph.year], [slacks])
        slacks = ca.if_else(slacks < np.inf, slacks, 1)
        dynamics = graph.without_noise(graph.exact.dynamics)
        gap = dynamics - graph.x_next if graph.discrete else dynamics
        payoffs = [graph.without_noise(each.payoff) for each in objectives]
        found, factors = Hamiltonians(model, agents, payoffs, gap, slacks, holders), ca.SX.sym("factor", len(agents))
        self.priced, on_controls, hessian = found.priced, found.on_controls, found.hessian
        unknowns, given = (
            ca.vertcat(graph.x, graph.u, *found.costates, found.multipliers),
            [graph.p, graph.year, factors],
        )
        if graph.discrete:
            this_year = found.on_next_states
            next_year = [factors[index] * slopes for index, slopes in enumerate(found.on_states)]
        else:
            this_year = [
                slopes + ca.log(factors[index]) * found.costates[index] for index, slopes in enumerate(found.on_states)
            ]

        equations, size = ca.vertcat(gap, on_controls, *this_year, slacks), unknowns.numel()
        if graph.discrete:
            # Each year's conditions tie it to the year after: equations(now) + equations(later) = 0.
            now = equations
            later = ca.vertcat(ca.SX(gap.numel() + graph.controls.size, 1), *next_year, ca.SX(slacks.numel(), 1))
            by_next = [
                ca.horzcat(ca.jacobian(part, graph.x_next), ca.SX(size, size - gap.numel())) for part in (now, later)
            ]
            coefficients = [ca.jacobian(now, unknowns), by_next[0] + ca.jacobian(later, unknowns), by_next[1]]
            equations = now + later
        else:
            counts = [gap.numel(), graph.controls.size, self.priced.sum(), slacks.numel()]
            signs = np.repeat([-1.0, 0.0, 1.0, 0.0], counts)
            coefficients = [ca.jacobian(equations, unknowns), ca.SX(np.diag(signs)), ca.SX(size, size)]
        equations, *linearised = ca.substitute([equations, hessian, *coefficients], [graph.x_next], [graph.x])
        self.equations = with_jacobian("conditions", unknowns, equations, given)
        self.linearised = ca.Function("linearised", [unknowns, *given], [ca.densify(part) for part in linearised])
        self.fixed_floor = np.array([not depends(bound, graph.x) for bound in ca.vertsplit(graph.exact.control_lower)])


def limits(model: Model) -> tuple[ca.SX, list[str | None]]:
    """The slack of each lower and upper bound and of each lasting constraint, and the player that it binds."""
    graph, exact = model.graph, model.graph.exact
    constraints = [model.constraints[name] for name in graph.constraints.names]
    lasting = [index for index, each in enumerate(constraints) if not (each.final or each.years)]
    slacks = [graph.u - exact.control_lower, exact.control_upper - graph.u]
    if lasting:
        slacks += [
            (exact.constraint_values - exact.constraint_lower)[lasting],
            (exact.constraint_upper - exact.constraint_values)[lasting],
        ]
    choosers = [model.player_of(name) for name in graph.controls.names]
    return graph.without_noise(ca.vertcat(*slacks)), [
        *2 * choosers,
        *2 * [constraints[index].player for index in lasting],
    ]
