"""The first-order chain as a linear programme over occupation measures, solved by HiGHS.

A variable is the discounted time spent at a node under one of a few candidate policies. Flow into each node
balances flow out, and a limit on risk is one more row, whose dual is its shadow price.
"""

import dataclasses
from collections.abc import Sequence

import highspy
import numpy as np
import scipy.sparse

from optfish.engines.grid import iteration
from optfish.engines.grid.axes import Grid
from optfish.engines.grid.iteration import Iterate, Level, Scheme
from optfish.engines.linear import solve_lp
from optfish.errors import InputError, NotSolvedError

MOST_NODES = 20_000


@dataclasses.dataclass(frozen=True)
class Occupation:
    value: float
    duals: np.ndarray
    """Of the balance at each node: the value function, where the node is ever visited."""
    shares: np.ndarray
    """Of the discounted time, by candidate and node."""
    price: float
    """What one unit more of the risk's share would add to the value."""


def check_size(grid: Grid) -> None:
    if grid.size > MOST_NODES:
        raise InputError(f"the linear programme takes at most {MOST_NODES:,} nodes, not {grid.size:,}; use a smaller --grid")


def best_occupation(
    level: Level, candidates: Sequence[np.ndarray], start: np.ndarray, risk: tuple[np.ndarray, float] | None = None
) -> Occupation:
    """``start`` is a distribution over the nodes. ``risk`` is each node's share in a risky region, and the limit."""
    matrices, payoffs = zip(*(level.generator(controls) for controls in candidates), strict=True)
    for matrix in matrices:
        if (matrix - scipy.sparse.diags_array(matrix.diagonal())).max() > 1e-9 * matrix.diagonal().min():
            raise InputError("the noise is too strongly correlated for a Markov chain on this grid; try grid.stretch = 1")
    size, leak = level.grid.size, float(np.median(matrices[0].sum(axis=1)))
    # Candidates agree at many nodes, and each choice is needed once.
    new = [np.ones(size, dtype=bool)]
    for count, controls in enumerate(candidates[1:], 1):
        new.append(np.all([~np.isclose(controls, earlier, rtol=1e-12, atol=0).all(axis=0) for earlier in candidates[:count]], axis=0))
    kept = np.flatnonzero(np.concatenate(new))
    stacked, exits = scipy.sparse.vstack(matrices, format="csr")[kept], np.concatenate([matrix.diagonal() for matrix in matrices])[kept]
    # In visits rather than years, and with a total of one a node, every entry is about 1.
    balance, gains = (stacked / exits[:, None]).T.tocsc(), np.concatenate(payoffs)[kept] / exits
    unit = np.abs(gains).mean() or 1.0
    lower, upper = start * size, start * size
    if risk:
        balance = scipy.sparse.vstack([balance, scipy.sparse.csc_array(np.tile(risk[0], len(candidates))[kept] * exits.min() / exits[None])], format="csc")
        lower, upper = np.r_[lower, -highspy.kHighsInf], np.r_[upper, risk[1] * size * exits.min() / leak]
    found = solve_lp(gains / unit, balance, lower, upper)
    if found is None:
        raise NotSolvedError("HiGHS found no solution of the linear programme. Try a smaller --grid.")
    visits, duals = found
    shares = np.zeros(len(candidates) * size)
    shares[kept] = np.maximum(visits, 0) / exits * leak / size
    price = duals[-1] * unit * exits.min() / leak if risk else 0.0
    return Occupation(float(gains @ visits / size), duals[:size] * unit, shares.reshape(-1, size), float(price))


def first_order_optimum(scheme: Scheme, grid: Grid, limit: int) -> Iterate:
    current = iteration.iterate(scheme, iteration.first_iterate(scheme, grid), 1e-10, limit)
    iteration.require_settled(current, 1e-8)
    return current


def against_policy_iteration(scheme: Scheme, grid: Grid, limit: int) -> tuple[np.ndarray, np.ndarray]:
    """The value at every node by the linear programme, and by policy iteration.

    The programme chooses at each node among the best replies to other value functions, as well as to the right one.
    """
    best, candidates = first_order_optimum(scheme, grid, limit), []
    for factor in (0.25, 0.5, 0.8, 1.25, 2.0, 1.0):
        candidates.append(best.controls.copy())
        best.level.improve(best.values * factor, candidates[-1], np.ones(1, dtype=bool), best.orders, True)
    return best_occupation(best.level, candidates, np.full(grid.size, 1 / grid.size)).duals, best.values[0]
