"""A subproblem as scaled CasADi functions with exact sparse derivatives: what an NLP solver is given."""

import enum

import casadi as ca
import numpy as np

from optfish.engines.nlp.problem import PrimalDualPoint, Subproblem
from optfish.engines.nlp.transcription import Transcription

# A stock that dies out comes closer to its bound than an interior-point method can follow.
STATE_LEEWAY = 1e-7


class Attempt(enum.Enum):
    BOLD = enum.auto()
    CAUTIOUS = enum.auto()
    """Lower the barrier step by step, and give states a little leeway."""
    LOCAL = enum.auto()
    """The same from a low barrier, which stays near the start and so finds the local optimum there."""
    ROUGH = enum.auto()
    """Stop sooner. Where an optimum lies on an infinite slope, rounding keeps the tolerance out of reach."""


class NonlinearProgram:
    """Minimise ``objective(y, given)`` with ``rows(y, given)`` within limits. All numbers come in through ``given``."""

    def __init__(self, layout: Transcription, free: np.ndarray, rows: np.ndarray) -> None:
        size, count = len(free), len(rows)
        shapes = [layout.gradient.values.size_in(index) for index in range(4)]
        shapes += [(size, 1), (count, 1)]
        given = ca.MX.sym("given", sum(height * width for height, width in shapes))
        offsets = np.cumsum([0, *(height * width for height, width in shapes)]).tolist()
        fixed, p, clock, weights, scale, row_scale = (
            ca.reshape(part, shape) for part, shape in zip(ca.vertsplit(given, offsets), shapes, strict=True)
        )
        y = ca.MX.sym("y", size)
        column_of, row_of = positions(free, layout.size), positions(rows, layout.row_count)
        path = [ca.vertcat(scale * y, fixed)[_gathering(column_of, size)], p, clock]

        objective = -ca.dot(ca.vec(weights), layout.flows(*path))
        triplets = layout.gradient
        slopes = _scatter(triplets.values(*path, weights), column_of[triplets.rows], triplets.columns, (size, 1))
        gradient = ca.densify(-scale * slopes)

        values = layout.rows(*path)[rows.tolist(), 0] / row_scale
        triplets = layout.jacobian
        jacobian = _scatter(triplets.values(*path), row_of[triplets.rows], column_of[triplets.columns], (count, size))
        jacobian = _scaled(jacobian, 1 / row_scale, scale)

        objective_factor = ca.MX.sym("objective_factor")
        multipliers = ca.MX.sym("multipliers", count)
        all_multipliers = ca.vertcat(multipliers / row_scale, 0)[np.where(row_of < 0, count, row_of).tolist()]
        triplets = layout.hessian
        entries = triplets.values(*path, objective_factor * weights, ca.reshape(all_multipliers, -1, layout.steps))
        hessian = _scatter(-entries, column_of[triplets.rows], column_of[triplets.columns], (size, size))
        self.symbols = {"x": y, "p": given, "f": objective, "g": values}
        self.objective = ca.Function("objective", [y, given], [objective])
        self.rows = ca.Function("rows", [y, given], [values])
        self.gradient = ca.Function("nlp_grad_f", [y, given], [objective, gradient])
        self.jacobian = ca.Function("nlp_jac_g", [y, given], [values, jacobian])
        self.hessian = ca.Function(
            "nlp_hess_l", [y, given, objective_factor, multipliers], [_scaled(hessian, scale, scale)]
        )
        self.solvers: dict[tuple, ca.Function] = {}


def program_for(subproblem: Subproblem) -> NonlinearProgram:
    layout = subproblem.problem.transcription
    key = ("program", layout.steps, subproblem.free.tobytes(), subproblem.rows.tobytes())
    return subproblem.problem.graph.cached(key, lambda: NonlinearProgram(layout, subproblem.free, subproblem.rows))


