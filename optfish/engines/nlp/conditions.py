"""The optimality (KKT) conditions of all agents, stacked into one square sparse system.

Write each equality, and each finite limit of a row, as a constraint ``g_j(z) = 0`` or ``g_j(z) <= 0``, and each
finite bound as ``b_j(z) <= 0``. For every agent ``i``, with payoff ``J_i`` and its own variables ``z_i``,

    dJ_i/dz_i - (dg/dz_i)' multipliers_i - (db/dz_i)' duals = 0        stationarity
    g(z) + slacks = 0                                                  feasibility; an equality has no slack
    slacks * duals = 0,    slacks >= 0,    duals >= 0                  complementarity.

The ``duals`` are the multipliers of the inequalities and then of the bounds, whose slacks are ``-b(z)``. The unknowns
are the variables that someone chooses, then the multipliers. The equations are each agent's stationarity, then ``g``.

Each agent has its own multipliers for the dynamics. A constraint that binds several agents has one multiplier
for all, which picks Rosen's (1965) normalised equilibrium. Everything here is in the problem's scale.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from optfish.engines.agents import Agent
from optfish.engines.nlp.problem import Point, Problem, Task
from optfish.engines.nlp.program import positions


@dataclasses.dataclass(frozen=True)
class _Block:
    """Where one agent's stationarity equations and multipliers sit in the system."""

    equations: slice
    equation_of: np.ndarray
    """For each variable of the path, or -1."""
    sides: np.ndarray
    multipliers: np.ndarray
    bounds: np.ndarray
    """Which of the system's bounds hold for this agent."""
    hessian_entries: np.ndarray
    hessian_places: tuple[np.ndarray, np.ndarray]
    jacobian_entries: np.ndarray
    """Indices into the entries of the sides' Jacobian."""


