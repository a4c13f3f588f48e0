"""Factorises the Newton matrix of :mod:`conditions`, in an order that suits the problem.

With many states, each unknown is paired with the equation that sets it: a stock with its dynamics, and an agent's price
of it with that agent's stationarity in it. Those pairs make safe pivots, so the order can be chosen for sparsity alone.

With a few dozen states, a long yearly path is then eliminated from the horizon backwards. That is Riccati's recursion
for a game, and the factors fill no more than one year's block. Where sums are variables, the least connected unknowns
go first, which leaves the sums to the last. Any other problem is left to SuperLU's own ordering and pivoting.
"""

import dataclasses

import casadi as ca
import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import SuperLU, splu

from optfish.engines.nlp.conditions import KktSystem
from optfish.engines.nlp.stagewise.start import suits

# The order within a step. Sums follow the stocks, and their prices those of the stocks.
_PRICES, _STOCKS, _LIMITS, _CONTROLS = 0, 2, 4, 5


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
    lifted = conditions.problem.transcription.stage.sums > 0
    if not (lifted or all(map(suits, conditions.subproblems))):
        return Factors(splu(matrix, diag_pivot_thresh=0.1, panel_size=1, relax=1), slice(None), slice(None))
    key = "pairs", conditions.structure
    equations, unknowns, sources = conditions.problem.graph.cached(key, lambda: _reordering(conditions, matrix))
    paired = csc_array((matrix.data[sources.data], sources.indices, sources.indptr), shape=matrix.shape)
    lu = splu(paired, "NATURAL", diag_pivot_thresh=1e-8 if lifted else 1e-3, options={"SymmetricMode": lifted})
    return Factors(lu, equations, unknowns)


def _reordering(conditions: KktSystem, matrix: csc_array) -> tuple[np.ndarray, np.ndarray, csc_array]:
    """The two orders, and the reordered pattern, in which each entry is its own place in the matrix's data."""
    equations, unknowns = _paired_backwards(conditions)
    places = csc_array((np.arange(matrix.nnz), matrix.indices, matrix.indptr), shape=matrix.shape)
    if conditions.problem.transcription.stage.sums:
        order = _least_connected_first(places[equations][:, unknowns])
        equations, unknowns = equations[order], unknowns[order]
    return equations, unknowns, places[equations][:, unknowns].sorted_indices()


def _least_connected_first(matrix: csc_array) -> np.ndarray:
    """Approximate minimum degree. Beside wide sums, SuperLU's own minimum degree is far slower and fills more."""
    pattern = csc_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=matrix.shape)
    both = csc_array(pattern + pattern.T).sorted_indices()
    return np.array(ca.Sparsity(*both.shape, both.indptr.tolist(), both.indices.tolist()).amd())


def _paired_backwards(conditions: KktSystem) -> tuple[np.ndarray, np.ndarray]:
    """The orders of the equations and of the unknowns, from the last step to the first."""
    parts, layout = conditions.structure, conditions.problem.transcription
    first_multiplier = len(parts.variables)
    is_limit = np.array([kind.state is None for kind in layout.stage.kinds])
    is_sum = np.array([kind.state == -1 for kind in layout.stage.kinds])

    def of_variables(variables: np.ndarray, place: int, agent: int = 0) -> np.ndarray:
        chosen = np.isin(variables, layout.control_index)
        places = np.where(chosen, _CONTROLS, place + (layout.state_of[variables] < 0))
        return np.array([variables, agent * ~chosen, places, -layout.step_of[variables]])

    def of_rows(rows: np.ndarray, place: int, agent: int = 0) -> np.ndarray:
        steps, kinds = np.divmod(rows, len(is_limit))
        places = np.where(is_limit[kinds], _LIMITS, place + is_sum[kinds])
        return np.array([rows, agent * ~is_limit[kinds], places, -steps])

    equations, unknowns = np.zeros((2, 4, parts.size), dtype=int)
    unknowns[:, :first_multiplier] = of_variables(parts.variables, _STOCKS)
    equations[:, parts.first_constraint :] = of_rows(parts.constraint_rows, _STOCKS)
    for agent, (block, subproblem) in enumerate(zip(parts.blocks, conditions.subproblems, strict=True)):
        equations[:, block.equations] = of_variables(subproblem.free, _PRICES, agent)
        rows = parts.constraint_rows[block.constraints]
        unknowns[:, first_multiplier + block.multipliers] = of_rows(rows, _PRICES, agent)
    return np.lexsort(equations), np.lexsort(unknowns)
