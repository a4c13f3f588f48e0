"""A model as the grid engine sees it, and the reasons why it might not see it at all."""

import dataclasses
import itertools

import casadi as ca
import numpy as np

from optfish.engines.agents import Agent
from optfish.engines.grid import slots
from optfish.engines.stepping import at_states
from optfish.errors import InputError
from optfish.model.declaration import Model
from optfish.model.graph import depends

FINITE_HORIZON = "Use `solve` or `compare` over a finite horizon"


def check_suitable(model: Model, agents: int) -> None:
    graph = model.graph
    if graph.states.size > slots.MAX_STATES:
        raise InputError(
            f"{model.name} has {graph.states.size} states, and a grid can hold at most {slots.MAX_STATES}: its size "
            f"is multiplied with each one. {FINITE_HORIZON}, or `simulate` with a harvest rule."
        )
    if graph.controls.size > slots.MAX_CONTROLS or agents > slots.MAX_AGENTS:
        raise InputError(
            f"a grid takes at most {slots.MAX_CONTROLS} controls and {slots.MAX_AGENTS} rivals. {FINITE_HORIZON}."
        )
    if model.varies_by_year:
        raise InputError(f"a feedback policy needs a model that is the same in every year. {FINITE_HORIZON}.")
    for name in model.constraints:
        raise InputError(
            f"constraints.{name}: a grid takes no constraints. Put a limit on a control in its `bounds` and a floor "
            "on a stock in its `range`; `policy --constraint` limits a risk."
        )


def discount_factors(model: Model, agents: list[Agent]) -> np.ndarray:
    """One yearly factor for each agent."""
    graph = model.graph
    by_player = model.evaluate("discount_factors")
    factors = []
    for agent in agents:
        counted = np.flatnonzero(agent.weights)
        for index in counted[by_player[counted] >= 1]:
            raise InputError(
                f"players.{graph.players[index]}: with a discount rate of 0 an infinite horizon has no finite value. "
                f"Give a small positive rate. Or: {FINITE_HORIZON.lower()}."
            )
        if np.ptp(by_player[counted]) > 1e-12:
            raise InputError(
                "players who discount differently have no joint policy that stays the same over time. "
                f"Give them one rate. Or: {FINITE_HORIZON.lower()}."
            )
        factors.append(by_player[counted[0]])
    return np.array(factors)


def absorbing_floors(model: Model, box: np.ndarray) -> np.ndarray:
    """The states whose range starts at zero, and that never recover from there."""
    size, random = len(box), np.random.default_rng(0)
    states = box[:, 0] + np.ptp(box, axis=1) * random.random((size, size))
    np.fill_diagonal(states, 0)
    motion, noise = at_states(model, ("dynamics", "diffusion"), states, np.zeros((size, model.graph.controls.size)))
    return (box[:, 0] == 0) & (np.diag(motion) <= 0) & (np.diag(noise) == 0)


@dataclasses.dataclass(frozen=True)
class Formulas:
    """What both schemes derive from the graph, given the agents and the motion of the states."""

    extent: ca.SX
    limits: dict[int, ca.SX]
    lines: np.ndarray
    """A row for each direction in which to search: its agent, its control, and the control that gives way so
    that a state is unmoved, with that state (or -1 and -1)."""
    interacting: bool

    @classmethod
    def of(cls, model: Model, agents: list[Agent], motion: ca.SX, payoffs: ca.SX, effect: ca.SX) -> "Formulas":
        """``effect`` is the yearly change of each state for a unit of each control."""
        graph = model.graph
        extent = ca.SX.sym("extent", graph.states.size)
        lower, upper = ca.SX(graph.exact.control_lower), ca.SX(graph.exact.control_upper)
        sizes, chooser = [], []
        for index, name in enumerate(graph.controls.names):
            player = model.player_of(name)
            chooser.append(next(number for number, agent in enumerate(agents) if player in agent.runs))
            if player in agents[chooser[-1]].closed:
                lower[index] = upper[index] = ca.fmin(ca.fmax(0, lower[index]), upper[index])
            size = ca.fmin(1 / ca.mmax(ca.fabs(ca.densify(effect[:, index])) / extent), upper[index] - lower[index])
            sizes.append(ca.if_else(ca.logic_and(size > 0, size < np.inf), size, 1))
        sizes = ca.substitute(ca.vertcat(*sizes), graph.u, ca.fmin(ca.fmax(0, lower), upper))
        reach = slots.LARGEST_CONTROL * sizes
        limits = {
            slots.LOWER: ca.fmax(lower, ca.fmin(upper, 0) - reach),
            slots.UPPER: ca.fmin(upper, ca.fmax(lower, 0) + reach),
            slots.SIZE: sizes,
        }
        controls = range(graph.controls.size)
        moves = np.array([[depends(motion[state], graph.u[j]) for state in range(graph.states.size)] for j in controls])
        lines = [(chooser[j], j, -1, -1) for j in controls]
        interacting = False
        for j, k in itertools.combinations(controls, 2):
            shared = np.flatnonzero(moves[j] & moves[k])
            interacting |= bool(len(shared)) or depends(ca.jacobian(payoffs, graph.u[j]), graph.u[k])
            lines += [(chooser[j], j, k, state) for state in shared[:1] if chooser[j] == chooser[k]]
        return cls(extent, limits, np.array(lines, dtype=np.int64), interacting)


def agent_payoffs(agents: list[Agent], payoffs: ca.SX) -> ca.SX:
    return ca.sparsify(ca.DM([agent.weights for agent in agents])) @ payoffs
