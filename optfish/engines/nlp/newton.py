"""Solves the stacked optimality conditions at once, by a primal-dual interior-point method.

With the residual ``r(v)`` of :mod:`conditions`, slacks ``s``, duals ``y`` and a barrier ``mu``, each step solves

    dr/dv dv + dr/ds ds + dr/dy dy = -r,        y ds + s dy = mu - s y.

The second equation is diagonal. Eliminating it leaves one sparse square matrix in ``v``, the variables and multipliers.
The step goes at most ``TO_BOUNDARY`` of the way to ``s = 0`` or ``y = 0``, and ``mu`` falls by the predictor and
corrector of Mehrotra (1992). ``s`` and ``y`` have an entry for each inequality and each finite bound.

It is fast from a nearby point and finds stationary points of any kind, so its callers check what it finds.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from optfish.engines.agents import Agent
from optfish.engines.nlp.conditions import KktIterate, KktSystem
from optfish.engines.nlp.elimination import Factors, factorise
from optfish.engines.nlp.lifting import lifting_of
from optfish.engines.nlp.problem import PrimalDualPoint, Problem

MAX_ITERATIONS = 80
# Iterations without a lower residual after which the start counts as too far away.
PATIENCE = 12
TO_BOUNDARY = 0.995
# An old factorisation serves while no slack-to-dual ratio has changed by more than this, in logarithms.
MOST_DRIFT = 1.0
MOST_RENEWALS = 6


def solve_conditions(
    problem: Problem,
    agents: Sequence[Agent],
    z: np.ndarray,
    points: dict[Agent, PrimalDualPoint],
    *,
    close: bool = False,
    shared: bool = True,
) -> dict[Agent, PrimalDualPoint] | None:
    """Each agent's point at a solution near ``z``, or None if the iteration does not reach one.

    ``close`` says that the start solves almost the same problem, so that the same limits probably bind.
    Such problems hand their last factorisation on to one another if it is ``shared``.
    """
    if lifting := lifting_of(problem, z):
        lifted = {agent: lifting.up(agent, points[agent]) for agent in agents}
        found = solve_conditions(lifting.problem, agents, lifting.path(z), lifted, close=close, shared=shared)
        return found and {agent: lifting.down(point) for agent, point in found.items()}
    conditions = KktSystem(problem, agents)
    if not conditions.structure.square or conditions.structure.size == 0:
        return None
    with np.errstate(all="ignore"):
        followed = _follow(conditions, centred(conditions, z, points), shared=shared) if close else None
        return followed or _interior_point(conditions, conditions.iterate_from(z, points))


def centred(conditions: KktSystem, z: np.ndarray, points: dict[Agent, PrimalDualPoint]) -> KktIterate:
    """A solution as an iterate at the end of the barrier's path."""
    iterate = conditions.iterate_from(z, points)
    _move_inside(conditions, iterate, conditions.problem.profile.paths.tolerance / 10)
    return iterate


def _is_solved(conditions: KktSystem, iterate: KktIterate, error: float) -> bool:
    tolerance = conditions.problem.profile.paths.tolerance
    return error < 10 * tolerance and (iterate.slacks * iterate.duals).max(initial=0) < tolerance


def _interior_point(conditions: KktSystem, iterate: KktIterate) -> dict[Agent, PrimalDualPoint] | None:
    least = conditions.problem.profile.paths.tolerance / 10
    error = np.abs(conditions.residual(iterate, conditions.constraint_jacobian(iterate.z))).max()
    _move_inside(conditions, iterate, float(np.clip(1e-4 * error, least, 1e-2)))
    errors = []
    for iteration in range(MAX_ITERATIONS):
        jacobian = conditions.constraint_jacobian(iterate.z)
        residual = conditions.residual(iterate, jacobian)
        errors.append(error := np.abs(residual).max())
        if _is_solved(conditions, iterate, error):
            return conditions.points(iterate, iteration)
        stuck = min(errors[-PATIENCE:]) > 0.9 * min(errors[:-PATIENCE], default=np.inf)
        if stuck or not error < 1e8 or not (linear := linearise(conditions, iterate, jacobian)):
            break
        _advance(conditions, iterate, *_mehrotra(conditions, iterate, linear, residual, least))
    return None


