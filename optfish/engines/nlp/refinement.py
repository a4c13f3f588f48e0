"""Measures what the time step costs a continuous path, and shortens the steps where that matters.

With ``V(h)`` the payoffs on steps ``h``, the error is taken as ``SAFETY * |V(h / 2) - V(h)|``. It is 4/3 of that
difference on a smooth path, and twice it at an impulse, whose error falls only in proportion to the step.
"""

import contextlib
import dataclasses

import numpy as np

from optfish.engines.nlp.backends import Backend
from optfish.engines.nlp.deviations import deviation_gains, gains_by_name
from optfish.engines.nlp.impulses import impulses, with_opening_impulse
from optfish.engines.nlp.optimum import Solution, StepError
from optfish.engines.nlp.problem import Problem
from optfish.engines.nlp.rivals import recorded, tested
from optfish.engines.nlp.seasons import seasonal_timeline
from optfish.engines.nlp.subdivision import divided, replied_on, solved_on
from optfish.engines.stepping import Timeline, depends_on_year
from optfish.errors import NotSolvedError
from optfish.progress import still_working

SAFETY = 2.5
# Steps that must be shortened at all are shortened until the error is this share of the tolerance. That costs
# little more, and leaves the printed digits right.
AIM = 0.05
MOST_PARTS, MOST_ROUNDS, SHORTEST = 16, 8, 2.0**-18
MOST_VARIABLES = 40_000
# Steps that together hold this share of all the movement in a path are not worth halving.
CALM = 2e-3


def refined(solution: Solution, backend: Backend, *, allowed: bool = True, newton: bool = True) -> Solution:
    """The solution with its ``step_error``, on shorter steps if the settings ask for that and it is ``allowed``."""
    problem = solution.problem
    if problem.graph.discrete:
        return solution
    settings, size = problem.profile.paths, problem.value_size(solution.z)
    most_steps = max(
        MOST_VARIABLES // (problem.transcription.stride * len(solution.points)), 2 * problem.timeline.steps
    )
    seasons, followed = seasonal_timeline(problem, solution.z, most_steps)
    best, trial = _measured(solution, backend, seasons)
    # Even steps may have shown the rival plans the wrong seasons.
    retest = len(solution.points) == 1 and depends_on_year(problem.model)
    if (
        allowed
        and settings.refine_steps
        and not solution.approximate
        and _error(best).value > settings.step_tolerance * size
    ):
        with contextlib.suppress(NotSolvedError):
            if trial and (opened := with_opening_impulse(best, trial, backend)):
                seasons = seasons.through(problem.model, opened.problem.timeline.years)
                best, trial = _measured(_certified(opened, backend), backend, seasons)
        with contextlib.suppress(NotSolvedError):
            for count in range(MOST_ROUNDS):
                # The trial on halved steps becomes the answer, with half the error at most.
                aim = 2 * AIM * settings.step_tolerance * best.problem.value_size(best.z)
                if trial is None or _error(best).value <= aim:
                    break
                timeline = seasons
                if seasons.steps <= best.problem.timeline.steps:
                    timeline = divided(best.problem, _parts(best, trial, aim, most_steps))
                if timeline.steps == best.problem.timeline.steps:
                    break
                still_working(f"shortening the steps: {timeline.steps:,} of them")
                finer = _certified(solved_on(best, timeline, backend), backend)
                if retest and count == 0:
                    finer = tested(finer, backend)
                best, trial = _measured(finer, backend, timeline)
            if trial is not None:
                error = _error(best)
                halved = dataclasses.replace(error, value=error.value / 2, first_controls=error.first_controls / 2)
                final = trial if newton else solved_on(best, trial.problem.timeline, backend, newton=False)
                best = dataclasses.replace(_certified(final, backend), step_error=halved)
    if retest and best.problem is not problem:
        best = recorded(best)
    return dataclasses.replace(best, step_error=dataclasses.replace(_error(best), rough=not followed or not trial))


def _error(solution: Solution) -> StepError:
    assert solution.step_error is not None
    return solution.step_error


def _certified(solution: Solution, backend: Backend) -> Solution:
    """An equilibrium on new steps must pass the test of deviations again."""
    if len(solution.points) == 1:
        return solution
    gains, _ = deviation_gains(solution.problem, solution.z, solution.points, backend, from_afar=False)
    if max(gains.values()) > solution.problem.profile.nash.deviation_tolerance:
        raise NotSolvedError("a player gains by deviating on the shorter steps")
    before = solution.certificate.get("deviation_gains", {})
    largest = {name: max(gain, before.get(name, 0.0)) for name, gain in gains_by_name(gains).items()}
    return solution.certified({"deviation_gains": largest})


