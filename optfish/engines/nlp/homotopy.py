"""Solves the stacked optimality conditions from afar, by following their smoothed form as the smoothing vanishes.

With the residual ``r(v)`` of :mod:`conditions`, slacks ``s`` and duals ``y``, the curve is the set of solutions of

    r(v) = max(1 + t, 0)^2 r(v_0),        s + y - sqrt(s^2 + y^2 + 2 mu) = 0,        mu = mu_0 exp(t).

The second equation is the smoothed Fischer-Burmeister function, which is zero where ``s y = mu`` and both are positive.
The start ``v_0`` solves both at ``t = 0``. Below ``t = -1`` each point is a feasible path on which every agent is
pushed away from its limits, and as ``mu`` vanishes the points tend to a solution of the conditions.

The curve may fold back in ``t``. So it is followed by its length (pseudo-arclength continuation): a step along the
tangent, then Newton's method across it. Length counts ``t`` and the path's scaled variables.
"""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU

from optfish.engines.agents import Agent
from optfish.engines.nlp.conditions import KktIterate, KktSystem
from optfish.engines.nlp.newton import linearise
from optfish.engines.nlp.problem import PrimalDualPoint, Problem, Subproblem
from optfish.progress import still_working

# As shares of a typical step's payoff.
FIRST_SMOOTHING, LAST_SMOOTHING = 1.0, 1e-9
FIRST_STEP, LONGEST_STEP, SHORTEST_STEP = 0.3, 2.0, 1e-6
CORRECTIONS, ON_CURVE = 6, 1e-6
# A reversal that is still there at so short a step is a crossing of two curves, as between identical players.
CROSSING = 1e-4
# The least cosine of the angle by which a step may turn.
STRAIGHT = 0.8


@dataclasses.dataclass(frozen=True)
class Waypoint:
    """A feasible path on the curve, with each agent's multipliers."""

    smoothing: float
    points: dict[Agent, PrimalDualPoint]


