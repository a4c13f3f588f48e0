"""The Markov chain approximation of a continuous model."""

import numpy as np
import scipy.sparse

from optfish.engines.agents import Agent
from optfish.engines.grid import chain_kernel
from optfish.engines.grid.axes import Grid
from optfish.engines.grid.hamiltonian import Hamiltonian
from optfish.engines.grid.multigrid import Multigrid
from optfish.engines.grid.problem import discount_factors
from optfish.engines.stepping import at_states
from optfish.model.declaration import Model
from optfish.native.kernels import over_nodes


class ChainScheme:
    bytes_per_node = 300
    searches_locally = False
    passes = 3
    steps_back = 20

    def __init__(self, model: Model, agents: list[Agent], box: np.ndarray) -> None:
        self.model, self.agents, self.box = model, agents, box
        self.discount_rates = -np.log(discount_factors(model, agents))
        self.hamiltonian = model.graph.cached(("hamiltonian", *agents), lambda: Hamiltonian(model, agents))
        self.constants = self.hamiltonian.routines.constants(model.parameter_vector, model.first_year)[0]
        self.scan = not self.hamiltonian.is_concave(model, box)
        self.correlation = np.sign(model.correlation - np.eye(len(box))).astype(np.int64)
        self.exact_at_first_order = not self.correlation.any()

    def on(self, grid: Grid) -> "Chain":
        return Chain(self, grid)

    def for_agents(self, agents: list[Agent]) -> "ChainScheme":
        return ChainScheme(self.model, agents, self.box)


class Chain:
    def __init__(self, scheme: ChainScheme, grid: Grid) -> None:
        self.scheme, self.grid = scheme, grid
        self.solver = Multigrid(grid.shape)
        self._prepared_for: float | None = None
        self._inverse = np.zeros((*grid.table.shape, 3))
        for row, axis in zip(self._inverse, grid.axes, strict=True):
            # At zero a stretched axis has no spacing to divide by.
            spacing = np.gradient(axis, edge_order=2)
            row[: len(axis), 2] = 1 / np.where(spacing > np.gradient(axis) / 2, spacing, np.inf)
            row[: len(axis) - 1, 0] = 1 / np.diff(axis)
            row[1 : len(axis) - 1, 1] = 2 / (axis[2:] - axis[:-2])

    def improve(
        self, values: np.ndarray, controls: np.ndarray, moving: np.ndarray, orders: np.ndarray, thorough: bool
    ) -> np.ndarray:
        scheme, grid, hamiltonian = self.scheme, self.grid, self.scheme.hamiltonian
        residual = np.empty_like(values)
        over_nodes(
            chain_kernel.improve,
            grid.size,
            *(grid.shape, grid.strides, grid.table, self._inverse, hamiltonian.routines.addresses, scheme.constants),
            *(hamiltonian.formulas.lines, moving, hamiltonian.formulas.interacting, scheme.scan, orders),
            *(scheme.correlation, scheme.discount_rates, values, controls, self.solver.rates, residual),
        )
        self._prepared_for = None
        return residual

    def accumulate(self, flow: np.ndarray, agent: int, accuracy: float) -> np.ndarray:
        discount = self.scheme.discount_rates[agent]
        if discount != self._prepared_for:
            self.solver.prepare(discount)
            self._prepared_for = discount
        return self.solver.solve(flow, accuracy)

    def step_back(self, residual: np.ndarray) -> np.ndarray:
        """An implicit step of a twentieth of a year."""
        self.solver.prepare(self.scheme.discount_rates.max() + self.scheme.steps_back)
        self._prepared_for = None
        return np.array([self.solver.solve(row, 0.1) for row in residual])

    def generator(self, controls: np.ndarray) -> tuple[scipy.sparse.csr_array, np.ndarray]:
        """The residual is linear in the values, and no two nodes three steps apart share a neighbour, so a few
        evaluations give the whole matrix, correlated noise included."""
        grid = self.grid
        nobody = np.zeros(1, dtype=bool)
        orders = np.ones(self.grid.size, dtype=np.uint8)
        payoffs = self.improve(np.zeros((1, grid.size)), controls, nobody, orders, False)[0]
        position = np.indices(grid.shape).reshape(len(grid.shape), -1)
        size = np.abs(payoffs).max() or 1.0
        entries, rows, columns = [], [], []
        for colour in np.array(list(np.ndindex((3,) * len(grid.shape))))[:, :, None]:
            probe = size * (position % 3 == colour).all(axis=0)
            response = (payoffs - self.improve(probe[None], controls, nobody, orders, False)[0]) / size
            neighbour = position + (colour - position + 1) % 3 - 1
            hit = np.flatnonzero(np.abs(response) > 1e-14)
            entries.append(response[hit])
            rows.append(hit)
            columns.append(np.ravel_multi_index(neighbour[:, hit], grid.shape, mode="clip"))
        places = np.concatenate(rows), np.concatenate(columns)
        return scipy.sparse.csr_array((np.concatenate(entries), places), shape=(grid.size, grid.size)), payoffs

    def edge_flow(self, values: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """The size of the terms that the box's edges cut out of the HJB equation."""
        model, grid = self.scheme.model, self.grid
        value = values.sum(axis=0).reshape(grid.shape)
        flow, index = np.zeros(grid.shape), np.arange(grid.size).reshape(grid.shape)
        floors = model.evaluate("state_lower")
        for axis, nodes in enumerate(grid.axes):
            for first, inward in ((0, 1), (-1, -1)):
                if inward > 0 and nodes[0] <= floors[axis]:
                    continue
                face = np.take(index, first, axis).ravel()
                x = nodes[first::inward][:3]
                v = [np.take(value, first + inward * k, axis).ravel() for k in range(3)]
                slope = (v[1] - v[0]) / (x[1] - x[0])
                curvature = 2 * ((v[2] - v[1]) / (x[2] - x[1]) - slope) / (x[2] - x[0])
                states = grid.states_at(face)
                drift, diffusion = (
                    part[:, axis] for part in at_states(model, ("dynamics", "diffusion"), states, controls[:, face].T)
                )
                cut = np.abs(slope) * np.maximum(-inward * drift, 0) + np.abs(curvature) * diffusion**2 / 2
                # A policy that only the floor holds back would go further without it.
                held = (inward > 0) & (np.abs(drift) <= 1e-9 * np.abs(x).max())
                flow.reshape(-1)[face] += cut + held * self.scheme.discount_rates.max() * np.abs(v[0]) / 10
        return flow.ravel()
