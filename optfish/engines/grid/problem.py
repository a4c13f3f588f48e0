"""A model as the grid engine sees it, and the reasons why it might not see it at all."""

import dataclasses
import itertools

import casadi as ca
import numpy as np

from optfish.engines.agents import Agent
from optfish.engines.grid import slots
from optfish.engines.grid.axes import Grid, box_of, clock_state
from optfish.engines.grid.switches import switches_in
from optfish.engines.stepping import at_states
from optfish.errors import InputError
from optfish.model.declaration import Model
from optfish.model.graph import depends
from optfish.native.routines import Routines
from optfish.wording import spelled

FINITE_HORIZON = "Use `solve` or `compare` over a finite horizon"


def check_suitable(model: Model, agents: int) -> None:
    graph = model.graph
    if (count := graph.states.size - len(graph.state_values)) > slots.MAX_CONTINUOUS:
        with_time = ", counting the time" if clock_state(model) and not graph.discrete else ""
        raise InputError(
            f"{model.name} has {count} states{with_time}, and a grid can hold at most {slots.MAX_CONTINUOUS}: its "
            "size is multiplied with each one.",
            f"{FINITE_HORIZON}, or `simulate` with a harvest rule.",
        )
    if graph.states.size > slots.MAX_STATES or len(graph.events) > slots.MAX_EVENTS:
        raise InputError(
            f"a grid takes at most {slots.MAX_EVENTS} events, and {slots.MAX_STATES} states with the discrete ones.",
            "Use `simulate` with a harvest rule.",
        )
    if graph.controls.size > slots.MAX_CONTROLS or agents > slots.MAX_AGENTS:
        raise InputError(
            f"a grid takes at most {slots.MAX_CONTROLS} controls and {slots.MAX_AGENTS} rivals.", f"{FINITE_HORIZON}."
        )
    for name in model.constraints:
        raise InputError(
            f"constraints.{name}: a grid takes no constraints.",
            "Put a limit on a control, or a floor on a stock, in its `bounds`; "
            f"{spelled('policy(constraint=...)', '`policy --constraint`')} limits a risk.",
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
                f"players.{graph.players[index]}: with a discount rate of 0 an infinite horizon has no finite value.",
                f"Give a small positive rate. Or: {FINITE_HORIZON.lower()}.",
            )
        if np.ptp(by_player[counted]) > 1e-12:
            raise InputError(
                "players who discount differently have no joint policy that stays the same over time.",
                f"Give them one rate. Or: {FINITE_HORIZON.lower()}.",
            )
        factors.append(by_player[counted[0]])
    return np.array(factors)


def absorbing_floors(model: Model, grid: Grid) -> np.ndarray:
    """The states whose range starts at zero, and that recover from there at none of the grid's nodes."""
    absorbing, nodes = grid.box[:, 0] == 0, np.arange(grid.size).reshape(grid.shape)
    absorbing[list(grid.discrete)] = False
    for axis in np.flatnonzero(absorbing):
        states = grid.states_at(np.take(nodes, 0, axis).ravel())
        resting = np.zeros((len(states), model.graph.controls.size))
        motion, noise = at_states(model, ("dynamics", "diffusion"), states, resting)
        absorbing[axis] = not (motion[:, axis] > 0).any() and not noise[:, axis].any()
        if model.events:
            landed = at_states(model, ("event_landings",), states, resting)[0][:, axis :: len(grid.shape)]
            absorbing[axis] &= not (landed > 0).any()
    return absorbing


@dataclasses.dataclass(frozen=True)
class Resolution:
    """How finely a scheme treats all but the states."""

    shock_nodes: int
    """For each shock. 0 gives Brownian noise its simplest rule."""
    time_step: float
    scan_points: int = 24
    reach: float = 1000.0
    """A control without a bound stops at this many times its size, which empties a stock within hours."""


