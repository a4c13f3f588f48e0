"""Whether the residuals of a fit to indices show process noise, which that fit assumes away.

Suppose that each stock is multiplied every year by a small lognormal shock with the standard deviation ``sigma``. To
first order the residuals over their standard deviations then have the covariance ``v (I + sigma^2 G G')``, where ``G``
is the effect of each shock on each of them. What the estimated parameters could absorb is projected out. The statistic
is twice the gain in the log-likelihood of the rest (the restricted likelihood) from the best ``sigma`` over 0.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np
from scipy import linalg

from optfish.engines.fitting.abundance import Index, measured_index
from optfish.engines.fitting.likelihood import Estimate
from optfish.engines.fitting.observed import Observed
from optfish.engines.fitting.process import plain_step

# The 5% point of an equal mixture of 0 and chi-squared with one degree of freedom, since sigma cannot be negative.
CRITICAL = 2.706
SIGMAS = np.geomspace(1e-3, 2, 80)
# Indices that are met more closely than this have no noise of either kind.
EXACT = 1e-5


def shows_process_noise(
    observed: Observed, estimate: Estimate, indices: Sequence[Index], states: np.ndarray, fitted: ca.SX
) -> bool:
    """``fitted`` is the indices as expressions of the unknowns, of the shape (years, indices)."""
    values = np.column_stack([index.values for index in indices])
    parameters = estimate.evaluate(observed.parameters(observed.fishing.years[0])).ravel()
    layout, seen = observed.model.graph.parameters, np.isfinite(values)
    sds = np.column_stack([index.relative_errors * parameters[layout[index.sd]] for index in indices])[seen]
    logs = ca.log(ca.vec(fitted.T)[np.flatnonzero(seen).tolist()])
    residuals = np.log(values[seen]) - estimate.evaluate(logs).ravel()
    absorbed = estimate.evaluate(ca.jacobian(logs, observed.symbols)) / sds[:, None]
    effects = _shock_effects(observed, estimate, indices, states)[seen] / sds[:, None]
    if np.abs(residuals).max() < EXACT or not (np.isfinite(absorbed).all() and np.isfinite(effects).all()):
        return False
    rest = linalg.null_space((absorbed / (np.linalg.norm(absorbed, axis=0) + 1e-300)).T)
    directions, sizes, _ = np.linalg.svd(rest.T @ effects)
    squares = (directions.T @ rest.T @ (residuals / sds)) ** 2
    variances = 1 + np.outer(SIGMAS, np.pad(sizes, (0, len(squares) - len(sizes)))) ** 2
    gains = -len(squares) * np.log((squares / variances).sum(axis=1) / squares.sum()) - np.log(variances).sum(axis=1)
    return bool(gains.max() > CRITICAL)


def _shock_effects(observed: Observed, estimate: Estimate, indices: Sequence[Index], states: np.ndarray) -> np.ndarray:
    """On the log indices, of the shape (years, indices, shocks), with a shock for each year and named state."""
    graph, fishing = observed.model.graph, observed.fishing
    amounts, timing = ca.SX.sym("amounts", graph.controls.size), ca.SX.sym("timing", len(indices))
    controls = observed.controls(graph.x, amounts, graph.p, graph.year)
    later = ca.SX.sym("later", graph.states.size)
    logs = [
        ca.log(ca.substitute(measured_index(graph, index), graph.x, graph.x + timing[at] * (later - graph.x)))
        for at, index in enumerate(indices)
    ]
    step, measured = ca.substitute([plain_step(graph), ca.vertcat(*logs)], [graph.u], [controls])
    slopes = ca.Function(
        "slopes",
        [graph.x, later, amounts, timing, graph.p, graph.year],
        [ca.jacobian(step, graph.x), ca.jacobian(measured, graph.x), ca.jacobian(measured, later)],
    )
    parameters = estimate.evaluate(ca.horzcat(*map(observed.parameters, fishing.years))).T
    owners = np.equal.outer(graph.states.names, list(graph.states))
    moved = np.zeros((graph.states.size, len(states), owners.shape[1]))
    effects = []
    for row, (now, following) in enumerate(zip(states, [*states[1:], states[-1]], strict=True)):
        shares = [index.timing[row] for index in indices]
        at = now, following, fishing.amounts[row], shares, parameters[row], fishing.years[row]
        motion, by_now, by_later = (matrix.full() for matrix in slopes(*at))
        before, moved = moved, np.tensordot(motion, moved, 1)
        moved[:, row] += following[:, None] * owners
        effects.append(np.tensordot(by_now, before, 1) + np.tensordot(by_later, moved, 1))
    return np.reshape(effects, (len(states), len(indices), -1))
