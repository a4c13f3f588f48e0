"""Looks for a feedback equilibrium with smooth values: polynomials in the stocks' logarithms, or in their roots.

Rivals on one stock answer the slope of each other's value, so policy iteration can amplify every ripple, and the
equations allow whole families of rough solutions. A few coefficients leave room for neither.
"""

import functools

import numpy as np
from scipy.optimize import least_squares

from optfish.engines.grid import iteration
from optfish.engines.grid.axes import Grid
from optfish.engines.grid.iteration import Iterate, Scheme

TERMS = (2, 3, 5, 8)
MOST_COEFFICIENTS = 160
MOST_NODES = 1500


def _basis(grid: Grid, whole: Grid, terms: int, stretch: np.ufunc) -> np.ndarray:
    """Chebyshev polynomials at each node. ``whole`` fixes the scale, so that all grids share coefficients."""
    factors = []
    for axis, finest in zip(grid.axes, whole.axes, strict=True):
        if finest[0] >= 0:
            axis, finest = (stretch(np.maximum(nodes, finest[0] or finest[1] / 4)) for nodes in (axis, finest))
        factors.append(np.polynomial.chebyshev.chebvander(2 * (axis - finest[0]) / np.ptp(finest) - 1, terms - 1))
    return functools.reduce(np.kron, factors)


def smooth_values(scheme: Scheme, grid: Grid) -> np.ndarray | None:
    """The best fit's values on the grid; None if even the simplest has too many coefficients."""
    return min((_fit(scheme, grid, stretch) for stretch in (np.log, np.sqrt)), key=lambda fit: fit[0])[1]


def _fit(scheme: Scheme, grid: Grid, stretch: np.ufunc) -> tuple[float, np.ndarray | None]:
    """Least squares on the equations, with more and more terms for as long as they help."""
    most = MOST_NODES if scheme.passes > 1 or len(grid.shape) > 1 else MOST_NODES // 10
    small = next((level for level in grid.levels()[::-1] if level.size <= most), grid.levels()[0])
    start = iteration.first_iterate(scheme, small)
    everyone = np.ones(len(scheme.agents), dtype=bool)
    # The edges have equations of their own.
    margin = min(small.shape) // 25 + 1
    inner = np.pad(np.ones([count - 2 * margin for count in small.shape], dtype=bool), margin).ravel()
    orders, values = np.full(small.size, 2, dtype=np.uint8), start.values
    size = np.median(np.abs(values - np.median(values))) or 1.0
    lowest, found = np.inf, None
    for terms in TERMS:
        if len(values) * terms ** len(grid.shape) > MOST_COEFFICIENTS or terms > min(small.shape) - 2 * margin:
            break
        basis = _basis(small, grid, terms, stretch)
        first = np.linalg.lstsq(basis[inner], values[:, inner].T / size)[0].T

        def residual(change: np.ndarray, basis: np.ndarray = basis, first: np.ndarray = first) -> np.ndarray:
            trial = size * (first + change.reshape(first.shape) - 1) @ basis.T
            controls = start.controls.copy()
            for _ in range(scheme.passes):
                errors = start.level.improve(trial, controls, everyone, orders, False)
            return np.nan_to_num(errors[:, inner] / size, nan=1e3).ravel()

        # The unknowns start at 1, so that the solver's relative steps are absolute ones.
        fit = least_squares(residual, np.ones(first.size), diff_step=1e-4, xtol=1e-7, ftol=1e-4, gtol=None, max_nfev=15)
        if not fit.cost < lowest / 2:
            break
        coefficients, lowest = size * (first + fit.x.reshape(first.shape) - 1), fit.cost
        values = coefficients @ basis.T
        start.level.improve(values, start.controls, everyone, orders, False)
        found = coefficients @ _basis(grid, grid, terms, stretch).T
    return lowest, found


def playing(scheme: Scheme, grid: Grid, values: np.ndarray, order: int) -> Iterate:
    """The policies that are in equilibrium at every node, given the values."""
    current = iteration.first_iterate(scheme, grid)
    current.values, current.orders = values.copy(), np.full(grid.size, order, dtype=np.uint8)
    for _ in range(2 * scheme.passes):
        current.level.improve(values, current.controls, np.ones(len(values), dtype=bool), current.orders, False)
    return current