def _follow(conditions: KktSystem, iterate: KktIterate, *, shared: bool) -> dict[Agent, PrimalDualPoint] | None:
    """Newton's method that keeps its factorisation, from one problem to the next too, for as long as it works."""
    least, previous = conditions.problem.profile.paths.tolerance / 10, np.inf
    key = "linearisation", conditions.structure
    kept: list[Linearisation | None] = conditions.problem.graph.cached(key, list) if shared else []
    linear, renewals, blocked = kept.pop() if kept else None, 0, 0
    for iteration in range(MAX_ITERATIONS // 2):
        jacobian = conditions.constraint_jacobian(iterate.z)
        residual = conditions.residual(iterate, jacobian)
        error = np.abs(residual).max()
        if _is_solved(conditions, iterate, error):
            kept.append(linear)
            return conditions.points(iterate, iteration)
        moved = iterate.slacks * linear.duals / (iterate.duals * linear.slacks) if linear else 1.0
        drift = np.abs(np.log(moved)).max(initial=0)
        if not linear or drift > MOST_DRIFT or (error > 0.4 * previous and iteration > 1):
            linear, renewals = linearise(conditions, iterate, jacobian), renewals + 1
        if not linear or renewals > MOST_RENEWALS or blocked > 2:
            break
        direction = linear.direction(conditions, residual, least - iterate.slacks * iterate.duals)
        previous, blocked = error, blocked + (_advance(conditions, iterate, *direction) < 0.5)
    return None


def linearise(conditions: KktSystem, iterate: KktIterate, jacobian: np.ndarray) -> "Linearisation | None":
    matrix = conditions.matrix(iterate, jacobian)
    if not np.isfinite(matrix.data).all():
        return None
    try:
        return Linearisation(factorise(conditions, matrix), iterate.slacks.copy(), iterate.duals.copy())
    except RuntimeError:
        return None


def _move_inside(conditions: KktSystem, iterate: KktIterate, barrier: float) -> None:
    """Raise the smaller of each slack and its dual until their product is the barrier, so that either can win."""
    parts, split = conditions.structure, conditions.split
    room = np.minimum(barrier / np.maximum(iterate.duals, np.sqrt(barrier) * 10), 1e-2)
    push = np.maximum(room - iterate.slacks, 0)
    width = (conditions.problem.upper - conditions.problem.lower)[parts.bound_variables] * np.abs(
        conditions.bound_factors
    )
    np.subtract.at(iterate.z, parts.bound_variables, np.minimum(push[split:], width / 4) / conditions.bound_factors)
    iterate.slacks += np.r_[push[:split], np.minimum(push[split:], width / 4)]
    iterate.duals = np.maximum(iterate.duals, barrier / iterate.slacks)
    iterate.multipliers[parts.inequality_multipliers] = iterate.duals[:split]


@dataclasses.dataclass(frozen=True)
class Linearisation:
    """A factorised Newton matrix, with the slacks and duals that were eliminated from it."""

    factors: Factors
    slacks: np.ndarray
    duals: np.ndarray

    def direction(self, conditions: KktSystem, residual: np.ndarray, gap: np.ndarray) -> tuple[np.ndarray, ...]:
        """The steps of unknowns, slacks and duals that remove the residual and add ``gap`` to slack times dual."""
        parts = conditions.structure
        split = conditions.split
        slacks = self.slacks
        duals = self.duals
        right = conditions.on_bounded_equations((gap / slacks)[split:]) - residual
        right[parts.first_constraint + parts.inequalities] -= (gap / duals)[:split]
        step = self.factors.solve(right)
        of_rows = step[len(parts.variables) + parts.inequality_multipliers]
        of_bounds = -parts.bound_signs * step[parts.bound_columns]
        slack_step = np.r_[(gap[:split] - slacks[:split] * of_rows) / duals[:split], of_bounds]
        return step, slack_step, np.r_[of_rows, (gap[split:] - duals[split:] * of_bounds) / slacks[split:]]


def _mehrotra(
    conditions: KktSystem, iterate: KktIterate, linear: Linearisation, residual: np.ndarray, least: float
) -> tuple[np.ndarray, ...]:
    """A predictor shows how far the barrier can fall, and a corrector aims there."""
    slacks, duals = iterate.slacks, iterate.duals
    _, slack_step, dual_step = direction = linear.direction(conditions, residual, -slacks * duals)
    if not len(slacks):
        return direction
    now = (slacks * duals).mean()
    primal, dual = _longest(slacks, slack_step), _longest(duals, dual_step)
    reached = ((slacks + primal * slack_step) * (duals + dual * dual_step)).mean()
    # The barrier must not fall far ahead of the residual, or the iterate jams against a bound.
    barrier = max(now * min(reached / now, 1) ** 3, min(now, 1e-6 * np.abs(residual).max()), least)
    return linear.direction(conditions, residual, barrier - primal * dual * slack_step * dual_step - slacks * duals)


def _advance(
    conditions: KktSystem, iterate: KktIterate, step: np.ndarray, slack_step: np.ndarray, dual_step: np.ndarray
) -> float:
    """Go as far as keeps slacks and duals positive, and return the share of the step that this was."""
    parts = conditions.structure
    primal, dual = _longest(iterate.slacks, slack_step), _longest(iterate.duals, dual_step)
    iterate.z[parts.variables] += primal * step[: len(parts.variables)] * conditions.problem.scale[parts.variables]
    iterate.multipliers += primal * step[len(parts.variables) :]
    iterate.slacks = iterate.slacks + primal * slack_step
    iterate.duals = iterate.duals + dual * dual_step
    iterate.multipliers[parts.inequality_multipliers] = iterate.duals[: conditions.split]
    return min(primal, dual)


def _longest(values: np.ndarray, step: np.ndarray) -> float:
    """The share of the step that keeps the values positive."""
    return TO_BOUNDARY / max(TO_BOUNDARY, (-step / values).max(initial=0))
