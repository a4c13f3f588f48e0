"""A problem with many states as the solvers see it: with its wide sums as variables, which keeps it sparse.

It has the same optima. Points go up to it and come back down, so nothing else needs to know of the sums.
"""

import copy
import dataclasses

import casadi as ca
import numpy as np

from optfish.engines.agents import Agent
from optfish.engines.nlp.problem import PrimalDualPoint, Problem, Subproblem, usable
from optfish.engines.nlp.sums import with_sums_as_variables
from optfish.engines.nlp.transcription import StageFunctions, Transcription
from optfish.model.evaluation import by_rows

# With fewer variables in a step, dense derivatives cost little.
LEAST_VARIABLES = 80


def lifting_of(problem: Problem, z: np.ndarray) -> "Lifting | None":
    """None if the problem has no wide sums, or if they are not defined on the path ``z``."""
    graph, stage = problem.graph, problem.transcription.stage

    def build() -> tuple[StageFunctions, ca.Function] | None:
        found = with_sums_as_variables(stage)
        return found and (StageFunctions(found[0]), found[1])

    if stage.sums or stage.variables.numel() < LEAST_VARIABLES or not (built := graph.cached("lifted stage", build)):
        return None
    lifting = Lifting(problem, *built, z)
    return lifting if np.isfinite(lifting.path(z)).all() else None


class Lifting:
    def __init__(self, plain: Problem, functions: StageFunctions, sums: ca.Function, z: np.ndarray) -> None:
        self._plain, self._sums, steps = plain, sums, plain.timeline.steps
        layout = plain.graph.cached(("lifted transcription", steps), lambda: Transcription(functions, steps))
        self._is_sum = np.isin(np.arange(layout.size), layout.sum_index)
        self._is_sum_row = np.tile([kind.state == -1 for kind in layout.stage.kinds], steps)
        sizes = np.fmax(*(np.abs(self._values(path)).mean(axis=0) for path in (z, plain.scale)))
        sizes = np.tile(usable(sizes), steps)
        self.problem = problem = copy.copy(plain)
        problem.transcription, problem.subproblems = layout, {}
        problem.lower, problem.upper = self._variables(plain.lower, -np.inf), self._variables(plain.upper, np.inf)
        problem.row_lower, problem.row_upper = self._rows(plain.row_lower, 0), self._rows(plain.row_upper, 0)
        problem.scale, problem.row_scale = self._variables(plain.scale, sizes), self._rows(plain.row_scale, sizes)

    def subproblem(self, plain: Subproblem) -> Subproblem:
        """Every agent sees the sums follow from its choices. From now on ``problem`` has this for the agent."""
        self.problem.subproblems[plain.agent] = lifted = copy.copy(plain)
        lifted.problem = self.problem
        lifted.lower, lifted.upper = self._variables(plain.lower, -np.inf), self._variables(plain.upper, np.inf)
        lifted.fixed, lifted.binding = self._variables(plain.fixed, False), self._rows(plain.binding, True)
        lifted.free = np.union1d(np.flatnonzero(~self._is_sum)[plain.free], np.flatnonzero(self._is_sum))
        lifted.rows = np.union1d(np.flatnonzero(~self._is_sum_row)[plain.rows], np.flatnonzero(self._is_sum_row))
        return lifted

    def path(self, z: np.ndarray) -> np.ndarray:
        return self._variables(z, self._values(z).ravel())

    def up(self, agent: Agent, point: PrimalDualPoint) -> PrimalDualPoint:
        lifted = self.subproblem(self._plain.subproblem(agent))
        z = self.path(self._plain.subproblem(agent).start_from(point.z))
        if point.multipliers is None or point.bound_multipliers is None:
            return dataclasses.replace(point, z=z)
        on_rows, on_bounds = self._rows(point.multipliers, 0), self._variables(point.bound_multipliers, 0)
        point = dataclasses.replace(point, z=z, multipliers=on_rows, bound_multipliers=on_bounds)
        # A sum's multiplier is its marginal value. Each pass settles one more level of sums within sums.
        for _ in range(self.problem.transcription.stage.sums):
            left = np.nan_to_num(lifted.stationarity(point)[self._is_sum], posinf=0, neginf=0)
            on_rows[self._is_sum_row] += left
            if np.allclose(on_rows[self._is_sum_row] - left, on_rows[self._is_sum_row], rtol=1e-10, atol=0):
                break
        return point

    def down(self, point: PrimalDualPoint) -> PrimalDualPoint:
        if point.multipliers is None or point.bound_multipliers is None:
            return dataclasses.replace(point, z=point.z[~self._is_sum])
        multipliers = point.multipliers[~self._is_sum_row], point.bound_multipliers[~self._is_sum]
        return PrimalDualPoint(point.z[~self._is_sum], *multipliers, point.iterations)

    def _values(self, z: np.ndarray) -> np.ndarray:
        timeline = self._plain.timeline
        return by_rows(self._sums, z[self._plain.transcription.windows], timeline.parameters[:-1], timeline.clock[:-1])[
            0
        ]

    def _variables(self, plain: np.ndarray, of_sums: np.ndarray | float) -> np.ndarray:
        return _merged(self._is_sum, plain, of_sums)

    def _rows(self, plain: np.ndarray, of_sums: np.ndarray | float) -> np.ndarray:
        return _merged(self._is_sum_row, plain, of_sums)


def _merged(is_new: np.ndarray, old: np.ndarray, new: np.ndarray | float) -> np.ndarray:
    merged = np.empty(len(is_new), dtype=old.dtype)
    merged[~is_new], merged[is_new] = old, new
    return merged