class ScaledSubproblem:
    """A subproblem's numbers in the solver's scale, and the way back."""

    def __init__(self, subproblem: Subproblem, start: PrimalDualPoint, attempt: Attempt) -> None:
        problem = subproblem.problem
        self.subproblem, self.z = subproblem, subproblem.start_from(start.z)
        self.scale, self.row_scale = problem.scale[subproblem.free], problem.row_scale[subproblem.rows]
        self.start = self.z[subproblem.free] / self.scale
        self.lower = subproblem.lower[subproblem.free] / self.scale
        self.upper = subproblem.upper[subproblem.free] / self.scale
        if attempt is not Attempt.BOLD:
            self.lower = self.lower - STATE_LEEWAY * (problem.transcription.state_of[subproblem.free] >= 0)
        self.row_lower = problem.row_lower[subproblem.rows] / self.row_scale
        self.row_upper = problem.row_upper[subproblem.rows] / self.row_scale
        self.warm = start.multipliers is not None
        self.multipliers = np.zeros(len(subproblem.rows))
        self.bound_multipliers = np.zeros(len(subproblem.free))
        if start.multipliers is not None and start.bound_multipliers is not None:
            self.multipliers = start.multipliers[subproblem.rows] * self.row_scale * subproblem.objective_scale
            self.bound_multipliers = start.bound_multipliers[subproblem.free] * self.scale * subproblem.objective_scale

    @property
    def given(self) -> np.ndarray:
        subproblem, timeline = self.subproblem, self.subproblem.problem.timeline
        parts = self.z, timeline.parameters, timeline.clock, subproblem.weights * subproblem.objective_scale
        return np.concatenate([*(part.ravel() for part in parts), self.scale, self.row_scale])

    def point(
        self, y: np.ndarray, multipliers: np.ndarray, bound_multipliers: np.ndarray, iterations: int
    ) -> PrimalDualPoint:
        subproblem = self.subproblem
        z, on_rows, on_bounds = self.z.copy(), np.zeros(len(subproblem.binding)), np.zeros(len(self.z))
        z[subproblem.free] = np.clip(
            y * self.scale, subproblem.lower[subproblem.free], subproblem.upper[subproblem.free]
        )
        on_rows[subproblem.rows] = multipliers / self.row_scale / subproblem.objective_scale
        on_bounds[subproblem.free] = bound_multipliers / self.scale / subproblem.objective_scale
        return PrimalDualPoint(z, on_rows, on_bounds, iterations)


def positions(chosen: np.ndarray, size: int) -> np.ndarray:
    """For each index up to ``size``, its place among ``chosen``, or -1."""
    places = np.full(size, -1)
    places[chosen] = np.arange(len(chosen))
    return places


def _gathering(places: np.ndarray, chosen: int) -> list[int]:
    """Indices that build the whole vector from the chosen entries followed by a whole vector of defaults."""
    return np.where(places < 0, chosen + np.arange(len(places)), places).tolist()


def _scatter(values: ca.MX, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> ca.MX:
    """A sparse matrix from triplets. Those with a negative place are dropped, and those at one place add up."""
    kept = np.flatnonzero((rows >= 0) & (columns >= 0))
    places, slots = np.unique(columns[kept] * shape[0] + rows[kept], return_inverse=True)
    starts = np.searchsorted(places, shape[0] * np.arange(shape[1] + 1))
    pattern = ca.Sparsity(*shape, starts.tolist(), (places % max(shape[0], 1)).tolist())
    summing = ca.Sparsity(len(places), len(kept), list(range(len(kept) + 1)), slots.tolist())
    return ca.sparsity_cast(ca.densify(ca.DM(summing, 1.0) @ values[kept.tolist(), 0]), pattern)


def _scaled(matrix: ca.MX, left: ca.MX, right: ca.MX) -> ca.MX:
    rows, columns = matrix.sparsity().get_triplet()
    return matrix * ca.sparsity_cast(left[rows, 0] * right[columns, 0], matrix.sparsity())
