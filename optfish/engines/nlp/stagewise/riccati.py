"""Newton steps on a yearly path's controls, found year by year: differential dynamic programming.

With a quadratic model ``Q_k`` of year ``k``'s merit in ``(1, dx, du)``, and the linearised dynamics ``F_k``,
Riccati's recursion

    M = Q_k + F_k' P_{k+1} F_k,        K_k = -M_uu^-1 M_ux,        P_k = M_xx + M_xu K_k

runs back from the horizon. The model itself is then run forwards under ``du = K_k (1, dx)``. So a step costs a few
small dense products a year. A damping is added to the diagonal of every ``Q_k``, and raised until each ``M_uu`` is
positive definite. The limits enter through :mod:`barrier`, which is lowered whenever the steps have become small.
"""

import numpy as np
from scipy.linalg.lapack import dposv

from optfish.engines.nlp.problem import PrimalDualPoint
from optfish.engines.nlp.stagewise.barrier import Barrier, prices
from optfish.engines.nlp.stagewise.shooting import Shooting, Shot
from optfish.progress import still_working

# Steps count as small once no year promises more than this many barriers, under no more than this damping.
SMALL_FALL, SMALL_DAMPING = 3.0, 1e-2
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING = 1e-2, 1e-9, 1e6
TO_BOUNDARY, SHORTEST_STEP = 0.99, 1e-3
# Far past a limit the equations may mean nothing, and promise any payoff.
MOST_BREACH, LAST_BREACH = 0.1, 1e-5
# How far a bound's dual may stray from the barrier's force, as a factor.
DUAL_SPREAD = 100.0


