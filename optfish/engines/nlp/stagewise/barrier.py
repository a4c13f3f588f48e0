"""The limits of a path that is shot from its controls, as terms of a merit function.

A limit with slack ``c`` and barrier ``mu`` pushes back with the force ``y = mu / s``, where the room ``s`` solves

    s = c + softness (y - estimate),    and it adds    softness y^2 / 2 - mu log s    to the cost.

The controls' bounds have no softness, which leaves the plain barrier. The other limits bend with the states, and a
path that had to stay inside them could only creep along. So they give way a little, as in an augmented Lagrangian, and
the ``estimate`` of each force is renewed until they hold.

Arrays are ``(2, years + 1, variables + rows)``: the lower limits, and then the upper ones.
"""

import numpy as np

from optfish.engines.nlp.stagewise.shooting import Shooting, Shot

SIGNS = np.array([1.0, -1.0])[:, None, None]
SOFTNESS = 1e-2
# Stocks seldom reach their bounds, so all their barriers together count for this share of one control's.
STATES_SHARE = 0.1
LEAST_DISCOUNT = 1e-6


class Barrier:
    def __init__(self, shooting: Shooting, height: float) -> None:
        subproblem, self.height, n = shooting.subproblem, height, shooting.states
        problem = subproblem.problem

        def by_year(of_rows: np.ndarray) -> np.ndarray:
            return of_rows.reshape(shooting.steps, -1)[:, n:]

        limits = np.array(
            [
                _joined(shooting.by_year(bound, 0.0) / shooting.scale, by_year(limit) / shooting.row_scale)
                for bound, limit in ((subproblem.lower, problem.row_lower), (subproblem.upper, problem.row_upper))
            ]
        )
        binding = by_year(np.isin(np.arange(len(subproblem.binding)), subproblem.rows))
        self._limited = np.isfinite(limits) & (_joined(shooting.free, binding) > 0)
        self._limits = np.where(self._limited, limits, -np.inf * SIGNS)
        self.control_bounds = self._limits[:, *shooting.controls]
        discount = np.abs(subproblem.weights).max(axis=1)
        self.importance = np.sqrt(np.maximum(discount / discount.max(), LEAST_DISCOUNT))
        """Each year's share of the barrier. It falls more slowly than the payoffs, so that early years settle first."""
        shares = np.where(np.arange(limits.shape[2]) < n, STATES_SHARE / n, 1.0)
        self._weights = self._limited * self.importance[:, None] * shares
        self.softness = SOFTNESS / self.importance[:, None] * np.ones(limits.shape[2])
        self.softness[shooting.controls] = 0
        self.estimates = np.zeros(limits.shape)

    def slacks(self, shot: Shot) -> np.ndarray:
        return np.where(self._limited, SIGNS * (_joined(shot.path, shot.limited) - self._limits), 1.0)

    def breach(self, shot: Shot) -> float:
        """How far the path goes past a limit."""
        return float(np.maximum(-self.slacks(shot).min(), 0))

    def press(self, shot: Shot) -> tuple[np.ndarray, np.ndarray, float]:
        """Each limit's room and force, and the merit."""
        barriers = self.height * self._weights
        shifted, product = self.slacks(shot) - self.softness * self.estimates, barriers * self.softness
        larger = (np.abs(shifted) + np.sqrt(shifted**2 + 4 * product)) / 2
        room = np.where(shifted > 0, larger, product / larger)
        forces = barriers / room
        return room, forces, shot.cost + float((self.softness * forces**2 / 2 - barriers * np.log(room)).sum())


def prices(forces: np.ndarray) -> np.ndarray:
    """What the limits add to the cost of one more unit of each variable and row."""
    return forces[1] - forces[0]


def _joined(of_variables: np.ndarray, of_rows: np.ndarray) -> np.ndarray:
    """The horizon has no rows."""
    return np.hstack([of_variables, np.vstack([of_rows, np.zeros(of_rows.shape[1])])])
