"""The Bellman equation of a yearly model, or of a continuous one whose controls are held for a step:

    V(x) = max over u of E[ payoff(x, u, w) + beta V(next(x, u, w)) ].

``w`` is the step's shocks and ``beta`` its discount factor. An Euler step of ``h`` years has ``beta = 1 - rho h``, for
the discount rate ``rho``: the semi-Lagrangian scheme of Aanestad, Sandal and Eide (2009).

The expectation is a weighted sum over a few values of the shocks (see ``quadrature``). ``V(next)`` is interpolated
between the nodes, and a state beyond the box gets the value on its edge. At first order the interpolation is
multilinear. Its weights then act as probabilities, and the equation is that of a Markov chain:

    v = max over u of [ payoff(u) + beta P(u) v ],    with P of shape (nodes, nodes).

At second order the residual interpolates by cubics, and ``P`` only turns it into a correction (see ``iteration``).
"""

import contextlib
import dataclasses
import functools
import operator
import weakref
from collections.abc import Callable

import casadi as ca
import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from optfish.engines.agents import Agent
from optfish.engines.grid import bellman_kernel, slots, transitions
from optfish.engines.grid.axes import Grid, box_of
from optfish.engines.grid.climbing import MOST_SWEEPS
from optfish.engines.grid.control_sizes import measured_sizes
from optfish.engines.grid.iteration import SCANNED_NODES
from optfish.engines.grid.late_noise import Expectation, LateNoise, Separation, separate
from optfish.engines.grid.problem import ControlSpace, Resolution, agent_payoffs, constants_for, discount_factors
from optfish.engines.grid.quadrature import Quadrature, marginals, quadrature
from optfish.engines.grid.switches import switches_in
from optfish.engines.grid.work import spend
from optfish.engines.stepping import at_states
from optfish.errors import InputError
from optfish.model.declaration import Model
from optfish.model.graph import depends
from optfish.native.routines import Routines
from optfish.native.threads import over_nodes

# With one state, and with more.
DIRECT_SOLVE_NODES = 2000, 300
ENTRIES_AT_ONCE = 2_000_000
# The work of any call, of a choice for each shock node and corner, and of a node in a direct and an iterative solve.
CALL_WORK, CHOICE_WORK, FACTORISING_WORK, SOLVING_WORK = 1500, 0.3, 60, 7
# A larger matrix of transitions is not stored: each product with it takes the steps again.
STORED_ENTRIES, STORED_ENTRIES_A_NODE = 20_000_000, 32
# Rivals' replies at a node can go round in a circle. If they only creep, the next iteration carries on.
RIVALS_SWEEPS = 12
# The cosine between two controls' effects on the states from which they count as substitutes.
ALIKE = 0.5
Tables = tuple[np.ndarray, Expectation | None]
"""The controls' sizes at the nodes, and the mean over late noise."""


