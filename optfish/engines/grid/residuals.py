"""How far a value function misses its equation at any state, and not only at the grid's nodes.

The *residual* of a choice ``u`` is what it earns now, plus the expected change in the discounted value:

    r(x, u) = E[ payoff + beta V(next) ] - V(x)                              in discrete time,
    r(x, u) = payoff + drift . V' + trace(covariance V'') / 2 - rho V(x)     in continuous time,

where each event also adds its rate times the jump in ``V``.

By Dynkin's formula, its expected discounted sum along a policy's runs is the policy's true value less the stated one.
"""

import dataclasses
import itertools
from typing import Protocol

import numpy as np

from optfish.engines.grid import bellman_kernel
from optfish.engines.grid.axes import Grid, state_bounds
from optfish.engines.grid.bellman import BellmanScheme
from optfish.engines.grid.chain import ChainScheme
from optfish.engines.grid.jumps import rates_and_landings
from optfish.engines.grid.quadrature import Quadrature
from optfish.engines.stepping import at_states
from optfish.native.interpolation import interpolate

# Derivatives are differences over this share of a cell.
DIFFERENCE = 0.1
# In continuous time another choice is held for a year, or until it has moved a state by this share of its size.
LONGEST_DEVIATION = 0.1


@dataclasses.dataclass(frozen=True)
class ValueFunction:
    grid: Grid
    values: np.ndarray
    """Shape (agents, nodes)."""


