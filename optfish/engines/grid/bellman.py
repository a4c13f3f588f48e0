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
from optfish.engines.grid.axes import Grid
from optfish.engines.grid.control_sizes import measured_sizes
from optfish.engines.grid.late_noise import LateNoise, Separation, separate
from optfish.engines.grid.problem import ControlSpace, Resolution, agent_payoffs, constants_for, discount_factors
from optfish.engines.grid.quadrature import Quadrature, marginals, quadrature
from optfish.engines.grid.switches import switches_in
from optfish.engines.grid.work import spend
from optfish.errors import InputError
from optfish.model.declaration import Model
from optfish.model.graph import depends
from optfish.native.kernels import over_nodes
from optfish.native.routines import Routines

# With one state, and with more.
DIRECT_SOLVE_NODES = 2000, 300
ENTRIES_AT_ONCE = 2_000_000
# The work of any call, of a choice for each shock node and corner, and of a node in a direct and an iterative solve.
CALL_WORK, CHOICE_WORK, FACTORISING_WORK, SOLVING_WORK = 1500, 0.3, 60, 7
Tables = tuple[np.ndarray, list[scipy.sparse.csr_array]]
"""The controls' sizes at the nodes, and the matrices of late noise."""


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
        self.control_space, self.routines, crossed_by, separation = graph.cached(key, self._compile)
        self.quadrature = quadrature(model, self.resolution.shock_nodes, crossed_by, rough=self.value_jumps)
        self.constants = constants_for(model, self.routines, self.resolution)
        self.neutral_shocks = np.zeros(graph.states.size)
        if graph.discrete:
            self.neutral_shocks = model.evaluate("shocks_without_noise")[transitions.yearly_shocks(graph)]
        self.late_noise = LateNoise.of(model, separation, self.quadrature, self.neutral_shocks)
        self.at_each_choice = Quadrature(self.neutral_shocks[None], np.ones(1)) if self.late_noise else self.quadrature
        self.node_cost = max(self.at_each_choice.size, 8)
        self.bytes_per_node = 400 + 50 * self.at_each_choice.size * 2**graph.states.size
        if self.late_noise:
            self.bytes_per_node += 30 * self.late_noise.size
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

    def on(self, grid: Grid) -> "Bellman":
        return Bellman(self, grid)

    def with_finer_shocks(self) -> "BellmanScheme | None":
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
        return dataclasses.replace(self, resolution=resolution)

    def with_agents(self, agents: list[Agent]) -> "BellmanScheme":
        return dataclasses.replace(self, agents=agents)

    def tables_on(self, grid: Grid) -> Tables:
        if grid not in self._tables:
            noise = self.late_noise.matrices(grid) if self.late_noise else []
            self._tables[grid] = measured_sizes(self.model, self.control_space, grid), noise
        return self._tables[grid]

    def step_on(self, grid: Grid) -> bellman_kernel.Step:
        """What the kernels need to take one step."""
        floors = self.model.evaluate("state_lower")
        return (
            grid.table,
            self.routines.addresses,
            self.constants,
            self.neutral_shocks,
            floors,
            self.control_space.moves,
        )


class Bellman:
    """The residual interpolates by cubics at second order. The linear operator always uses multilinear weights."""

    searches_locally = True

    def __init__(self, scheme: BellmanScheme, grid: Grid) -> None:
        self.scheme, self.grid, self._step = scheme, grid, scheme.step_on(grid)
        self._sizes, self._noise = scheme.tables_on(grid)
        self._controls = np.empty(0)
        self._factorised: dict[float, Callable[[np.ndarray], np.ndarray]] = {}

    def _after_noise(self, column: np.ndarray) -> np.ndarray:
        return functools.reduce(lambda moved, matrix: matrix @ moved, self._noise, column)

    def improve(
        self, values: np.ndarray, controls: np.ndarray, moving: np.ndarray, orders: np.ndarray, thorough: bool
    ) -> np.ndarray:
        scheme, grid, residual = self.scheme, self.grid, np.empty_like(values)
        continuation, trials = values, np.zeros(grid.size, dtype=np.int32)
        if scheme.late_noise and orders.max() == 2:
            continuation = scheme.late_noise.expected(values, grid)
        elif scheme.late_noise:
            continuation = np.array([self._after_noise(row) for row in values])
        over_nodes(
            bellman_kernel.improve,
            grid.size,
            *(grid.shape, self._step, scheme.at_each_choice.packed, scheme.control_space.search_directions, moving),
            *(thorough * scheme.resolution.scan_points, orders, scheme.step_factors, 1e4 * np.abs(values).max()),
            *(continuation, controls, self._sizes, residual, trials),
            least=100,
        )
        choices = int(trials.sum()) + values.size
        spend(CALL_WORK + choices * (scheme.at_each_choice.size + 1) * 2 ** len(grid.shape) * CHOICE_WORK)
        if scheme.late_noise:
            spend(scheme.late_noise.size * (50 + values.size / 20))
        if not np.array_equal(controls, self._controls):
            self._controls, self._factorised = controls.copy(), {}
            vars(self).pop("_transitions", None)
        return residual + (continuation - values)

    @functools.cached_property
    def _transitions(self) -> scipy.sparse.csr_array:
        """The probability of moving from each node to each other, under the last controls."""
        grid, rule, blocks = self.grid, self.scheme.at_each_choice.packed, []
        widest = min(len(rule[1]) * 2 ** len(grid.shape), grid.size)
        for nodes in np.array_split(np.arange(grid.size), -(-grid.size * widest // ENTRIES_AT_ONCE)):
            targets, probabilities = np.empty(len(nodes) * widest, dtype=np.int32), np.empty(len(nodes) * widest)
            rows = grid.states_at(nodes), grid.extents_at(nodes), np.ascontiguousarray(self._controls[:, nodes].T)
            starts = bellman_kernel.transitions(
                np.array(grid.shape), grid.size, self._step, rule, *rows, targets, probabilities
            )
            entries = probabilities[: starts[-1]].copy(), targets[: starts[-1]].copy(), starts.astype(np.int32)
            blocks.append(scipy.sparse.csr_array(entries, shape=(len(nodes), grid.size)))
        return blocks[0] if len(blocks) == 1 else scipy.sparse.vstack(blocks, format="csr")

    def _matrix(self, agent: int) -> scipy.sparse.csr_array:
        moves = functools.reduce(operator.matmul, self._noise, self._transitions)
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
        if self.grid.size <= DIRECT_SOLVE_NODES[len(self.grid.shape) > 1]:
            return self._solve_directly(flow, agent)
        spend(4 * CALL_WORK + SOLVING_WORK * self.grid.size)
        size, factor, moves = np.abs(flow).max() or 1.0, self.scheme.step_factors[agent], self._transitions
        matrix = LinearOperator(moves.shape, lambda v: v - factor * (moves @ self._after_noise(v)), dtype=float)
        jacobi = None if self._noise else scipy.sparse.diags_array(1 / (1 - factor * moves.diagonal()))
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