@dataclasses.dataclass(eq=False)
class BellmanScheme:
    model: Model
    agents: list[Agent]
    resolution: Resolution
    euler: bool = False
    """Whether a continuous model takes Euler steps of ``resolution.time_step``, rather than whole years."""
    value_jumps: bool = False
    """Whether the value itself jumps, as under a penalty for risk, so that Gaussian quadrature is a poor choice."""

    passes = 1
    steps_back = 1
    exact_at_first_order = True

    def __post_init__(self) -> None:
        model, graph = self.model, self.model.graph
        self.length = self.resolution.time_step if self.euler else 1.0
        yearly = discount_factors(model, self.agents)
        self.step_factors = 1 + self.length * np.log(yearly) if self.euler else yearly**self.length
        key = ("bellman", self.length, self.euler, *self.agents)
        self.control_space, self.routines, self._crossed_by, separation = graph.cached(key, self._compile)
        self.constants = constants_for(model, self.routines, self.resolution)
        self.neutral_shocks = np.zeros(graph.states.size)
        if graph.discrete:
            self.neutral_shocks = model.evaluate("shocks_without_noise")[transitions.yearly_shocks(graph)]
        self.late_noise = LateNoise.of(model, separation, self.quadrature, self.neutral_shocks)
        self.without_noise = Quadrature(self.neutral_shocks[None], np.ones(1))
        self.at_each_choice = self.without_noise if self.late_noise else self.quadrature()
        self.node_cost = max(self.at_each_choice.size, 8)
        self.entries_per_node = self.at_each_choice.size * 2**graph.states.size
        self.bytes_per_node = 400 + 30 * min(self.entries_per_node, STORED_ENTRIES_A_NODE)
        self._floors = model.evaluate("state_lower")
        self._tables: weakref.WeakKeyDictionary[Grid, Tables] = weakref.WeakKeyDictionary()

    def _compile(self) -> tuple[ControlSpace, Routines, np.ndarray, Separation | None]:
        graph = self.model.graph
        if graph.discrete:
            step = transitions.yearly_transition(graph)
            switches = switches_in(ca.vertcat(step.following, step.payoffs), step.shocks)[: slots.MAX_SWITCHES]
        else:
            step, switches = transitions.held_transition(graph, self.length, euler=self.euler), []
        crossed_by = np.array([[depends(switch, shock) for shock in step.shocks.nonzeros()] for switch in switches])
        motion = step.following if graph.discrete else graph.exact.dynamics
        control_space = ControlSpace.of(self.model, self.agents, motion, step.payoffs, step.effect)
        outcome = {slots.MOTION: step.following, slots.PAYOFF: agent_payoffs(self.agents, step.payoffs)}
        outputs = [control_space.limits, outcome, {slots.SWITCH: ca.vertcat(ca.SX(0, 1), *switches)}]
        routines = Routines(control_space.inputs | {slots.SHOCK: step.shocks}, control_space.given, outputs)
        return control_space, routines, crossed_by, separate(graph, step) if graph.discrete else None

    def quadrature(self, only: np.ndarray | None = None) -> Quadrature:
        """Of all the shocks together, unless ``only`` picks some. Too many nodes are an ``InputError``."""
        return quadrature(self.model, self.resolution.shock_nodes, self._crossed_by, rough=self.value_jumps, only=only)

    @functools.cached_property
    def has_substitutes(self) -> bool:
        """Whether two controls do much the same at the start. This only decides how the search spends its time."""
        model, count = self.model, self.model.graph.controls.size
        states = np.tile(model.initial_state, (count + 1, 1))
        lower, upper = at_states(model, ("control_lower", "control_upper"), states, np.zeros((count + 1, count)))
        controls = np.clip(np.clip(0, lower, upper) + 1e-6 * np.eye(count + 1, count), lower, upper)
        (motion,) = at_states(model, ("dynamics",), states, controls)
        with np.errstate(all="ignore"):
            effects = (motion[:-1] - motion[-1]) / np.ptp(box_of(model), axis=1)
            effects /= np.linalg.norm(effects, axis=1, keepdims=True)
        return not (np.abs(effects @ effects.T - np.eye(count)) < ALIKE).all()

    def on(self, grid: Grid) -> "Bellman":
        return Bellman(self, grid)

    def with_finer_shocks(self) -> "BellmanScheme | None":
        return self._finer

    @functools.cached_property
    def _finer(self) -> "BellmanScheme | None":
        count = self.resolution.shock_nodes
        if all(marginal.values for marginal in marginals(self.model)):
            return None
        for finer in (max(2 * count + 1, 3), count + 1):
            with contextlib.suppress(InputError):
                return self.with_resolution(dataclasses.replace(self.resolution, shock_nodes=finer))
        return None

    def with_half_the_step(self) -> "BellmanScheme | None":
        if not self.euler:
            return None
        return self.with_resolution(dataclasses.replace(self.resolution, time_step=self.resolution.time_step / 2))

    def with_resolution(self, resolution: Resolution) -> "BellmanScheme":
        return self if resolution == self.resolution else dataclasses.replace(self, resolution=resolution)

    def with_agents(self, agents: list[Agent]) -> "BellmanScheme":
        return dataclasses.replace(self, agents=agents)

    def tables_on(self, grid: Grid) -> Tables:
        if grid not in self._tables:
            noise = self.late_noise.on(grid) if self.late_noise else None
            self._tables[grid] = measured_sizes(self.model, self.control_space, grid), noise
        return self._tables[grid]

    def equation(self, grid: Grid, values: np.ndarray, rule: Quadrature | None = None) -> bellman_kernel.Equation:
        """For one call of a kernel. Without a ``rule``, the ``values`` must already be a mean over any late noise."""
        moves, rule = self.control_space.moves, rule or self.at_each_choice
        noisy = rule.size > 1 or not np.array_equal(rule.shocks[0], self.neutral_shocks)
        step = bellman_kernel.Step(
            grid.lattice.for_one_thread(),
            self.routines.addresses,
            self.constants,
            self.neutral_shocks,
            self._floors,
            moves,
        )
        return bellman_kernel.Equation(step, *rule.packed(), noisy, self.step_factors, values)