@dataclasses.dataclass(frozen=True)
class ControlSpace:
    """What both schemes derive from the graph about the choice at a node: its limits, its sizes and where to search."""

    inputs: dict[int, ca.SX]
    given: ca.SX
    """The symbols that are the same at every node; see :func:`constants_for`."""
    limits: dict[int, ca.SX]
    search_directions: np.ndarray
    """Shape (directions, 4): the agent, its control, and the control that gives way so
    that a state is unmoved, with that state (or -1 and -1)."""
    interacting: bool
    """Whether one control's best value can depend on another."""
    moves: np.ndarray
    """Shape (controls, states): whether each continuous control moves each state."""
    linear: bool
    """Whether the states' motion is linear in the controls."""

    @classmethod
    def of(cls, model: Model, agents: list[Agent], motion: ca.SX, payoffs: ca.SX, effect: ca.SX) -> "ControlSpace":
        """``effect`` is the yearly change of each state for a unit of each control."""
        graph = model.graph
        extent, span = (ca.SX.sym(name, graph.states.size) for name in ("extent", "span"))
        measured, reach = ca.SX.sym("measured", graph.controls.size), ca.SX.sym("reach")
        lower, upper = ca.SX(graph.exact.control_lower), ca.SX(graph.exact.control_upper)
        chooser = []
        for index, name in enumerate(graph.controls.names):
            player = model.player_of(name)
            chooser.append(next(number for number, agent in enumerate(agents) if player in agent.runs))
            if player in agents[chooser[-1]].closed:
                lower[index] = upper[index] = ca.fmin(ca.fmax(0, lower[index]), upper[index])
        resting = ca.fmin(ca.fmax(0, lower), upper)
        # A slope can be zero or infinite where the control rests, so it gives the size of a linear effect only.
        linear = not depends(effect, graph.u) and not switches_in(motion, graph.u)
        sizes, falls, rises = [], [], []
        for index, slopes in enumerate(ca.horzsplit(ca.densify(ca.substitute(effect, graph.u, resting)))):
            size = 1 / ca.mmax(ca.fabs(slopes) / extent) if linear else measured[index]
            size = ca.fmin(size, upper[index] - lower[index])
            sizes.append(ca.if_else(ca.logic_and(size > 0, size < np.inf), size, 1))
            # What builds a state up must be able to fill its range, however little of it there is now.
            falls.append(reach * sizes[-1] * ca.mmax(ca.vertcat(1, (slopes < 0) * span / extent)))
            rises.append(reach * sizes[-1] * ca.mmax(ca.vertcat(1, (slopes > 0) * span / extent)))
        lowest, highest = ca.fmax(lower, resting - ca.vertcat(*falls)), ca.fmin(upper, resting + ca.vertcat(*rises))
        if graph.discrete:
            lowest, highest = ca.if_else(lower > -np.inf, lower, lowest), ca.if_else(upper < np.inf, upper, highest)
        limits = {slots.LOWER: lowest, slots.UPPER: highest, slots.SIZE: ca.vertcat(*sizes)}
        inputs = {slots.STATE: graph.x, slots.CONTROL: graph.u, slots.EXTENT: extent, slots.MEASURED_SIZE: measured}
        given = ca.vertcat(graph.p, span, reach, graph.year)
        controls = [j for j in range(graph.controls.size) if j not in graph.control_values]
        moves = np.zeros((graph.controls.size, graph.states.size), dtype=bool)
        for j in controls:
            moves[j] = [depends(motion[state], graph.u[j]) for state in range(graph.states.size)]
        search_directions = [(chooser[j], j, -1, -1) for j in controls]
        interacting = False
        for j, k in itertools.combinations(controls, 2):
            shared = np.flatnonzero(moves[j] & moves[k])
            interacting |= bool(len(shared)) or depends(ca.jacobian(payoffs, graph.u[j]), graph.u[k])
            interacting |= all(depends(graph.exact.event_chances, graph.u[each]) for each in (j, k))
            search_directions += [(chooser[j], j, k, state) for state in shared[:1] if chooser[j] == chooser[k]]
        return cls(
            inputs,
            given,
            limits,
            np.array(search_directions, dtype=np.int64).reshape(-1, 4),
            interacting,
            moves,
            linear,
        )


def constants_for(model: Model, routines: Routines, resolution: Resolution) -> np.ndarray:
    """In the order of :attr:`ControlSpace.given`."""
    span = np.ptp(box_of(model), axis=1) / 4
    return routines.constants(np.r_[model.parameter_vector, span, resolution.reach], model.first_year)[0]


def agent_payoffs(agents: list[Agent], payoffs: ca.SX) -> ca.SX:
    return ca.sparsify(ca.DM([agent.weights for agent in agents])) @ payoffs
