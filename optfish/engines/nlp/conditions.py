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
from optfish.engines.nlp.problem import PrimalDualPoint, Problem, Subproblem
from optfish.engines.nlp.program import positions


@dataclasses.dataclass(frozen=True)
class _Block:
    """Where one agent's stationarity equations and multipliers sit in the system."""

    equations: slice
    equation_of: np.ndarray
    """For each variable of the path, or -1."""
    constraints: np.ndarray
    multipliers: np.ndarray
    bounds: np.ndarray
    """Which of the system's bounds hold for this agent."""
    hessian_entries: np.ndarray
    hessian_places: tuple[np.ndarray, np.ndarray]
    jacobian_entries: np.ndarray
    """Indices into the entries of the constraints' Jacobian."""


class KktPattern:
    """A constraint is an equality, or one finite limit of a row: ``sign * (row - limit) + slack = 0``."""

    def __init__(self, subproblems: Sequence[Subproblem]) -> None:
        problem = subproblems[0].problem
        layout = problem.transcription
        self.variables = np.unique(np.concatenate([subproblem.free for subproblem in subproblems]))
        column_of = positions(self.variables, layout.size)
        rows = np.unique(np.concatenate([subproblem.rows for subproblem in subproblems]))
        equal = problem.row_lower[rows] == problem.row_upper[rows]
        above = rows[np.isfinite(problem.row_upper[rows])]
        below = rows[np.isfinite(problem.row_lower[rows]) & ~equal]
        self.constraint_rows = np.r_[above, below]
        self.constraint_signs = np.r_[np.ones(len(above)), -np.ones(len(below))]
        self.inequalities = np.flatnonzero(~np.isin(self.constraint_rows, rows[equal]))
        own = np.tile([kind.state is not None for kind in layout.stage.kinds], layout.steps)[self.constraint_rows]
        own[self.inequalities] = False

        triplets = layout.jacobian
        constraint_of = [positions(above, layout.row_count), positions(below, layout.row_count)]
        hits = [
            np.flatnonzero((constraint[triplets.rows] >= 0) & (column_of[triplets.columns] >= 0))
            for constraint in constraint_of
        ]
        self.jacobian_entries = np.concatenate(hits)
        self.jacobian_constraints = np.r_[
            constraint_of[0][triplets.rows[hits[0]]], len(above) + constraint_of[1][triplets.rows[hits[1]]]
        ]
        self.jacobian_variables = triplets.columns[self.jacobian_entries]

        limited = [
            [
                np.isin(self.variables, subproblem.free) & np.isfinite(getattr(subproblem, end)[self.variables])
                for subproblem in subproblems
            ]
            for end in ("upper", "lower")
        ]
        capped, floored = (np.flatnonzero(np.any(masks, axis=0)) for masks in limited)
        self.bound_columns = np.r_[capped, floored]
        self.bound_variables = self.variables[self.bound_columns]
        self.bound_signs = np.r_[np.ones(len(capped)), -np.ones(len(floored))]

        shared = positions(np.flatnonzero(~own), len(own))
        self.inequality_multipliers = shared[self.inequalities]
        self.multiplier_count, self.first_constraint = int((~own).sum()), 0
        self.blocks = []
        for index, subproblem in enumerate(subproblems):
            constraints = np.flatnonzero(np.isin(self.constraint_rows, subproblem.rows))
            multiplier_of = shared.copy()
            multiplier_of[constraints[own[constraints]]] = self.multiplier_count + np.arange(own[constraints].sum())
            self.multiplier_count += int(own[constraints].sum())
            bounds = np.flatnonzero(np.r_[limited[0][index][capped], limited[1][index][floored]])
            self.blocks.append(self._block(subproblem, column_of, constraints, multiplier_of[constraints], bounds))
            self.first_constraint += len(subproblem.free)
        self.size = len(self.variables) + self.multiplier_count
        self.square = self.size == self.first_constraint + len(self.constraint_rows)
        self._places = self._matrix_places(column_of)

    def _block(
        self,
        subproblem: Subproblem,
        column_of: np.ndarray,
        constraints: np.ndarray,
        multipliers: np.ndarray,
        bounds: np.ndarray,
    ) -> _Block:
        layout = subproblem.problem.transcription
        equation_of = positions(subproblem.free, layout.size)
        equation_of[subproblem.free] += self.first_constraint
        upper = layout.hessian
        mirrored = np.flatnonzero(upper.rows != upper.columns)
        entries = np.r_[np.arange(len(upper.rows)), mirrored]
        rows = np.r_[upper.rows, upper.columns[mirrored]]
        columns = np.r_[upper.columns, upper.rows[mirrored]]
        kept = (equation_of[rows] >= 0) & (column_of[columns] >= 0)
        own_entries = np.flatnonzero(
            np.isin(self.jacobian_constraints, constraints) & (equation_of[self.jacobian_variables] >= 0)
        )
        equations = slice(self.first_constraint, self.first_constraint + len(subproblem.free))
        return _Block(
            equations,
            equation_of,
            constraints,
            multipliers,
            bounds,
            entries[kept],
            (rows[kept], columns[kept]),
            own_entries,
        )

    def _matrix_places(self, column_of: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The compressed columns, and the slot there of each value that :meth:`KktSystem.matrix` lists."""
        offset = len(self.variables)
        rows = [self.first_constraint + self.jacobian_constraints, self.first_constraint + self.inequalities]
        columns = [column_of[self.jacobian_variables], offset + self.inequality_multipliers]
        for block in self.blocks:
            multiplier_of = np.zeros(len(self.constraint_rows), dtype=int)
            multiplier_of[block.constraints] = block.multipliers
            differentiated = (
                block.hessian_places[0],
                self.jacobian_variables[block.jacobian_entries],
                self.bound_variables[block.bounds],
            )
            rows += [block.equation_of[variables] for variables in differentiated]
            columns += [column_of[block.hessian_places[1]]]
            columns += [
                offset + multiplier_of[self.jacobian_constraints[block.jacobian_entries]],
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
class KktIterate:
    """``slacks`` and ``duals`` list the inequalities first, then the bounds."""

    z: np.ndarray
    multipliers: np.ndarray
    slacks: np.ndarray
    duals: np.ndarray


class KktSystem:
    def __init__(self, problem: Problem, agents: Sequence[Agent]) -> None:
        self.problem, self.subproblems = problem, [problem.subproblem(agent) for agent in agents]
        patterns = [
            np.isfinite(problem.row_lower),
            np.isfinite(problem.row_upper),
            problem.row_lower == problem.row_upper,
        ]
        for subproblem in self.subproblems:
            patterns += [subproblem.free, subproblem.rows, np.isfinite(subproblem.lower), np.isfinite(subproblem.upper)]
        key = ("conditions", *(pattern.tobytes() for pattern in patterns))
        self.structure = parts = problem.graph.cached(key, lambda: KktPattern(self.subproblems))
        self.objective_scale = min(subproblem.objective_scale for subproblem in self.subproblems)
        self.constraint_factors = parts.constraint_signs / problem.row_scale[parts.constraint_rows]
        self.constraint_limits = np.where(
            parts.constraint_signs > 0,
            problem.row_upper[parts.constraint_rows],
            problem.row_lower[parts.constraint_rows],
        )
        bounded = parts.bound_variables
        self.bound_limits = np.where(parts.bound_signs > 0, problem.upper[bounded], problem.lower[bounded])
        self.bound_factors = parts.bound_signs / problem.scale[bounded]
        self.split = len(parts.inequalities)

    def constraints(self, z: np.ndarray) -> np.ndarray:
        return self.constraint_factors * (self.problem.rows(z)[self.structure.constraint_rows] - self.constraint_limits)

    def bound_slacks(self, z: np.ndarray) -> np.ndarray:
        return self.bound_factors * (self.bound_limits - z[self.structure.bound_variables])

    def constraint_jacobian(self, z: np.ndarray) -> np.ndarray:
        parts, problem = self.structure, self.problem
        entries = problem.entries(problem.transcription.jacobian, z)[parts.jacobian_entries]
        return entries * self.constraint_factors[parts.jacobian_constraints] * problem.scale[parts.jacobian_variables]

    def iterate_from(self, z: np.ndarray, points: dict[Agent, PrimalDualPoint]) -> KktIterate:
        parts, problem = self.structure, self.problem
        multipliers = np.zeros(parts.multiplier_count)
        bound_duals = np.zeros(len(parts.bound_variables))
        for subproblem, block in zip(self.subproblems, parts.blocks, strict=True):
            z, point = subproblem.start_from(z), points[subproblem.agent]
            assert point.multipliers is not None and point.bound_multipliers is not None
            multipliers[block.multipliers] = (point.multipliers[parts.constraint_rows] / self.constraint_factors)[
                block.constraints
            ]
            bound_duals[block.bounds] = (point.bound_multipliers[parts.bound_variables] / self.bound_factors)[
                block.bounds
            ]
        multipliers *= self.objective_scale
        z[parts.variables] = np.clip(z, problem.lower, problem.upper)[parts.variables]
        slacks = np.r_[-self.constraints(z)[parts.inequalities], self.bound_slacks(z)]
        duals = np.r_[multipliers[parts.inequality_multipliers], bound_duals * self.objective_scale]
        return KktIterate(z, multipliers, np.maximum(slacks, 0), np.maximum(duals, 0))

    def points(self, iterate: KktIterate, iterations: int = 0) -> dict[Agent, PrimalDualPoint]:
        """Each agent's multipliers in the model's units."""
        parts, layout = self.structure, self.problem.transcription
        on_bounds = iterate.duals[self.split :] * self.bound_factors / self.objective_scale
        return {
            subproblem.agent: PrimalDualPoint(
                iterate.z,
                self.row_multipliers(iterate.multipliers, block),
                np.bincount(parts.bound_variables[block.bounds], on_bounds[block.bounds], layout.size).astype(float),
                iterations,
            )
            for subproblem, block in zip(self.subproblems, parts.blocks, strict=True)
        }

    def row_multipliers(self, multipliers: np.ndarray, block: _Block) -> np.ndarray:
        values = multipliers[block.multipliers] * self.constraint_factors[block.constraints] / self.objective_scale
        return np.bincount(
            self.structure.constraint_rows[block.constraints], values, self.problem.transcription.row_count
        )

    def residual(self, iterate: KktIterate, jacobian: np.ndarray) -> np.ndarray:
        """Each agent's stationarity, then the constraints."""
        parts, problem, layout = self.structure, self.problem, self.problem.transcription
        residual = np.empty(parts.size)
        for subproblem, block in zip(self.subproblems, parts.blocks, strict=True):
            slopes = np.bincount(
                layout.gradient.rows, problem.entries(layout.gradient, iterate.z, subproblem.weights), layout.size
            )
            on_constraints = np.zeros(len(parts.constraint_rows))
            on_constraints[block.constraints] = iterate.multipliers[block.multipliers]
            used = block.jacobian_entries
            constraint_terms = np.bincount(
                parts.jacobian_variables[used],
                jacobian[used] * on_constraints[parts.jacobian_constraints[used]],
                layout.size,
            )
            residual[block.equations] = (slopes * problem.scale * self.objective_scale - constraint_terms)[
                subproblem.free
            ]
        residual[parts.first_constraint :] = self.constraints(iterate.z)
        residual[parts.first_constraint + parts.inequalities] += iterate.slacks[: self.split]
        return residual - self.on_bounded_equations(iterate.duals[self.split :])

    def on_bounded_equations(self, values: np.ndarray) -> np.ndarray:
        """One value for each bound, added with its sign to the stationarity of the agents whom it binds."""
        parts = self.structure
        equations = [block.equation_of[parts.bound_variables[block.bounds]] for block in parts.blocks]
        signed = [(values * parts.bound_signs)[block.bounds] for block in parts.blocks]
        return np.bincount(np.concatenate(equations), np.concatenate(signed), parts.size)

    def matrix(self, iterate: KktIterate, jacobian: np.ndarray) -> scipy.sparse.csc_array:
        """The residual's derivative, with the slacks and the bounds' duals eliminated."""
        parts, problem = self.structure, self.problem
        barrier_curvature = iterate.duals / iterate.slacks
        values = [jacobian, -1 / barrier_curvature[: self.split]]
        for subproblem, block in zip(self.subproblems, parts.blocks, strict=True):
            multipliers = self.row_multipliers(iterate.multipliers, block)
            hessian = problem.entries(problem.transcription.hessian, iterate.z, subproblem.weights, multipliers)
            rows, columns = block.hessian_places
            values.append(
                hessian[block.hessian_entries] * problem.scale[rows] * problem.scale[columns] * self.objective_scale
            )
            values += [-jacobian[block.jacobian_entries], -barrier_curvature[self.split :][block.bounds]]
        return parts.assemble(values)
