"""Factorises the Newton matrix of :mod:`conditions`, in an order that suits the problem.

With a few dozen states, a long yearly path is eliminated from the horizon backwards. In each year the agents' prices of
the next stocks go first, then those stocks, the limits and the controls. That is Riccati's recursion for a game, and
the factors fill no more than one year's block. Any other problem is left to SuperLU's own ordering.
"""

import dataclasses

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import SuperLU, splu

from optfish.engines.nlp.conditions import KktSystem
from optfish.engines.nlp.stagewise.start import suits

_PRICES, _STOCKS, _LIMITS, _CONTROLS = range(4)


@dataclasses.dataclass(frozen=True)
class Factors:
    """Of the matrix with its ``equations`` and ``unknowns`` in these orders."""

    lu: SuperLU
    equations: np.ndarray | slice
    unknowns: np.ndarray | slice

    def solve(self, right: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        given, found = (self.unknowns, self.equations) if transposed else (self.equations, self.unknowns)
        solution = np.empty(len(right))
        solution[found] = self.lu.solve(right[given], "T" if transposed else "N")
        return solution


def factorise(conditions: KktSystem, matrix: csc_array) -> Factors:
    """Raises ``RuntimeError`` if the matrix is singular."""
    problem = conditions.problem
    key = "elimination", conditions.structure
    if not (orders := problem.graph.cached(key, lambda: _backwards_in_time(conditions))):
        return Factors(splu(matrix, diag_pivot_thresh=0.1, panel_size=1, relax=1), slice(None), slice(None))
    equations, unknowns = orders
    return Factors(splu(matrix[equations][:, unknowns], "NATURAL", diag_pivot_thresh=1e-3), equations, unknowns)


def _backwards_in_time(conditions: KktSystem) -> tuple[np.ndarray, np.ndarray] | None:
    """The orders of the equations and of the unknowns, which pair each unknown with the equation that sets it."""
    if not all(map(suits, conditions.subproblems)):
        return None
    parts, layout = conditions.structure, conditions.problem.transcription
    states, first_multiplier = conditions.problem.graph.states.size, len(parts.variables)

    def of_variables(variables: np.ndarray, kind: int, agent: int = 0) -> np.ndarray:
        is_state = layout.state_of[variables] >= 0
        return np.array([variables, agent * is_state, np.where(is_state, kind, _CONTROLS), -layout.step_of[variables]])

    def of_rows(rows: np.ndarray, kind: int, agent: int = 0) -> np.ndarray:
        steps, columns = np.divmod(rows, len(layout.stage.kinds))
        return np.array([rows, agent * (columns < states), np.where(columns < states, kind, _LIMITS), -steps])

    equations, unknowns = np.zeros((2, 4, parts.size), dtype=int)
    unknowns[:, :first_multiplier] = of_variables(parts.variables, _STOCKS)
    equations[:, parts.first_constraint :] = of_rows(parts.constraint_rows, _STOCKS)
    for agent, (block, subproblem) in enumerate(zip(parts.blocks, conditions.subproblems, strict=True)):
        equations[:, block.equations] = of_variables(subproblem.free, _PRICES, agent)
        rows = parts.constraint_rows[block.constraints]
        unknowns[:, first_multiplier + block.multipliers] = of_rows(rows, _PRICES, agent)
    return np.lexsort(equations), np.lexsort(unknowns)
