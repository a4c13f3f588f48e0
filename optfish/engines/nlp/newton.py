"""Solves the stacked optimality conditions at once, by a primal-dual interior-point method.

It is fast from a nearby point and finds stationary points of any kind, so its callers check what it finds.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import SuperLU, splu

from optfish.engines.agents import Agent
from optfish.engines.nlp.conditions import Conditions, Iterate
from optfish.engines.nlp.problem import Point, Problem

MAX_ITERATIONS = 80
# Iterations without a lower residual after which the start counts as too far away.
PATIENCE = 15
TO_BOUNDARY = 0.995


def solve_conditions(
    problem: Problem, agents: Sequence[Agent], z: np.ndarray, points: dict[Agent, Point]
) -> dict[Agent, Point] | None:
    """Each agent's point at a solution near ``z``, or None if the iteration does not reach one."""
    conditions = Conditions(problem, agents)
    if not conditions.structure.square or conditions.structure.size == 0:
        return None
    tolerance = problem.profile.paths.tolerance
    iterate = conditions.iterate_from(z, points)
    with np.errstate(all="ignore"):
        error = np.abs(conditions.residual(iterate, conditions.side_jacobian(iterate.z))).max()
        _move_inside(conditions, iterate, float(np.clip(1e-4 * error, tolerance / 10, 1e-2)))
        errors = []
        for iteration in range(MAX_ITERATIONS):
            jacobian = conditions.side_jacobian(iterate.z)
            residual = conditions.residual(iterate, jacobian)
            error = np.abs(residual).max()
            errors.append(error)
            if not error < 1e8 or min(errors[-PATIENCE:]) > 0.9 * min(errors[:-PATIENCE], default=np.inf):
                return None
            if error < 10 * tolerance and (iterate.slacks * iterate.prices).max(initial=0) < tolerance:
                return conditions.points(iterate, iteration)
            factors = factorize(conditions, iterate, jacobian)
            if factors is None:
                return None
            _advance(conditions, iterate, factors, residual, tolerance / 10)
    return None


def factorize(conditions: Conditions, iterate: Iterate, jacobian: np.ndarray) -> SuperLU | None:
    matrix = conditions.matrix(iterate, jacobian)
    try:
        return splu(matrix, diag_pivot_thresh=0.1) if np.isfinite(matrix.data).all() else None
    except RuntimeError:
        return None


def _move_inside(conditions: Conditions, iterate: Iterate, barrier: float) -> None:
    """Raise the smaller of each slack and its price until their product is the barrier, so that either can win."""
    parts, split = conditions.structure, conditions.split
    room = np.minimum(barrier / np.maximum(iterate.prices, np.sqrt(barrier) * 10), 1e-2)
    push = np.maximum(room - iterate.slacks, 0)
    width = (conditions.problem.upper - conditions.problem.lower)[parts.bound_variables] * np.abs(
        conditions.bound_factors
    )
    np.subtract.at(iterate.z, parts.bound_variables, np.minimum(push[split:], width / 4) / conditions.bound_factors)
    iterate.slacks += np.r_[push[:split], np.minimum(push[split:], width / 4)]
    iterate.prices = np.maximum(iterate.prices, barrier / iterate.slacks)
    iterate.multipliers[parts.inequality_multipliers] = iterate.prices[:split]


def _advance(conditions: Conditions, iterate: Iterate, factors: SuperLU, residual: np.ndarray, least: float) -> None:
    """One step of Mehrotra's predictor and corrector."""
    parts, split = conditions.structure, conditions.split
    slacks, prices = iterate.slacks, iterate.prices

    def direction(target: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        gap = target - slacks * prices
        right = conditions.on_bounded_equations((gap / slacks)[split:]) - residual
        right[parts.first_side + parts.inequalities] -= (gap / prices)[:split]
        step = factors.solve(right)
        of_rows = step[len(parts.variables) + parts.inequality_multipliers]
        of_bounds = -parts.bound_signs * step[parts.bound_columns]
        slack_step = np.r_[(gap[:split] - slacks[:split] * of_rows) / prices[:split], of_bounds]
        return step, slack_step, np.r_[of_rows, (gap[split:] - prices[split:] * of_bounds) / slacks[split:]]

    step, slack_step, price_step = direction(np.zeros(len(slacks)))
    if len(slacks):
        now = (slacks * prices).mean()
        primal, dual = _longest(slacks, slack_step), _longest(prices, price_step)
        reached = ((slacks + primal * slack_step) * (prices + dual * price_step)).mean()
        # The barrier must not fall far ahead of the residual, or the iterate jams against a bound.
        barrier = max(now * min(reached / now, 1) ** 3, min(now, 1e-6 * np.abs(residual).max()), least)
        step, slack_step, price_step = direction(barrier - primal * dual * slack_step * price_step)
    primal, dual = _longest(slacks, slack_step), _longest(prices, price_step)
    iterate.z[parts.variables] += primal * step[: len(parts.variables)] * conditions.problem.scale[parts.variables]
    iterate.multipliers += primal * step[len(parts.variables) :]
    iterate.slacks, iterate.prices = slacks + primal * slack_step, prices + dual * price_step
    iterate.multipliers[parts.inequality_multipliers] = iterate.prices[:split]


def _longest(values: np.ndarray, step: np.ndarray) -> float:
    """The share of the step that keeps the values positive."""
    return TO_BOUNDARY / max(TO_BOUNDARY, (-step / values).max(initial=0))