class Bellman:
    """The residual interpolates by cubics at second order. The linear operator always uses multilinear weights."""

    searches_locally = True

    def __init__(self, scheme: BellmanScheme, grid: Grid) -> None:
        self.scheme, self.grid = scheme, grid
        self._sizes, self._noise = scheme.tables_on(grid)
        self._controls = np.empty(0)
        self._factorised: dict[float, Callable[[np.ndarray], np.ndarray]] = {}

    def improve(
        self, values: np.ndarray, controls: np.ndarray, moving: np.ndarray, orders: np.ndarray, thorough: bool
    ) -> np.ndarray:
        scheme, continuation = self.scheme, values
        if self._noise:
            continuation = self._noise.by_cubics(values) if orders.max() == 2 else self._noise.by_lines(values)
        action_values, choices = self._search(continuation, controls, moving, orders, thorough)
        spend(CALL_WORK + choices * (scheme.at_each_choice.size + 1) * 2 ** len(self.grid.shape) * CHOICE_WORK)
        if scheme.late_noise:
            spend(scheme.late_noise.size * (50 + values.size / 20))
        if not np.array_equal(controls, self._controls):
            self._controls, self._factorised = controls.copy(), {}
            for stale in ("_transitions", "_payoffs"):
                vars(self).pop(stale, None)
        return np.subtract(action_values, values, out=action_values)

    def _search(
        self, continuation: np.ndarray, controls: np.ndarray, moving: np.ndarray, orders: np.ndarray, thorough: bool
    ) -> tuple[np.ndarray, int]:
        """The action values of the best controls, and how many choices were valued."""
        scheme, action_values, choices = self.scheme, np.empty_like(continuation), [continuation.size]
        directions, sweeps = self._plan(moving, thorough)
        search = directions, sweeps, thorough * scheme.resolution.scan_points, orders, 1e4 * np.abs(continuation).max()
        # Smooth noise blurs peaks and makes no new ones, and the coarser grids have scanned with it.
        certain = self.grid.size > SCANNED_NODES and not scheme.at_each_choice.split
        scanned_with = (
            scheme.without_noise if certain and scheme.resolution.scan_points == Resolution.scan_points else None
        )

        def improve(first: int, stop: int) -> None:
            exact, scanned = (scheme.equation(self.grid, continuation, rule) for rule in (None, scanned_with))
            choices.append(
                bellman_kernel.improve(first, stop, exact, scanned, *search, controls, self._sizes, action_values)
            )

        over_nodes(improve, self.grid.size, least=max(2000 // scheme.at_each_choice.size, 100))
        return action_values, sum(choices)

    def _plan(self, moving: np.ndarray, thorough: bool) -> tuple[np.ndarray, int]:
        """The directions to search along, and how many times over at most."""
        directions = self.scheme.control_space.search_directions
        directions = directions[moving[directions[:, 0]]]
        if len(directions) <= 1 or moving.sum() > 1:
            return directions, 1 if len(directions) <= 1 else RIVALS_SWEEPS
        if thorough or self.scheme.has_substitutes:
            return directions, MOST_SWEEPS
        # Controls that barely interact can settle with each other from one iteration to the next.
        return directions[directions[:, 2] < 0], 1

    def _held(self, column: np.ndarray) -> np.ndarray:
        """The first agent's action values at first order, under the last controls."""
        nobody, orders = np.zeros(len(self.scheme.agents), dtype=bool), np.ones(self.grid.size, dtype=np.uint8)
        return self._search(column[None], self._controls, nobody, orders, False)[0][0]

    @functools.cached_property
    def _payoffs(self) -> np.ndarray:
        return self._held(np.zeros(self.grid.size))

    @property
    def _is_stored(self) -> bool:
        entries = min(self.scheme.entries_per_node, self.grid.size)
        return entries <= STORED_ENTRIES_A_NODE or entries * self.grid.size <= STORED_ENTRIES

    def _expected(self, column: np.ndarray) -> np.ndarray:
        """``P`` times a column."""
        column = self._noise.by_lines(column) if self._noise else column
        if self._is_stored:
            return self._transitions @ column
        # So large that subtracting the payoffs loses nothing to rounding.
        scale = 1e6 * (np.abs(self._payoffs).max() or 1.0) / (np.abs(column).max() or 1.0)
        return (self._held(scale * column) - self._payoffs) / (scale * self.scheme.step_factors[0])

    @functools.cached_property
    def _transitions(self) -> scipy.sparse.csr_array:
        """The probability of moving from each node to each other, under the last controls."""
        grid, equation, blocks = self.grid, self.scheme.equation(self.grid, np.zeros((0, 0))), []
        widest = min(len(equation.chances) * 2 ** len(grid.shape), grid.size)
        for nodes in np.array_split(np.arange(grid.size), -(-grid.size * widest // ENTRIES_AT_ONCE)):
            targets, probabilities = np.empty(len(nodes) * widest, dtype=np.int32), np.empty(len(nodes) * widest)
            starts, places = np.zeros(len(nodes) + 1, dtype=np.int32), np.full(grid.size, -1)
            bellman_kernel.transitions(
                nodes[0], nodes[-1] + 1, equation, self._controls, places, starts, targets, probabilities
            )
            entries = probabilities[: starts[-1]].copy(), targets[: starts[-1]].copy(), starts
            blocks.append(scipy.sparse.csr_array(entries, shape=(len(nodes), grid.size)))
        return blocks[0] if len(blocks) == 1 else scipy.sparse.vstack(blocks, format="csr")

    def _matrix(self, agent: int) -> scipy.sparse.csr_array:
        moves = functools.reduce(operator.matmul, self._noise.matrices if self._noise else [], self._transitions)
        return scipy.sparse.eye_array(self.grid.size, format="csr") - self.scheme.step_factors[agent] * moves

    def _solve_directly(self, flow: np.ndarray, agent: int) -> np.ndarray:
        """Agents who discount alike share the factors, which last until the controls change."""
        factor = self.scheme.step_factors[agent]
        if factor not in self._factorised:
            spend(4 * CALL_WORK + FACTORISING_WORK * self.grid.size)
            self._factorised[factor] = splu(self._matrix(agent).tocsc()).solve
        spend(CALL_WORK)
        return self._factorised[factor](flow)

    def accumulate(self, flow: np.ndarray, agent: int, accuracy: float) -> np.ndarray:
        # Late noise fills the matrix in, and makes the iteration quick. A game gains by exact solves.
        sparse = not self._noise or len(self.scheme.agents) > 1
        if sparse and self.grid.size <= DIRECT_SOLVE_NODES[len(self.grid.shape) > 1]:
            return self._solve_directly(flow, agent)
        spend(4 * CALL_WORK + SOLVING_WORK * self.grid.size)
        size, factor, jacobi = np.abs(flow).max() or 1.0, self.scheme.step_factors[agent], None
        matrix = LinearOperator((len(flow), len(flow)), lambda v: v - factor * self._expected(v), dtype=float)
        if self._is_stored and not self._noise:
            jacobi = scipy.sparse.diags_array(1 / (1 - factor * self._transitions.diagonal()))
        # The error can be the residual over one minus the discount factor.
        found, failed = bicgstab(matrix, flow / size, rtol=accuracy * (1 - factor), maxiter=1000, M=jacobi)
        # Long chains of sure moves, as in a cycle of pulses, can break the method down. They factorise easily.
        return self._solve_directly(flow, agent) if failed else size * found

    def step_back(self, residual: np.ndarray) -> np.ndarray:
        return residual

    def linear_system(self, controls: np.ndarray) -> tuple[scipy.sparse.csr_array, np.ndarray]:
        size = self.grid.size
        payoffs = self.improve(
            np.zeros((1, size)), controls, np.zeros(1, dtype=bool), np.ones(size, dtype=np.uint8), False
        )[0]
        return self._matrix(0), payoffs