class HomotopyCurve:
    """A position on it stacks the scaled variables, multipliers, slacks, duals and ``t``."""

    def __init__(self, problem: Problem, agents: Sequence[Agent], weights: np.ndarray) -> None:
        """``weights`` has each step's share of the smoothing."""
        self.conditions = conditions = KktSystem(problem, agents)
        parts, layout = conditions.structure, problem.transcription
        self.factorisations = 0
        self._z, self._count = problem.first_point().z, len(parts.variables)
        steps = parts.constraint_rows[parts.inequalities] // len(layout.stage.kinds)
        self._smoothing = FIRST_SMOOTHING * weights[np.r_[steps, layout.step_of[parts.bound_variables]]]
        self._ends = np.cumsum([self._count, parts.multiplier_count, len(self._smoothing), len(self._smoothing)])
        self._metric = np.zeros(self._ends[-1] + 1)
        self._metric[: self._count], self._metric[-1] = problem.model.horizon / max(self._count, 1), 1.0

    def _start(self) -> np.ndarray:
        conditions, parts, problem = self.conditions, self.conditions.structure, self.conditions.problem
        room = np.minimum(0.05 * problem.scale, (problem.upper - problem.lower) / 4)
        z = self._z.copy()
        z[parts.variables] = np.clip(z, problem.lower + room, problem.upper - room)[parts.variables]
        slacks = np.r_[np.maximum(-conditions.constraints(z)[parts.inequalities], 0.05), conditions.bound_slacks(z)]
        duals = self._smoothing / slacks
        multipliers = np.zeros(parts.multiplier_count)
        multipliers[parts.inequality_multipliers] = Subproblem.PAYOFF_SIZE * duals[: conditions.split]
        return np.r_[(z / problem.scale)[parts.variables], multipliers, slacks, duals, 0.0]

    def _iterate(self, position: np.ndarray) -> KktIterate:
        variables, multipliers, slacks, duals, _ = np.split(position, self._ends)
        chosen, z = self.conditions.structure.variables, self._z.copy()
        z[chosen] = variables * self.conditions.problem.scale[chosen]
        return KktIterate(z, multipliers, slacks, Subproblem.PAYOFF_SIZE * duals)

    def _newton(self, position: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray, SuperLU] | None:
        """Newton's step at a fixed ``t``, the curve's derivative in ``t``, and the factors that gave them."""
        conditions, iterate, size = self.conditions, self._iterate(position), Subproblem.PAYOFF_SIZE
        fading, smoothing = max(1 + position[-1], 0.0), self._smoothing * np.exp(position[-1])
        slacks, duals = iterate.slacks, iterate.duals / size
        root = np.sqrt(slacks**2 + duals**2 + 2 * smoothing)
        # root - slacks and root - duals, without cancellation. They take the place of duals and slacks in the matrix.
        by_slack, by_dual = (
            np.where(one > 0, (other**2 + 2 * smoothing) / (root + one), root - one)
            for one, other in ((slacks, duals), (duals, slacks))
        )
        gap = root * np.where(slacks > duals, by_slack - duals, by_dual - slacks)
        jacobian = conditions.constraint_jacobian(iterate.z)
        residual = conditions.residual(iterate, jacobian) - fading**2 * offset
        self.factorisations += 1
        linear = linearise(conditions, dataclasses.replace(iterate, slacks=by_dual, duals=size * by_slack), jacobian)
        if not linear or not np.isfinite(residual).all():
            return None

        def direction(residual: np.ndarray, gap: np.ndarray, along: float) -> np.ndarray:
            step, slack_step, dual_step = linear.direction(conditions, residual, size * gap)
            return np.r_[step, slack_step, dual_step / size, along]

        return direction(residual, gap, 0.0), direction(-2 * fading * offset, smoothing, 1.0), linear.factors.lu

    def _dot(self, first: np.ndarray, second: np.ndarray) -> float:
        return float((self._metric * first) @ second)

    def _corrected(
        self, position: np.ndarray, tangent: np.ndarray, offset: np.ndarray, length: float
    ) -> tuple[np.ndarray, np.ndarray, int, int] | None:
        """The point of the curve across the tangent, its unit tangent and orientation, and the iterations needed."""
        allowed = max(length, 10 * ON_CURVE)
        for count in range(1, CORRECTIONS + 1):
            if not (found := self._newton(position, offset)):
                return None
            step, slope, factors = found
            step = step - slope * self._dot(tangent, step) / np.float64(self._dot(tangent, slope))
            size, position = np.sqrt(self._dot(step, step)), position + step
            if not size < allowed:
                return None
            slacks, duals = np.split(position, self._ends)[2:4]
            off = np.abs(slacks * duals / (self._smoothing * np.exp(position[-1])) - 1).max(initial=0)
            if size < max(ON_CURVE, 1e-3 * length) and off < 0.1 and (slacks > 0).all():
                way = 1 if self._dot(tangent, slope) > 0 else -1
                return position, way * slope / np.sqrt(self._dot(slope, slope)), way * _sign(factors), count
        return None

    def follow(self, budget: int) -> Iterator[Waypoint]:
        """A point for each tenfold fall in the smoothing, until the curve ends, is lost, or has cost the ``budget``."""
        conditions = self.conditions
        if not conditions.structure.square or conditions.structure.size == 0:
            return
        with np.errstate(all="ignore"):
            position = self._start()
            iterate = self._iterate(position)
            offset = conditions.residual(iterate, conditions.constraint_jacobian(iterate.z))
            if not (found := self._newton(position, offset)):
                return
            tangent, orientation = -found[1] / np.sqrt(self._dot(found[1], found[1])), -_sign(found[2])
        length, mark = FIRST_STEP, FIRST_SMOOTHING / 10
        while self.factorisations < budget and length > SHORTEST_STEP and mark >= LAST_SMOOTHING and position[-1] < 5:
            still_working("following the smoothed conditions")
            with np.errstate(all="ignore"):
                reached = self._corrected(position + length * tangent, tangent, offset, length)
            # The orientation is constant along a curve, so a change shows a jump to another branch.
            smooth = reached and reached[2] == orientation and self._dot(tangent, reached[1]) > STRAIGHT
            if not reached or (not smooth and length > CROSSING):
                length /= 2
                continue
            position, tangent, orientation, count = reached
            length = min(length * (2.0 if count <= 3 else 1.2 if count == 4 else 0.9), LONGEST_STEP)
            if (smoothing := FIRST_SMOOTHING * float(np.exp(position[-1]))) < mark:
                mark = 10 ** np.floor(np.log10(smoothing))
                yield Waypoint(smoothing, conditions.points(self._iterate(position)))


def _sign(factors: SuperLU) -> int:
    """Of the determinant. A permutation is odd if its length less its number of cycles is."""
    size = factors.shape[0]
    links = csr_array((np.ones(size), factors.perm_r[factors.perm_c], np.arange(size + 1)), shape=(size, size))
    swaps = size - connected_components(links, directed=False)[0]
    return -1 if (swaps + (factors.U.diagonal() < 0).sum()) % 2 else 1
