"""Says, in the model's own names, why a path was not found and what to try."""

import numpy as np

from optfish.engines.nlp.backends import Termination
from optfish.engines.nlp.problem import Subproblem
from optfish.engines.stepping import roll_out
from optfish.errors import NotSolvedError
from optfish.wording import argument

VIOLATED = 1e-7


class NoMaximumError(NotSolvedError):
    """The payoff grows without limit, so another start could only find a false optimum."""


class BadStartError(NotSolvedError):
    """Another start may succeed. Only the caller knows whether there can be one, so the advice does not say so."""


def explain(subproblem: Subproblem, status: Termination, z: np.ndarray) -> NotSolvedError:
    who, limit = subproblem.agent.name, subproblem.problem.profile.paths.max_iterations
    if status is Termination.UNBOUNDED or np.abs(z / subproblem.problem.scale).max() > 1e9:
        return _runaway(subproblem, z)
    if status is Termination.INVALID_NUMBER:
        return NotSolvedError(
            f"The problem of {who} is not defined at the first guess: {_undefined_part(subproblem, z)} is not a finite "
            "number.",
            "Look for a division by zero, or a root or logarithm of a negative number; or give the controls a `guess`.",
        )
    violation = _worst_violation(subproblem, z)
    if status is Termination.INFEASIBLE or (status is Termination.STALLED and violation):
        return NotSolvedError(
            f"No feasible path for {who}: {violation or 'the dynamics cannot be met within the bounds'}.",
            "Loosen that limit, widen the controls' bounds, or start from other stocks.",
        )
    unmet = f" At that point {violation}." if violation else ""
    if status is Termination.ITERATION_LIMIT:
        return NotSolvedError(
            f"The optimiser reached its iteration limit of {limit} on the problem of {who}.{unmet}",
            f"Try {argument('profile', 'accurate')}, a higher paths.max_iterations, a shorter horizon, "
            "or smooth_max in place of max.",
        )
    return BadStartError(
        f"The optimiser stalled on the problem of {who}.",
        "Try a `guess` for the controls, or smooth_max and smooth_min in place of max and min.",
    )


def _year(subproblem: Subproblem, step: int | np.integer) -> str:
    return f"{subproblem.problem.timeline.years[step]:g}"


def _worst_violation(subproblem: Subproblem, z: np.ndarray) -> str:
    """The solver may hide a violation in the dynamics, so its controls are also replayed."""
    problem, layout = subproblem.problem, subproblem.problem.transcription
    kinds = layout.stage.kinds
    named = subproblem.binding & np.tile([kind.state is None for kind in kinds], layout.steps)
    path = roll_out(problem.model, problem.timeline, z[layout.control_index])
    replayed = layout.assemble(path.states, path.controls)
    for candidate in (z, replayed):
        violations = np.where(named, problem.violations(candidate), 0)
        if violations.max() > VIOLATED:
            by_kind = violations.reshape(layout.steps, -1)
            column = by_kind.max(axis=0).argmax()
            step = (by_kind[:, column] > max(VIOLATED, 1e-3 * violations.max())).argmax()
            kind, amount = kinds[column], by_kind[step, column] * problem.row_scale[column]
            owner = f" of player {kind.player!r}" if kind.player and kind.player not in subproblem.agent.name else ""
            what = kind.label if kind.label.startswith("the ") else f"the constraint {kind.label!r}"
            year = _year(subproblem, step + kind.at_end)
            return f"{what}{owner} cannot be met; it is first missed in year {year}, by {amount:.3g}"
    with np.errstate(invalid="ignore"):
        outside = np.fmax(subproblem.lower - replayed, replayed - subproblem.upper) / problem.scale > VIOLATED
    for index in np.flatnonzero(outside & (layout.state_of >= 0)):
        label = problem.graph.states.labels[layout.state_of[index]]
        bounds = f"{subproblem.lower[index]:g} to {subproblem.upper[index]:g}"
        return (
            f"the state {label!r} leaves its bounds, {bounds}, in year {_year(subproblem, layout.step_of[index] + 1)}"
        )
    return ""


def _runaway(subproblem: Subproblem, z: np.ndarray) -> NotSolvedError:
    layout, graph, who = subproblem.problem.transcription, subproblem.problem.graph, subproblem.agent.name
    sizes = np.nan_to_num(np.abs(z / subproblem.problem.scale))
    unbounded = ~(np.isfinite(subproblem.lower) & np.isfinite(subproblem.upper))[layout.control_index]
    if unbounded.any():
        control = graph.controls.labels[np.where(unbounded, sizes[layout.control_index], -1).max(axis=0).argmax()]
        return NoMaximumError(
            f"The payoff of {who} has no maximum: {control!r} grows without limit.",
            "Give it an upper bound or a rising cost.",
        )
    state = graph.states.labels[sizes[layout.state_index].max(axis=0).argmax()]
    return NotSolvedError(
        f"The optimiser lost its way on the problem of {who}: {state!r} ran far beyond its usual size.",
        "Check that the start and the parameters are in the same units, and that growth has a limit.",
    )


def _undefined_part(subproblem: Subproblem, z: np.ndarray) -> str:
    problem = subproblem.problem
    kinds = problem.transcription.stage.kinds
    for row in np.flatnonzero(~np.isfinite(problem.rows(z))):
        step, column = divmod(row, len(kinds))
        return f"the equation of {kinds[column].label!r} in year {_year(subproblem, step)}"
    for step, column in np.argwhere(~np.isfinite(problem.flows(z))):
        return f"the payoff of {problem.graph.players[column]!r} in year {_year(subproblem, step)}"
    return "a derivative"
