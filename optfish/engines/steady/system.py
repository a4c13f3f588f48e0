"""The equations of a steady state, and Newton's method on many starting points at once."""

import dataclasses

import casadi as ca
import numpy as np

from optfish.model.declaration import Model
from optfish.model.evaluation import by_rows

ITERATIONS = 80
CONVERGED = 1e-10


@dataclasses.dataclass(frozen=True)
class Equilibrium:
    states: np.ndarray
    controls: np.ndarray
    stable: bool
    shadow_prices: np.ndarray | None = None


def long_run(model: Model) -> tuple[np.ndarray, float]:
    """The parameters after their last change, and a year by which they hold."""
    year = float(
        max([model.first_year + model.horizon, *(year for part in model.parameters.values() for year in part.by_year)])
    )
    return model.parameter_table([year])[0], year


def at_rest(model: Model, expression: ca.SX) -> ca.SX:
    """An expression without noise, with next year's state the same as this year's."""
    graph = model.graph
    return ca.substitute(graph.without_noise(expression), graph.x_next, graph.x)


def change(model: Model) -> ca.SX:
    """The drift, or next year's state less this year's."""
    graph = model.graph
    return at_rest(model, graph.exact.dynamics - graph.x if graph.discrete else graph.exact.dynamics)


def with_jacobian(name: str, unknowns: ca.SX, equations: ca.SX, given: list[ca.SX]) -> ca.Function:
    return ca.Function(
        name, [unknowns, *given], [ca.densify(equations), ca.densify(ca.jacobian(equations, unknowns).T)]
    )


def evaluate(function: ca.Function, points: np.ndarray, given: tuple) -> list[np.ndarray]:
    return by_rows(function, points, *(np.tile(value, (len(points), 1)) for value in given))


def newton(
    function: ca.Function,
    given: tuple,
    starts: np.ndarray,
    free: np.ndarray,
    rows: np.ndarray,
    floors: np.ndarray,
    sizes: np.ndarray,
) -> np.ndarray:
    """The distinct roots of ``rows`` in the unknowns ``free``. An unknown with a floor stays above it, and moves in
    proportion to its distance from it."""
    points, roots = starts.astype(float), []
    floored = np.isfinite(floors[free])
    with np.errstate(all="ignore"):
        for _ in range(ITERATIONS if len(free) else 0):
            values, jacobians = evaluate(function, points, given)
            above = points[:, free] - floors[free]
            units = np.where(floored, above, np.abs(points[:, free]) + sizes[free])
            matrices = jacobians.reshape(len(points), values.shape[1], -1)[:, rows][:, :, free] * units[:, None]
            norms = np.abs(matrices).max(axis=2)
            matrices, residuals = matrices / norms[..., None], values[:, rows] / norms
            usable = np.isfinite(matrices).all(axis=(1, 2)) & np.isfinite(residuals).all(axis=1)
            usable[usable] = np.linalg.slogdet(matrices[usable])[0] != 0
            points, units = points[usable], units[usable]
            steps = -np.linalg.solve(matrices[usable], residuals[usable][..., None])[..., 0]
            longest = np.abs(steps).max(axis=1, keepdims=True)
            steps /= np.maximum(np.abs(steps[:, floored]).max(axis=1, keepdims=True, initial=0) / 1.5, 1)
            points[:, free] += units * np.where(floored & (steps < 0), np.expm1(steps), steps)
            done = longest[:, 0] < CONVERGED
            roots += list(points[done])
            # A start that slides towards a floor belongs to another face, which is searched in its turn.
            points = points[~done & (~floored | (units > 1e-14 * sizes[free])).all(axis=1)]
            if not len(points):
                break
    return distinct(np.array(roots if len(free) else starts[:1]).reshape(-1, starts.shape[1]), sizes)


def distinct(points: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    kept: list[np.ndarray] = []
    for point in points:
        if not any(np.allclose(point / sizes, other / sizes, rtol=1e-6, atol=1e-9) for other in kept):
            kept.append(point)
    return np.array(kept).reshape(-1, points.shape[1])
