"""The penalty for foresight: each step's surprise in the value, to second order.

The shocks move the next state by ``D`` from where their means would take it, ``m``. With ``g(x)`` an estimate of the
value's slopes, and ``H`` the slopes of ``g``,

    penalty = g(m) . D + (D' H(m) D - E[D' H(m) D]) / 2.

``D`` has mean zero and known covariances, so the penalty has mean zero under every policy that cannot see ahead,
however poor ``g`` is (Brown, Smith and Sun 2010). ``g`` is a polynomial in the squashed states, fitted to the slopes of
simulated runs.
"""

import itertools
import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from optfish.engines.search.formula import squashed
from optfish.model.graph import depends

MOST_COEFFICIENTS, MOST_TERMS = 900, 260


class Surprise(NamedTuple):
    """What one step's noise does, in the symbols of the step."""

    expected: ca.SX
    moves: ca.SX
    covariance: ca.SX
    payoffs: ca.SX
    """The surprise in each player's payoff."""
    jumps: ca.SX
    """The moves that events add, which count to first order only."""

    def moved(self, noise: ca.SX) -> list[int]:
        return [i for i, move in enumerate((self.moves + self.jumps).nonzeros()) if depends(move, noise)]


def polynomial_terms(ratios: ca.SX, times: ca.SX, rows: int) -> ca.SX:
    """As many terms as ``rows`` fitted slopes can afford. Many states are averaged in groups."""
    most = max(min(MOST_COEFFICIENTS // max(rows, 1), MOST_TERMS), 3)
    entries = ca.vertsplit(2 * squashed(ratios) - 1)
    groups = np.array_split(np.arange(len(entries)), min(len(entries), most // 2))
    entries = [sum(entries[i] for i in group) / len(group) for group in groups]
    degree = max(
        (degree for degree in range(2, 6) if math.comb(len(entries) + degree, degree) <= most // (degree - 1)),
        default=0,
    )
    products = [
        each for count in range(1, degree + 1) for each in itertools.combinations_with_replacement(entries, count)
    ]
    terms = [math.prod(each) for each in products] if degree else [*entries, *(each**2 for each in entries)]
    return ca.vertcat(1, *terms, times)


def surprise_in_value(surprise: Surprise, moved: list[int], states: ca.SX, slopes: ca.SX) -> ca.SX:
    """``slopes`` has the value's slope in each of the ``moved`` states, at ``states``."""
    if not moved:
        return ca.SX(0)
    curvature = ca.jacobian(slopes, states[moved])
    slopes, curvature = ca.substitute([slopes, curvature], [states], [surprise.expected])
    moves = surprise.moves[moved]
    squares = moves @ moves.T - surprise.covariance[moved, moved]
    return ca.dot(slopes, moves + surprise.jumps[moved]) + ca.sum1(ca.sum2(curvature * squares)) / 2


def fit_slopes(terms: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Least squares, with a row of coefficients for each column of ``slopes``."""
    kept = np.isfinite(terms).all(axis=1) & np.isfinite(slopes).all(axis=1)
    if not kept.any():
        return np.zeros((slopes.shape[1], terms.shape[1]))
    terms, slopes = terms[kept], slopes[kept]
    slopes = slopes.clip(*np.quantile(slopes, [1e-3, 1 - 1e-3], axis=0))
    gram = terms.T @ terms
    return np.linalg.solve(gram + 1e-6 * len(terms) * np.eye(len(gram)), terms.T @ slopes).T