def _measured(solution: Solution, backend: Backend, seasons: Timeline) -> tuple[Solution, Solution | None]:
    """The solution with its error, and the trial on halved steps that showed it, if one was solved."""
    problem, z = solution.problem, solution.z
    still_working("testing the time step")
    if seasons.steps > problem.timeline.steps:
        timeline = seasons.through(problem.model, seasons.parameter_years)
    else:
        timeline = divided(problem, 1 + _moving(problem, z))
    trial = None
    if not solution.approximate:
        with contextlib.suppress(NotSolvedError):
            trial = solved_on(solution, timeline, backend)
    other = trial or (replied_on(solution, timeline, backend) if len(solution.points) > 1 else None)
    controls = z[problem.transcription.control_index]
    if other is None:
        return dataclasses.replace(solution, step_error=guessed_step_error(problem, z)), None
    changes = other.problem.payoffs(other.z) - problem.payoffs(z)
    # In a game the players' errors may cancel by chance.
    change = np.abs(changes).sum() if len(solution.points) > 1 else abs(changes.sum())
    finer = other.z[other.problem.transcription.control_index]
    error = StepError(
        SAFETY * float(max(change, abs(other.objective - solution.objective))),
        SAFETY * np.abs(finer[0] - controls[0]),
        impulses(problem, controls, finer, timeline),
    )
    return dataclasses.replace(solution, step_error=error), trial


def guessed_step_error(problem: Problem, z: np.ndarray) -> StepError:
    """Without a trial, all that is known is how much one step's payoffs and controls differ from the next one's."""
    lengths = problem.timeline.lengths[:, None]
    changes = np.abs(np.diff(problem.flows(z)[:-1] / lengths, axis=0)) * (problem.discounting[:-1] * lengths)[1:]
    return StepError(float(changes.sum()), np.ptp(z[problem.transcription.control_index[:2]], axis=0))


def _moving(problem: Problem, z: np.ndarray) -> np.ndarray:
    """The steps on which shorter ones could change something: not those at rest, nor those discounted away."""
    layout, timeline = problem.transcription, problem.timeline
    movement = np.ones(timeline.steps)
    if not depends_on_year(problem.model):
        scaled = z / problem.scale
        moves = np.abs(np.diff(z[layout.control_index], axis=0)) / problem.scale[layout.control_index[1:]]
        turns = np.r_[0, moves.max(axis=1), 0]
        drifts = np.abs(np.diff(scaled[layout.state_index], axis=0)).max(axis=1)
        movement = np.minimum(turns[:-1] + turns[1:] + drifts, 1)
    weights = movement * problem.discounting[:-1].max(axis=1) * timeline.lengths
    order = np.argsort(weights, kind="stable")
    moving = np.empty(timeline.steps, dtype=int)
    moving[order] = np.cumsum(weights[order]) > CALM * weights.sum()
    # The steps that were shortened before are short because they matter.
    moving[timeline.lengths < 0.9 / timeline.steps_per_year] = moving[0] = 1
    # A round number of them lets the points of a sweep share what is built for the trial.
    calm = order[moving[order] == 0][::-1]
    moving[calm[: -moving.sum() % max(timeline.steps // 10, 1)]] = 1
    return moving


def _parts(solution: Solution, trial: Solution, aim: float, most_steps: int) -> np.ndarray:
    """Into how many parts to cut each step: the fewest in all, if a step's error falls with their square."""
    problem, fine = solution.problem, trial.problem
    timeline = problem.timeline
    nodes = np.r_[fine.timeline.step_at(timeline.years[:-1]), fine.timeline.steps]
    states, errors = trial.z[fine.transcription.state_index[nodes]], np.zeros(timeline.steps)
    for agent, point in solution.points.items():
        earned = np.add.reduceat((fine.flows(trial.z) * fine.subproblem(agent).weights).sum(axis=1), nodes)
        errors += np.abs(problem.subproblem(agent).gains_by_step(point, states, earned))
    errors *= _error(solution).value / max(errors.sum(), 1e-300)
    most = np.clip(timeline.lengths / SHORTEST, 1, MOST_PARTS)
    parts = np.ones(timeline.steps, dtype=int)
    for level in errors.max() * 0.5 ** np.arange(1, 60):
        wanted = 2 ** np.floor(np.log2(np.clip(2 * np.cbrt(errors / max(level, 1e-300)), 1, most))).astype(int)
        if wanted.sum() > most_steps:
            break
        parts = wanted
        # A step that is cut as far as it may be waits for the next round, and the others need not make up for it.
        if (errors / parts**2)[parts < most].sum() < aim / 1.5:
            break
    return parts
