"""The routines of a continuous model: its drift and payoffs, and the upwind Hamiltonian along each search direction.

At one node, given the value's forward and backward slopes and its second derivatives, an agent maximises

    H(u) = payoff(u) + sum_i [ max(f_i(u), 0) forward_i + min(f_i(u), 0) backward_i ] + 1/2 sum_ij a_ij(u) V_ij,

plus, for each event, its rate times what it adds to the value.

``H`` has a kink wherever a drift ``f_i`` changes sign. So each direction's routine gives ``H``, its slopes to the right
and to the left, its second derivative, and the distances to the nearest kinks.
"""

import casadi as ca
import numpy as np

from optfish.engines.agents import Agent
from optfish.engines.grid import slots
from optfish.engines.grid.event_routines import event_routine
from optfish.engines.grid.problem import ControlSpace, agent_payoffs
from optfish.engines.grid.switches import switches_in
from optfish.model.declaration import Model
from optfish.model.graph import depends
from optfish.native.routines import Routines


class Hamiltonian:
    def __init__(self, model: Model, agents: list[Agent]) -> None:
        self.graph = graph = model.graph
        self.agents, exact, size = agents, graph.exact, graph.states.size
        effect = ca.jacobian(exact.dynamics, graph.u)
        self.covariance = ca.diag(exact.diffusion) @ exact.correlation @ ca.diag(exact.diffusion)
        self.control_space = control_space = ControlSpace.of(model, agents, exact.dynamics, exact.payoffs, effect)
        self.forward, self.backward = ([ca.SX.sym("slope", size) for _ in agents] for _ in range(2))
        self.value_hessian = [ca.SX.sym("value_hessian", size * size) for _ in agents]
        self.event_rates, length = ca.fmax(exact.event_chances, 0), ca.SX.sym("length")
        self.jump_gains = [ca.SX.sym("jump_gain", len(graph.events)) for _ in agents]
        inputs, events = event_routine(graph, graph.event_probabilities(length))
        inputs |= control_space.inputs | {slots.LENGTH: length}
        for agent in range(len(agents)):
            inputs[slots.FORWARD + agent * size] = self.forward[agent]
            inputs[slots.BACKWARD + agent * size] = self.backward[agent]
            inputs[slots.VALUE_HESSIAN + agent * size * size] = self.value_hessian[agent]
            inputs[slots.JUMP_GAIN + agent * slots.MAX_EVENTS] = self.jump_gains[agent]
        outcome = {
            slots.EVENT_RATE: self.event_rates,
            slots.MOTION: exact.dynamics,
            slots.COVARIANCE: ca.vec(self.covariance),
            slots.PAYOFF: agent_payoffs(agents, exact.payoffs),
        }
        searches = [self._along(effect, *direction) for direction in control_space.search_directions.tolist()]
        self.routines = Routines(inputs, control_space.given, [control_space.limits, outcome, events, *searches])
        second_derivatives = [
            ca.hessian(agent_payoffs(agents, exact.payoffs)[agent], graph.u[control])[0]
            for agent, control, other, _ in control_space.search_directions.tolist()
            if other < 0
        ]
        self._second_derivatives = ca.vertcat(ca.SX(0, 1), *second_derivatives)
        self.irregular = (
            not control_space.linear
            or depends(ca.vertcat(exact.diffusion, exact.event_chances), graph.u)
            or bool(switches_in(exact.payoffs, graph.u))
        )
        """Whether the controls act on the states through more than a straight line, or the payoff has a kink."""

    def is_concave(self, model: Model) -> bool:
        """Whether the graph proves that a local search finds the best control."""
        graph = self.graph
        if self.irregular or depends(self._second_derivatives, graph.x, graph.u):
            return False
        evaluate = ca.Function("second_derivatives", [graph.p, graph.year], [ca.densify(self._second_derivatives)])
        return bool((evaluate(model.parameter_vector, model.first_year).full() <= 0).all())

    def _along(self, effect: ca.SX, agent: int, control: int, other: int, state: int) -> dict[int, ca.SX]:
        graph, exact = self.graph, self.graph.exact
        direction = ca.SX(graph.controls.size, 1)
        direction[control] = 1
        exchange = ca.SX(0)
        if other >= 0:
            exchange = ca.if_else(effect[state, other] != 0, -effect[state, control] / effect[state, other], 0)
            direction[other] = exchange
        moved = graph.u[[control] if other < 0 else [control, other]]

        def slope_of(expression: ca.SX) -> ca.SX:
            return ca.jtimes(expression, graph.u, direction)

        # Terms that the direction does not move are left out: they cost time, and one may be infinite at an edge.
        terms = [weight * exact.payoffs[player] for player, weight in enumerate(self.agents[agent].weights) if weight]
        terms.append(ca.dot(ca.vec(self.covariance), self.value_hessian[agent]) / 2)
        terms.append(ca.dot(self.event_rates, self.jump_gains[agent]))
        hamiltonian = sum((term for term in terms if depends(term, moved)), ca.SX(0))
        right = left = slope_of(hamiltonian)
        second_derivative = slope_of(right)
        kinks = []
        for index, drift in enumerate(ca.vertsplit(exact.dynamics)):
            if not depends(drift, moved):
                continue
            forward = self.forward[agent][index]
            backward = self.backward[agent][index]
            rate = slope_of(drift)
            moving = ca.fabs(rate) > 1e-9 * ca.fabs(effect[index, control])
            rate = ca.if_else(moving, rate, 0)
            on = ca.fabs(drift) <= 1e-11 * self.control_space.inputs[slots.EXTENT][index]
            here = ca.if_else(on, 0, ca.if_else(drift > 0, forward, backward))
            hamiltonian += drift * here
            right += rate * ca.if_else(on, ca.if_else(rate > 0, forward, backward), here)
            left += rate * ca.if_else(on, ca.if_else(rate < 0, forward, backward), here)
            second_derivative += slope_of(slope_of(drift)) * here
            distance = ca.if_else(ca.logic_or(on, ca.logic_not(moving)), 0, -drift / rate)
            kinks.append((distance, (forward - backward) * ca.fabs(rate)))
        right_kink = ca.SX(np.inf)
        left_kink = ca.SX(-np.inf)
        other_peak = ca.SX(0)
        for distance, jump in kinks:
            right_kink = ca.fmin(right_kink, ca.if_else(distance > 0, distance, np.inf))
            left_kink = ca.fmax(left_kink, ca.if_else(distance < 0, distance, -np.inf))
            # Where the value function is convex the slope jumps up at the kink, and there may be a peak beyond it.
            promising = jump > 0.3 * ca.fabs(second_derivative * distance) + 0.9 * ca.fmin(
                ca.fabs(right), ca.fabs(left)
            )
            other_peak = ca.if_else(promising, distance, other_peak)
        return {
            slots.HAMILTONIAN: ca.vertcat(
                hamiltonian, right, left, second_derivative, right_kink, left_kink, other_peak, exchange
            )
        }