class Descent:
    """``shot`` is the path so far. The caller silences numpy's warnings, since a trial path may overflow."""

    def __init__(self, shooting: Shooting, barrier: Barrier, shot: Shot) -> None:
        self.shooting, self.barrier, self.shot = shooting, barrier, shot
        self.duals = barrier.press(shot)[1]
        self.costates = np.zeros((shooting.steps, shooting.states))
        self.feedback: np.ndarray | float = 0.0
        """At an optimum: how the controls should answer a change in the states."""
        self.damping, self.iterations = FIRST_DAMPING, 0

    def reaches(self, height: float, iterations: int) -> bool:
        """Goes on to the optimum under a barrier of this height, and says whether it got there."""
        barrier = self.barrier
        for _ in range(iterations):
            still_working(f"step {self.iterations + 1} towards a first path")
            model = self._model()
            if not (step := self._step(*model)):
                return False
            if (step[1] / barrier.importance[:-1]).max() < SMALL_FALL * barrier.height and self.damping < SMALL_DAMPING:
                if barrier.height <= height and barrier.breach(self.shot) < max(height, LAST_BREACH):
                    self.feedback = step[0][:, :, 1:]
                    return True
                barrier.estimates = barrier.press(self.shot)[1]
                if barrier.height < LAST_BREACH:
                    # Only a small breach is left, and stiffer limits mend it sooner.
                    barrier.softness /= 10
                barrier.height = max(min(barrier.height / 2, barrier.height**1.5), height)
                if not (step := self._step(*model)):
                    return False
            self._advance(*step)
            self.iterations += 1
        return False

    def _model(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The slopes of the dynamics, of the rows and of the cost, and the curvature of the merit."""
        shooting, path, width = self.shooting, self.shot.path, self.shot.path.shape[1]
        moves, row_slopes, gradient = shooting.slopes(path)
        self.costates = _costates(moves, gradient + _on_variables(prices(self.duals), row_slopes))
        hessians = shooting.curvatures(path, self.costates, prices(self.duals)[:-1, width:])
        stiffness = (self.duals / (self.barrier.press(self.shot)[0] + self.barrier.softness * self.duals)).sum(axis=0)
        hessians[:-1] += row_slopes.transpose(0, 2, 1) * stiffness[:-1, None, width:] @ row_slopes
        hessians[:, range(width), range(width)] += stiffness[:, :width] + ~shooting.free
        return moves, row_slopes, gradient, hessians

    def _step(
        self, moves: np.ndarray, row_slopes: np.ndarray, gradient: np.ndarray, hessians: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        gradient = gradient + _on_variables(prices(self.barrier.press(self.shot)[1]), row_slopes)
        while self.damping < MOST_DAMPING and np.isfinite(gradient.sum() + hessians.sum()):
            if step := _sweep(moves, gradient, hessians, self.damping * self.barrier.importance):
                return step
            self.damping *= 4
        return None

    def _advance(self, gains: np.ndarray, falls: np.ndarray) -> None:
        """Halves the step until it gains. Each control stops short of its own bounds, and holds no other back."""
        barrier, shot, controls = self.barrier, self.shot, self.shooting.controls
        room, forces, merit = barrier.press(shot)
        lowest, highest = shot.path[controls] + TO_BOUNDARY * (barrier.control_bounds - shot.path[controls])
        length, breach = 1.0, max(barrier.breach(shot), MOST_BREACH)
        while length > SHORTEST_STEP:
            aim = shot.path.copy()
            aim[controls] += length * gains[:, :, 0]
            reached = self.shooting.shoot(aim, lowest, highest, gains[:, :, 1:])
            new_room, new_forces, new_merit = barrier.press(reached)
            enough = merit - 1e-4 * length * falls.sum() + 1e-14 * abs(merit)
            if new_merit <= enough and barrier.breach(reached) <= breach:
                duals = self.duals + length * (forces - self.duals) - self.duals * (new_room / room - 1)
                duals = np.maximum(duals, (1 - TO_BOUNDARY) * self.duals)
                duals = np.clip(duals, new_forces / DUAL_SPREAD, new_forces * DUAL_SPREAD)
                self.shot, self.duals = reached, np.where(barrier.softness > 0, new_forces, duals)
                break
            length /= 2
        self.damping = max(self.damping / 3, LEAST_DAMPING) if length > 0.3 else max(self.damping / length**0.5, 1e-6)

    def point(self) -> PrimalDualPoint:
        """The path and its multipliers, in the model's units."""
        shooting, subproblem, n = self.shooting, self.shooting.subproblem, self.shooting.states
        width, paid = self.shot.path.shape[1], prices(self.duals) / subproblem.objective_scale
        worth_later = -self.costates / shooting.scale[1:, :n] / subproblem.objective_scale
        on_rows = np.c_[worth_later, paid[:-1, width:] / shooting.row_scale]
        z, on_bounds = shooting.flat(self.shot.path * shooting.scale), shooting.flat(paid[:, :width] / shooting.scale)
        # A year's end may also count within that year: in its payoff, its limits or its other states.
        for _ in range(n):
            within = subproblem.slopes_by_step(PrimalDualPoint(z, on_rows.ravel()))[:, -n:]
            missing = np.where(shooting.free[1:, :n], worth_later + within, 0)
            on_rows[:, :n] += missing
            if (np.abs(missing) <= 1e-10 * np.abs(on_rows[:, :n])).all():
                break
        return PrimalDualPoint(z, on_rows.ravel(), on_bounds, self.iterations)


def _on_variables(paid: np.ndarray, row_slopes: np.ndarray) -> np.ndarray:
    """The gradient of the variables and the rows, each times its price."""
    width = row_slopes.shape[2]
    gradient = paid[:, :width].copy()
    gradient[:-1] += np.einsum("kr,krw->kw", paid[:-1, width:], row_slopes)
    return gradient


def _costates(moves: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """What one more unit of each state at each year's end costs."""
    steps, states, _ = moves.shape
    costates = gradient[1:, :states].copy()
    for year in range(steps - 1, 0, -1):
        costates[year - 1] += costates[year] @ moves[year, :, :states]
    return costates


def _sweep(
    moves: np.ndarray, gradient: np.ndarray, hessians: np.ndarray, damping: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Each year's ``K`` and the fall in the merit that its step promises, or None if the model has no minimum."""
    steps, states, width = moves.shape
    n = states + 1
    models, dynamics = np.zeros((steps + 1, width + 1, width + 1)), np.zeros((steps, n, width + 1))
    models[:, 1:, 1:], models[:, 0, 1:], models[:, 1:, 0] = hessians, gradient, gradient
    dynamics[:, 1:, 1:], dynamics[:, 0, 0] = moves, 1
    models[:, range(1, width + 1), range(1, width + 1)] += damping[:, None]
    gains, value = np.empty((steps, width - states, n)), models[-1, :n, :n]
    for year in range(steps - 1, -1, -1):
        model = models[year]
        model += dynamics[year].T @ (value @ dynamics[year])
        _, solved, failed = dposv(model[n:, n:], model[n:, :n])
        if failed:
            return None
        gains[year] = -solved
        value = model[:n, :n] - model[n:, :n].T @ solved
    return gains, -(gains[:, :, 0] * models[:-1, n:, 0]).sum(axis=1)