class EquationResidual(Protocol):
    """At some ``states`` (points, states), where the policy chooses ``controls`` (points, controls)."""

    def current(self, agent: int) -> np.ndarray:
        """At each state, under the policy's controls."""

    def gains(self, agent: int, rows: np.ndarray, controls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What other controls add to it at the states that ``rows`` picks, and by how much they overdraw a stock."""


class BellmanResidual:
    """Of a Bellman equation, with a quadrature other than the solver's. With none it takes the solver's own."""

    def __init__(
        self,
        scheme: BellmanScheme,
        quadrature: Quadrature | None,
        function: ValueFunction,
        states: np.ndarray,
        controls: np.ndarray,
    ) -> None:
        grid, values = function.grid, function.values
        expectation = None if quadrature else scheme.tables_on(grid)[1]
        after = expectation.by_cubics(values) if expectation else values
        self._equation = scheme.equation(grid, after, quadrature)
        self._states, self._extents = states, np.abs(states) + grid.cells_at(states)
        self._values = interpolate(values, grid.lattice, states)
        self._action_values = [
            self._action_value(agent, np.arange(len(states)), controls)[0] for agent in range(len(values))
        ]

    def _action_value(self, agent: int, rows: np.ndarray, controls: np.ndarray) -> np.ndarray:
        found = np.empty((2, len(rows)))
        bellman_kernel.action_values_at(
            self._equation, agent, 2, self._states[rows], self._extents[rows], controls, found
        )
        return found

    def current(self, agent: int) -> np.ndarray:
        return self._action_values[agent] - self._values[agent]

    def gains(self, agent: int, rows: np.ndarray, controls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        action_value, shortfall = self._action_value(agent, rows, controls)
        return action_value - self._action_values[agent][rows], shortfall


class HJBResidual:
    """Of the Hamilton-Jacobi-Bellman equation, with the slopes of the interpolated value and CasADi's arithmetic."""

    def __init__(self, scheme: ChainScheme, function: ValueFunction, states: np.ndarray, controls: np.ndarray) -> None:
        grid, values = function.grid, function.values
        self._scheme, self._states, self._correlation = scheme, states, scheme.model.correlation
        cells, (low, high) = grid.cells_at(states), grid.box.T
        longest = LONGEST_DEVIATION * (np.abs(states) + cells)
        self._room = np.minimum(longest, states - low), np.minimum(longest, high - states)
        self._on_floor = states <= state_bounds(scheme.model)[:, 0]
        self._on_ceiling = states >= high
        self._values = interpolate(values, grid.lattice, states)
        self._differentiate(grid, values, DIFFERENCE * cells)
        self._rises = [
            np.stack(
                [interpolate(values, grid.lattice, states + way * cells * unit) for unit in np.eye(len(low))], axis=-1
            )
            for way in (-1, 1)
        ]
        for rise in self._rises:
            rise[:] = (rise - self._values[..., None]) / cells
        if scheme.model.events:
            landed = [
                interpolate(values, grid.lattice, at) for at in rates_and_landings(scheme.model, states, controls)[1]
            ]
            self._jump_gains = np.stack(landed, axis=1) - self._values[:, None]
        everywhere = np.arange(len(states))
        self._under_policy, self._drift = self._hamiltonians(everywhere, controls)

    def _differentiate(self, grid: Grid, values: np.ndarray, steps: np.ndarray) -> None:
        inward, size = (
            np.clip(self._states, grid.box[:, 0] + steps, grid.box[:, 1] - steps) - self._states,
            len(grid.shape),
        )
        unit = np.eye(size)

        def value(axes: np.ndarray, direction: np.ndarray) -> np.ndarray:
            """A state on an edge moves inwards along these axes only."""
            return interpolate(values, grid.lattice, self._states + axes * inward + direction * steps)

        self._gradients, self._hessians = (np.zeros((*self._values.shape, *[size] * order)) for order in (1, 2))
        for axis in grid.continuous:
            above, middle, below = (value(unit[axis], way * unit[axis]) for way in (1, 0, -1))
            self._hessians[..., axis, axis] = second_derivative = (above - 2 * middle + below) / steps[:, axis] ** 2
            self._gradients[..., axis] = (above - below) / (2 * steps[:, axis]) - second_derivative * inward[:, axis]
        for i, j in itertools.combinations(range(size), 2):
            if self._correlation[i, j]:
                ways = itertools.product((1, -1), repeat=2)
                corners = sum(a * b * value(unit[i] + unit[j], a * unit[i] + b * unit[j]) for a, b in ways)
                self._hessians[..., i, j] = self._hessians[..., j, i] = corners / (4 * steps[:, i] * steps[:, j])

    def _hamiltonians(self, rows: np.ndarray, controls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A row for each agent, and the drift."""
        drift, noise, payoffs = at_states(
            self._scheme.model, ("dynamics", "diffusion", "payoffs"), self._states[rows], controls
        )
        held = np.where(drift < 0, self._on_floor[rows], self._on_ceiling[rows])
        noise = np.where(self._on_floor[rows], 0, noise)
        hamiltonians = np.array([agent.weights for agent in self._scheme.agents]) @ payoffs.T
        hamiltonians += np.einsum("ari,ri->ar", self._gradients[:, rows], np.where(held, 0, drift))
        if self._scheme.model.events:
            rates = rates_and_landings(self._scheme.model, self._states[rows], controls)[0]
            hamiltonians += np.einsum("er,aer->ar", rates, self._jump_gains[:, :, rows])
        covariance = noise[:, :, None] * noise[:, None, :] * self._correlation
        return hamiltonians + np.einsum("arij,rij->ar", self._hessians[:, rows], covariance) / 2, drift

    def current(self, agent: int) -> np.ndarray:
        return self._under_policy[agent] - self._scheme.discount_rates[agent] * self._values[agent]

    def gains(self, agent: int, rows: np.ndarray, controls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        hamiltonians, drift = self._hamiltonians(rows, controls)
        faster = drift - self._drift[rows]
        room = np.where(faster < 0, self._room[0][rows], self._room[1][rows])
        held_for = np.where(np.abs(faster) > room, room / np.abs(faster), 1).min(axis=1)
        # At a kink the slope promises more than a move of one cell gives.
        over_a_cell = np.abs(faster) * np.where(faster < 0, *(rise[agent, rows] for rise in self._rises))
        excess = np.maximum(faster * self._gradients[agent, rows] - over_a_cell, 0).sum(axis=1)
        return held_for * (hamiltonians[agent] - self._under_policy[agent, rows] - excess), np.zeros(len(rows))
