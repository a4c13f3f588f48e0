"""The Bellman equation of a yearly model, or of a continuous one whose controls are held for a step."""

import casadi as ca
import numpy as np
import scipy.sparse
from scipy.sparse.linalg import bicgstab, splu

from optfish.engines.agents import Agent
from optfish.engines.grid import bellman_kernel, slots, transitions
from optfish.engines.grid.axes import Grid
from optfish.engines.grid.problem import Formulas, agent_payoffs, discount_factors
from optfish.model.declaration import Model
from optfish.native.kernels import over_nodes
from optfish.native.routines import Routines

DIRECT_SOLVE_NODES = 2000


class BellmanScheme:
    searches_locally = True
    passes = 1
    steps_back = 1
    exact_at_first_order = True

    def __init__(
        self, model: Model, agents: list[Agent], length: float = 1.0, *, euler: bool = False, rough: bool = False
    ) -> None:
        self.model, self.agents, self.length, self.euler = model, agents, length, euler
        self.rough = rough
        yearly = discount_factors(model, agents)
        self.factors = 1 + length * np.log(yearly) if euler else yearly**length
        self.shocks, self.chances = transitions.quadrature(model, rough=rough)
        self.formulas, self.routines = model.graph.cached(("bellman", length, euler, *agents), self._compile)
        self.constants = self.routines.constants(model.parameter_vector, model.first_year)[0]
        self.bytes_per_node = 200 + 50 * len(self.chances) * 2**model.graph.states.size

    def _compile(self) -> tuple[Formulas, Routines]:
        graph = self.model.graph
        if graph.discrete:
            step = transitions.yearly_transition(graph)
        else:
            step = transitions.held_transition(graph, self.length, euler=self.euler)
        motion = step.following if graph.discrete else graph.exact.dynamics
        formulas = Formulas.of(self.model, self.agents, motion, step.payoffs, step.effect)
        inputs = {slots.STATE: graph.x, slots.CONTROL: graph.u, slots.EXTENT: formulas.extent, slots.SHOCK: step.shocks}
        outcome = {slots.MOTION: step.following, slots.PAYOFF: agent_payoffs(self.agents, step.payoffs)}
        return formulas, Routines(inputs, ca.vertcat(graph.p, graph.year), [formulas.limits, outcome])

    def on(self, grid: Grid) -> "Bellman":
        return Bellman(self, grid)

    def for_agents(self, agents: list[Agent]) -> "BellmanScheme":
        return BellmanScheme(self.model, agents, self.length, euler=self.euler, rough=self.rough)


class Bellman:
    """The residual interpolates by cubics at second order. The linear operator always uses multilinear weights."""

    def __init__(self, scheme: BellmanScheme, grid: Grid) -> None:
        self.scheme, self.grid = scheme, grid
        shape = grid.size, len(scheme.chances), 2 ** len(grid.shape)
        self.targets, self.probabilities = np.zeros(shape, dtype=np.int32), np.zeros(shape)
        self.outside = np.zeros((grid.size, len(grid.shape), 2))

    def improve(
        self, values: np.ndarray, controls: np.ndarray, moving: np.ndarray, orders: np.ndarray, thorough: bool
    ) -> np.ndarray:
        scheme, grid, residual = self.scheme, self.grid, np.empty_like(values)
        penalty = 1e4 * np.abs(values).max()
        over_nodes(
            bellman_kernel.improve,
            grid.size,
            *(grid.shape, grid.table, scheme.routines.addresses, scheme.constants, scheme.formulas.lines, moving),
            *(thorough, orders, scheme.shocks, scheme.chances, scheme.factors, penalty, values, controls),
            *(self.targets, self.probabilities, self.outside, residual),
            least=100,
        )
        return residual

    def _matrix(self, agent: int) -> scipy.sparse.csr_array:
        """The identity less the discounted transition probabilities under the last controls."""
        size = self.grid.size
        entries = self.probabilities.ravel(), self.targets.ravel(), self.targets[0].size * np.arange(size + 1)
        return scipy.sparse.eye_array(size, format="csr") - self.scheme.factors[agent] * scipy.sparse.csr_array(
            entries, shape=(size, size)
        )

    def accumulate(self, flow: np.ndarray, agent: int, accuracy: float) -> np.ndarray:
        matrix = self._matrix(agent)
        if self.grid.size <= DIRECT_SOLVE_NODES:
            return splu(matrix.tocsc()).solve(flow)
        size, jacobi = np.abs(flow).max() or 1.0, scipy.sparse.diags_array(1 / matrix.diagonal())
        # The error can be the residual over one minus the discount factor.
        return (
            size
            * bicgstab(matrix, flow / size, rtol=accuracy * (1 - self.scheme.factors[agent]), maxiter=1000, M=jacobi)[0]
        )

    def step_back(self, residual: np.ndarray) -> np.ndarray:
        return residual

    def generator(self, controls: np.ndarray) -> tuple[scipy.sparse.csr_array, np.ndarray]:
        size = self.grid.size
        payoffs = self.improve(
            np.zeros((1, size)), controls, np.zeros(1, dtype=bool), np.ones(size, dtype=np.uint8), False
        )[0]
        return self._matrix(0), payoffs

    def edge_flow(self, values: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """The distance by which next year's state leaves the box, times the value's slope at that edge."""
        grid, floors = self.grid, self.scheme.model.evaluate("state_lower")
        value, flow = values.sum(axis=0).reshape(grid.shape), np.zeros(grid.shape)
        for axis, nodes in enumerate(grid.axes):
            for end, pair in enumerate(([0, 1], [-2, -1])):
                if end or nodes[0] > floors[axis]:
                    slope = np.abs(np.diff(np.take(value, pair, axis), axis=axis)) / np.diff(nodes[pair])
                    flow += slope * self.outside[:, axis, end].reshape(grid.shape)
        return flow.ravel()