class Structure:
    """A *side* is an equality, or one finite limit of an inequality: ``sign * (row - limit) + slack = 0``."""

    def __init__(self, tasks: Sequence[Task]) -> None:
        problem = tasks[0].problem
        layout = problem.transcription
        self.variables = np.unique(np.concatenate([task.free for task in tasks]))
        column_of = positions(self.variables, layout.size)
        rows = np.unique(np.concatenate([task.rows for task in tasks]))
        equal = problem.row_lower[rows] == problem.row_upper[rows]
        above = rows[np.isfinite(problem.row_upper[rows])]
        below = rows[np.isfinite(problem.row_lower[rows]) & ~equal]
        self.side_rows = np.r_[above, below]
        self.side_signs = np.r_[np.ones(len(above)), -np.ones(len(below))]
        self.inequalities = np.flatnonzero(~np.isin(self.side_rows, rows[equal]))
        own = np.tile([kind.state is not None for kind in layout.stage.kinds], layout.steps)[self.side_rows]
        own[self.inequalities] = False

        triplets = layout.jacobian
        side_of = [positions(above, layout.row_count), positions(below, layout.row_count)]
        hits = [np.flatnonzero((side[triplets.rows] >= 0) & (column_of[triplets.columns] >= 0)) for side in side_of]
        self.jacobian_entries = np.concatenate(hits)
        self.jacobian_sides = np.r_[side_of[0][triplets.rows[hits[0]]], len(above) + side_of[1][triplets.rows[hits[1]]]]
        self.jacobian_variables = triplets.columns[self.jacobian_entries]

        limited = [
            [np.isin(self.variables, task.free) & np.isfinite(getattr(task, end)[self.variables]) for task in tasks]
            for end in ("upper", "lower")
        ]
        capped, floored = (np.flatnonzero(np.any(masks, axis=0)) for masks in limited)
        self.bound_columns = np.r_[capped, floored]
        self.bound_variables = self.variables[self.bound_columns]
        self.bound_signs = np.r_[np.ones(len(capped)), -np.ones(len(floored))]

        shared = positions(np.flatnonzero(~own), len(own))
        self.inequality_multipliers = shared[self.inequalities]
        self.multiplier_count, self.first_side = int((~own).sum()), 0
        self.blocks = []
        for index, task in enumerate(tasks):
            sides = np.flatnonzero(np.isin(self.side_rows, task.rows))
            multiplier_of = shared.copy()
            multiplier_of[sides[own[sides]]] = self.multiplier_count + np.arange(own[sides].sum())
            self.multiplier_count += int(own[sides].sum())
            bounds = np.flatnonzero(np.r_[limited[0][index][capped], limited[1][index][floored]])
            self.blocks.append(self._block(task, column_of, sides, multiplier_of[sides], bounds))
            self.first_side += len(task.free)
        self.size = len(self.variables) + self.multiplier_count
        self.square = self.size == self.first_side + len(self.side_rows)
        self._places = self._matrix_places(column_of)

    def _block(
        self, task: Task, column_of: np.ndarray, sides: np.ndarray, multipliers: np.ndarray, bounds: np.ndarray
    ) -> _Block:
        layout = task.problem.transcription
        equation_of = positions(task.free, layout.size)
        equation_of[task.free] += self.first_side
        upper = layout.hessian
        mirrored = np.flatnonzero(upper.rows != upper.columns)
        entries = np.r_[np.arange(len(upper.rows)), mirrored]
        rows = np.r_[upper.rows, upper.columns[mirrored]]
        columns = np.r_[upper.columns, upper.rows[mirrored]]
        kept = (equation_of[rows] >= 0) & (column_of[columns] >= 0)
        pulling = np.flatnonzero(np.isin(self.jacobian_sides, sides) & (equation_of[self.jacobian_variables] >= 0))
        equations = slice(self.first_side, self.first_side + len(task.free))
        return _Block(
            equations, equation_of, sides, multipliers, bounds, entries[kept], (rows[kept], columns[kept]), pulling
        )

    def _matrix_places(self, column_of: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The compressed columns, and the slot there of each value that :meth:`Conditions.matrix` lists."""
        offset = len(self.variables)
        rows = [self.first_side + self.jacobian_sides, self.first_side + self.inequalities]
        columns = [column_of[self.jacobian_variables], offset + self.inequality_multipliers]
        for block in self.blocks:
            multiplier_of = np.zeros(len(self.side_rows), dtype=int)
            multiplier_of[block.sides] = block.multipliers
            pulled = (
                block.hessian_places[0],
                self.jacobian_variables[block.jacobian_entries],
                self.bound_variables[block.bounds],
            )
            rows += [block.equation_of[variables] for variables in pulled]
            columns += [column_of[block.hessian_places[1]]]
            columns += [
                offset + multiplier_of[self.jacobian_sides[block.jacobian_entries]],
                self.bound_columns[block.bounds],
            ]
        places, slots = np.unique(np.concatenate(columns) * self.size + np.concatenate(rows), return_inverse=True)
        starts = np.searchsorted(places, self.size * np.arange(self.size + 1))
        return (places % max(self.size, 1)).astype(np.int32), starts.astype(np.int32), slots

    def assemble(self, values: Sequence[np.ndarray]) -> scipy.sparse.csc_array:
        rows, starts, slots = self._places
        summed = np.bincount(slots, np.concatenate(values), len(rows))
        return scipy.sparse.csc_array((summed, rows, starts), shape=(self.size, self.size))


@dataclasses.dataclass
class Iterate:
    """``slacks`` and ``prices`` list the inequality sides first, then the bounds."""

    z: np.ndarray
    multipliers: np.ndarray
    slacks: np.ndarray
    prices: np.ndarray


class Conditions:
    def __init__(self, problem: Problem, agents: Sequence[Agent]) -> None:
        self.problem, self.tasks = problem, [problem.task(agent) for agent in agents]
        patterns = [
            np.isfinite(problem.row_lower),
            np.isfinite(problem.row_upper),
            problem.row_lower == problem.row_upper,
        ]
        for task in self.tasks:
            patterns += [task.free, task.rows, np.isfinite(task.lower), np.isfinite(task.upper)]
        key = ("conditions", *(pattern.tobytes() for pattern in patterns))
        self.structure = parts = problem.graph.cached(key, lambda: Structure(self.tasks))
        self.objective_scale = min(task.objective_scale for task in self.tasks)
        self.side_factors = parts.side_signs / problem.row_scale[parts.side_rows]
        self.side_limits = np.where(
            parts.side_signs > 0, problem.row_upper[parts.side_rows], problem.row_lower[parts.side_rows]
        )
        bounded = parts.bound_variables
        self.bound_limits = np.where(parts.bound_signs > 0, problem.upper[bounded], problem.lower[bounded])
        self.bound_factors = parts.bound_signs / problem.scale[bounded]
        self.split = len(parts.inequalities)

    def sides(self, z: np.ndarray) -> np.ndarray:
        return self.side_factors * (self.problem.rows(z)[self.structure.side_rows] - self.side_limits)

    def bound_slacks(self, z: np.ndarray) -> np.ndarray:
        return self.bound_factors * (self.bound_limits - z[self.structure.bound_variables])

    def side_jacobian(self, z: np.ndarray) -> np.ndarray:
        parts, problem = self.structure, self.problem
        entries = problem.entries(problem.transcription.jacobian, z)[parts.jacobian_entries]
        return entries * self.side_factors[parts.jacobian_sides] * problem.scale[parts.jacobian_variables]

    def iterate_from(self, z: np.ndarray, points: dict[Agent, Point]) -> Iterate:
        parts, problem = self.structure, self.problem
        multipliers = np.zeros(parts.multiplier_count)
        bound_prices = np.zeros(len(parts.bound_variables))
        for task, block in zip(self.tasks, parts.blocks, strict=True):
            z, point = task.start_from(z), points[task.agent]
            assert point.multipliers is not None and point.bound_multipliers is not None
            multipliers[block.multipliers] = (point.multipliers[parts.side_rows] / self.side_factors)[block.sides]
            bound_prices[block.bounds] = (point.bound_multipliers[parts.bound_variables] / self.bound_factors)[
                block.bounds
            ]
        multipliers *= self.objective_scale
        z[parts.variables] = np.clip(z, problem.lower, problem.upper)[parts.variables]
        slacks = np.r_[-self.sides(z)[parts.inequalities], self.bound_slacks(z)]
        prices = np.r_[multipliers[parts.inequality_multipliers], bound_prices * self.objective_scale]
        return Iterate(z, multipliers, np.maximum(slacks, 0), np.maximum(prices, 0))

    def points(self, iterate: Iterate, iterations: int = 0) -> dict[Agent, Point]:
        """Each agent's multipliers in the model's units."""
        parts, layout = self.structure, self.problem.transcription
        on_bounds = iterate.prices[self.split :] * self.bound_factors / self.objective_scale
        return {
            task.agent: Point(
                iterate.z,
                self.row_multipliers(iterate.multipliers, block),
                np.bincount(parts.bound_variables[block.bounds], on_bounds[block.bounds], layout.size).astype(float),
                iterations,
            )
            for task, block in zip(self.tasks, parts.blocks, strict=True)
        }

    def row_multipliers(self, multipliers: np.ndarray, block: _Block) -> np.ndarray:
        values = multipliers[block.multipliers] * self.side_factors[block.sides] / self.objective_scale
        return np.bincount(self.structure.side_rows[block.sides], values, self.problem.transcription.row_count)

    def residual(self, iterate: Iterate, jacobian: np.ndarray) -> np.ndarray:
        """Each agent's stationarity, then the sides."""
        parts, problem, layout = self.structure, self.problem, self.problem.transcription
        residual = np.empty(parts.size)
        for task, block in zip(self.tasks, parts.blocks, strict=True):
            slopes = np.bincount(
                layout.gradient.rows, problem.entries(layout.gradient, iterate.z, task.weights), layout.size
            )
            on_sides = np.zeros(len(parts.side_rows))
            on_sides[block.sides] = iterate.multipliers[block.multipliers]
            used = block.jacobian_entries
            pulls = np.bincount(
                parts.jacobian_variables[used], jacobian[used] * on_sides[parts.jacobian_sides[used]], layout.size
            )
            residual[block.equations] = (slopes * problem.scale * self.objective_scale - pulls)[task.free]
        residual[parts.first_side :] = self.sides(iterate.z)
        residual[parts.first_side + parts.inequalities] += iterate.slacks[: self.split]
        return residual - self.on_bounded_equations(iterate.prices[self.split :])

    def on_bounded_equations(self, values: np.ndarray) -> np.ndarray:
        """One value for each bound, added with its sign to the stationarity of the agents whom it binds."""
        parts = self.structure
        equations = [block.equation_of[parts.bound_variables[block.bounds]] for block in parts.blocks]
        signed = [(values * parts.bound_signs)[block.bounds] for block in parts.blocks]
        return np.bincount(np.concatenate(equations), np.concatenate(signed), parts.size)

    def matrix(self, iterate: Iterate, jacobian: np.ndarray) -> scipy.sparse.csc_array:
        """The residual's derivative, with the slacks and the bounds' prices eliminated."""
        parts, problem = self.structure, self.problem
        stiffness = iterate.prices / iterate.slacks
        values = [jacobian, -1 / stiffness[: self.split]]
        for task, block in zip(self.tasks, parts.blocks, strict=True):
            multipliers = self.row_multipliers(iterate.multipliers, block)
            hessian = problem.entries(problem.transcription.hessian, iterate.z, task.weights, multipliers)
            rows, columns = block.hessian_places
            values.append(
                hessian[block.hessian_entries] * problem.scale[rows] * problem.scale[columns] * self.objective_scale
            )
            values += [-jacobian[block.jacobian_entries], -stiffness[self.split :][block.bounds]]
        return parts.assemble(values)
