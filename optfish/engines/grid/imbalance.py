"""How far a value function misses its equation at any state, and not only at the grid's nodes.

The *imbalance* is what a choice earns now, plus the expected change in the discounted value. By Dynkin's formula its
expected discounted sum along a policy's runs is the policy's true value less the stated one.
"""

import itertools
from typing import Protocol

import numpy as np

from optfish.engines.grid import bellman_kernel
from optfish.engines.grid.axes import Grid, state_bounds
from optfish.engines.grid.bellman import BellmanScheme
from optfish.engines.grid.chain import ChainScheme
from optfish.engines.grid.quadrature import Quadrature
from optfish.engines.stepping import at_states
from optfish.native.interpolation import interpolate

# Derivatives are differences over this share of a cell.
DIFFERENCE = 0.1
# In continuous time another choice is held for a year, or until it has moved a state by this share of its size.
LONGEST_DEVIATION = 0.1


class Imbalance(Protocol):
    def current(self, agent: int) -> np.ndarray:
        """At each state, under the policy's controls."""

    def gains(self, agent: int, rows: np.ndarray, controls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What other controls add to it at the states that ``rows`` picks, and by how much they overdraw a stock."""


class StepImbalance:
    """Of a Bellman equation, with a quadrature other than the solver's."""

    def __init__(
        self,
        scheme: BellmanScheme,
        quadrature: Quadrature,
        grid: Grid,
        values: np.ndarray,
        states: np.ndarray,
        controls: np.ndarray,
    ) -> None:
        self._known = grid.shape, scheme.step_on(grid), quadrature.packed, scheme.factors, values
        self._states, self._extents = states, np.abs(states) + grid.cells_at(states)
        self._values = interpolate(values, grid.axes, states)
        self._worths = [self._worth(agent, np.arange(len(states)), controls)[0] for agent in range(len(values))]

    def _worth(self, agent: int, rows: np.ndarray, controls: np.ndarray) -> np.ndarray:
        return bellman_kernel.worth_at(*self._known, agent, self._states[rows], self._extents[rows], controls)

    def current(self, agent: int) -> np.ndarray:
        return self._worths[agent] - self._values[agent]

    def gains(self, agent: int, rows: np.ndarray, controls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        worth, shortfall = self._worth(agent, rows, controls)
        return worth - self._worths[agent][rows], shortfall


class FlowImbalance:
    """Of the Hamilton-Jacobi-Bellman equation, with the slopes of the interpolated value and CasADi's arithmetic."""

    def __init__(
        self, scheme: ChainScheme, grid: Grid, values: np.ndarray, states: np.ndarray, controls: np.ndarray
    ) -> None:
        self._scheme, self._states, self._correlation = scheme, states, scheme.model.correlation
        cells, (low, high) = grid.cells_at(states), grid.box.T
        longest = LONGEST_DEVIATION * (np.abs(states) + cells)
        self._room = np.minimum(longest, states - low), np.minimum(longest, high - states)
        self._on_floor = states <= state_bounds(scheme.model)[:, 0]
        self._on_ceiling = states >= high
        self._values = interpolate(values, grid.axes, states)
        self._differentiate(grid, values, DIFFERENCE * cells)
        self._rises = [
            np.stack(
                [interpolate(values, grid.axes, states + way * cells * unit) for unit in np.eye(len(low))], axis=-1
            )
            for way in (-1, 1)
        ]
        for rise in self._rises:
            rise[:] = (rise - self._values[..., None]) / cells
        everywhere = np.arange(len(states))
        self._heights, self._drift = self._hamiltonians(everywhere, controls)

    def _differentiate(self, grid: Grid, values: np.ndarray, steps: np.ndarray) -> None:
        centre, size = np.clip(self._states, grid.box[:, 0] + steps, grid.box[:, 1] - steps), len(grid.shape)
        unit = np.eye(size)

        def value(direction: np.ndarray) -> np.ndarray:
            return interpolate(values, grid.axes, centre + direction * steps)

        self._slopes, self._curvatures = (np.zeros((*self._values.shape, *[size] * order)) for order in (1, 2))
        middle = value(np.zeros(size))
        for axis in range(size):
            above, below = value(unit[axis]), value(-unit[axis])
            self._curvatures[..., axis, axis] = curvature = (above - 2 * middle + below) / steps[:, axis] ** 2
            shift = (self._states - centre)[:, axis]
            self._slopes[..., axis] = (above - below) / (2 * steps[:, axis]) + curvature * shift
        for i, j in itertools.combinations(range(size), 2):
            if self._correlation[i, j]:
                corners = sum(a * b * value(a * unit[i] + b * unit[j]) for a in (1, -1) for b in (1, -1))
                self._curvatures[..., i, j] = self._curvatures[..., j, i] = corners / (4 * steps[:, i] * steps[:, j])

    def _hamiltonians(self, rows: np.ndarray, controls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A row for each agent, and the drift."""
        drift, noise, payoffs = at_states(
            self._scheme.model, ("dynamics", "diffusion", "payoffs"), self._states[rows], controls
        )
        held = np.where(drift < 0, self._on_floor[rows], self._on_ceiling[rows])
        noise = np.where(self._on_floor[rows], 0, noise)
        heights = np.array([agent.weights for agent in self._scheme.agents]) @ payoffs.T
        heights += np.einsum("ari,ri->ar", self._slopes[:, rows], np.where(held, 0, drift))
        covariance = noise[:, :, None] * noise[:, None, :] * self._correlation
        return heights + np.einsum("arij,rij->ar", self._curvatures[:, rows], covariance) / 2, drift

    def current(self, agent: int) -> np.ndarray:
        return self._heights[agent] - self._scheme.discount_rates[agent] * self._values[agent]

    def gains(self, agent: int, rows: np.ndarray, controls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        heights, drift = self._hamiltonians(rows, controls)
        faster = drift - self._drift[rows]
        room = np.where(faster < 0, self._room[0][rows], self._room[1][rows])
        held_for = np.where(np.abs(faster) > room, room / np.abs(faster), 1).min(axis=1)
        # At a kink the slope promises more than a move of one cell gives.
        over_a_cell = np.abs(faster) * np.where(faster < 0, *(rise[agent, rows] for rise in self._rises))
        excess = np.maximum(faster * self._slopes[agent, rows] - over_a_cell, 0).sum(axis=1)
        return held_for * (heights[agent] - self._heights[agent, rows] - excess), np.zeros(len(rows))
