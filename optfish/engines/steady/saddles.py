"""Whether paths that meet the optimality conditions can converge to a steady state.

A disturbance ``d`` that grows as ``exp(z t)``, or as ``z^t`` in a yearly model, obeys ``(C0 + C1 z + C2 z^2) d = 0``
(see ``conditions``). The stocks are given at the start, while the costates are free. So the steady state is *stable*,
as a saddle point, if every small change in the stocks is part of some disturbance that dies away.
"""

import numpy as np
import scipy.linalg

# Rates beyond this, for a year, are rounding's version of an infinite one: a control that acts at once.
FASTEST = 1e3


def _pencil(coefficients: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """A and B of the same problem as ``A e = z B e``, with ``e = (d, z d)``."""
    rows = np.max([np.abs(coefficient).max(axis=1) for coefficient in coefficients], axis=0)[:, None] + 1e-300
    constant, linear, square = (coefficient / rows for coefficient in coefficients)
    eye, zero = np.eye(len(constant)), np.zeros_like(constant)
    return np.block([[zero, eye], [-constant, -linear]]), np.block([[eye, zero], [zero, square]])


def attracts_a_planner(coefficients: list[np.ndarray], discount_factor: float, *, yearly: bool) -> bool:
    """A planner's eigenvalues come in pairs that mirror each other about half the discount rate. So every pair has a
    stable one, unless one lies between zero and that rate."""
    with np.errstate(all="ignore"):
        eigenvalues = scipy.linalg.eigvals(*_pencil(coefficients))
        eigenvalues = eigenvalues[np.abs(eigenvalues) < 1e5]
        rates = np.log(np.abs(eigenvalues)) if yearly else eigenvalues.real
    return not ((rates >= -1e-9) & (rates <= -np.log(discount_factor) + 1e-9)).any()


def attracts_players(coefficients: list[np.ndarray], stocks: int, *, yearly: bool) -> bool:
    """A game's eigenvalues have no such pairs, so the disturbances themselves are compared. Those that die away must
    move the first ``stocks`` unknowns in as many directions as all do. In any other, a control acts at once."""
    left, right = _pencil(coefficients)
    if not yearly:
        size = len(coefficients[0])
        left, right = left[size:, :size], -left[size:, size:]

    def finite(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
        return np.abs(alpha) < FASTEST * np.abs(beta)

    def dying(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
        if yearly:
            return np.abs(alpha) < (1 - 1e-9) * np.abs(beta)
        return finite(alpha, beta) & ((alpha * beta.conj()).real < -1e-9 * np.abs(beta) ** 2)

    directions = []
    for chosen in (finite, dying):
        *_, alpha, beta, _, vectors = scipy.linalg.ordqz(left, right, sort=chosen, output="complex")
        moved = vectors[:stocks, : chosen(alpha, beta).sum()]
        directions.append(np.linalg.matrix_rank(moved, 1e-7) if moved.size else 0)
    return bool(directions[0] == directions[1])
