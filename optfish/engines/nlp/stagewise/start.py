"""Finds a long yearly path by the steps of :mod:`riccati`, for the NLP solver to start from.

Nothing found here is an answer: the solver must still meet its own tolerance on the whole problem. Pulses have a local
optimum for each timing, so a path that is found from afar is also tried with some of its pulses moved.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from optfish.engines.nlp.guess import SHRINKING
from optfish.engines.nlp.problem import PrimalDualPoint, Subproblem
from optfish.engines.nlp.stagewise.barrier import Barrier
from optfish.engines.nlp.stagewise.riccati import MOST_BREACH, Descent
from optfish.engines.nlp.stagewise.shooting import Shooting, Shot, explicit_dynamics

# With fewer states or variables the NLP solver is as quick, and with more states its sparse matrices are.
STATES, LEAST_VARIABLES = range(13, 101), 2000
# The barrier's height: from afar, from a nearby path, where two timings are compared, and at the end.
COLD, WARM, ROUGH, LAST = 1.0, 1e-2, 1e-3, 1e-7
MOST_ITERATIONS, RETIMING_ITERATIONS = 400, 50
# Pulses are moved in the years of at least this importance. A move is tried if it loses under this share at first.
LEAST_IMPORTANCE, CLOSE = 0.5, 1e-3
SHIFTS = (-2, -1, 1, 2)
# A control pulses if it changes by this share of its range in an average year.
PULSING = 0.1


def suits(subproblem: Subproblem) -> bool:
    """The states must follow from the controls, and every other row must leave some room."""
    problem, rows = subproblem.problem, subproblem.rows
    layout, states = problem.transcription, problem.graph.states.size
    if not (problem.graph.discrete and states in STATES and len(subproblem.free) >= LEAST_VARIABLES):
        return False
    if layout.stage.sums or explicit_dynamics(problem.graph) is None:
        return False
    equalities = problem.row_lower[rows] == problem.row_upper[rows]
    moving = np.isin(layout.state_index[1:], subproblem.free)
    return (
        np.array_equal(equalities, rows % len(layout.stage.kinds) < states)
        and bool((moving == moving[0]).all())
        and bool(np.isin(layout.control_index, subproblem.free).any())
    )


def stagewise_start(subproblem: Subproblem, start: PrimalDualPoint) -> PrimalDualPoint | None:
    """A local optimum with its multipliers, or None if the steps reach none."""
    near = start.local or start.multipliers is not None
    with np.errstate(all="ignore"):
        shooting = Shooting(subproblem, start.z)
        best = _descent(shooting, shooting.start, WARM) if near else _from_afar(shooting)
        if not (best and best.reaches(ROUGH, MOST_ITERATIONS)):
            return None
        best = best if near else _best_timed(best)
        return best.point() if best.reaches(LAST, MOST_ITERATIONS // 4) else None


def _from_afar(shooting: Shooting) -> Descent | None:
    """The first guess knows nothing of the constraints, so its controls are shrunk until it comes near them."""
    resting = shooting.by_year(shooting.subproblem.problem.resting, 0.0) / shooting.scale
    excess = np.zeros(resting.shape)
    excess[shooting.controls] = ((shooting.start - resting) * shooting.free)[shooting.controls]
    descents = (_descent(shooting, shooting.start - (1 - share) * excess, COLD) for share in SHRINKING)
    return next(filter(None, descents), None)


def _descent(shooting: Shooting, aim: np.ndarray, height: float) -> Descent | None:
    """From these controls, moved a little inside their bounds. None if they lead far past a limit."""
    barrier = Barrier(shooting, height)
    lower, upper = barrier.control_bounds
    margin = 1e-2 * height * np.minimum(upper - lower, 1)
    shot = shooting.shoot(aim, lower + margin, upper - margin)
    return Descent(shooting, barrier, shot) if _is_sound(barrier, shot) else None


def _is_sound(barrier: Barrier, shot: Shot) -> bool:
    return bool(np.isfinite(shot.cost) and barrier.breach(shot) < MOST_BREACH)


def _best_timed(best: Descent) -> Descent:
    left, waiting = RETIMING_ITERATIONS, _promising(best)
    while left > 0 and waiting:
        if not (other := _descent(best.shooting, waiting.pop(0).path, WARM)):
            continue
        reached = other.reaches(ROUGH, RETIMING_ITERATIONS // 2)
        left -= other.iterations + 1
        if reached and other.shot.cost < best.shot.cost - 100 * ROUGH:
            other.iterations += best.iterations
            best, waiting = other, _promising(other)
    return best


def _promising(descent: Descent) -> list[Shot]:
    """The best first, and one of each value, since moves in a run of like years give the same path."""
    cost = descent.shot.cost
    shots = (shot for shot in _moved(descent) if _is_sound(descent.barrier, shot))
    distinct = {round(shot.cost, 2): shot for shot in shots if shot.cost < cost + CLOSE * abs(cost)}
    return sorted(distinct.values(), key=lambda shot: shot.cost)


def _moved(descent: Descent) -> Iterator[Shot]:
    """Paths on which the pulsing controls swap two years, alone or together, or all repeat or skip a year or two."""
    shooting, barrier, path = descent.shooting, descent.barrier, descent.shot.path
    controls, years = path[shooting.controls], np.arange(shooting.steps)
    ranges, (lower, upper) = np.ptp(controls, axis=0), barrier.control_bounds
    pulsing = shooting.free[shooting.controls].all(axis=0) & (
        np.abs(np.diff(controls, axis=0)).mean(axis=0) > PULSING * ranges
    )

    def moved(which: np.ndarray, taken: np.ndarray, feedback: np.ndarray | float) -> Iterator[Shot]:
        aim = path.copy()
        aim[shooting.controls] = np.where(which, controls[taken], controls)
        if (np.abs(aim[shooting.controls] - controls) > PULSING * ranges).any():
            yield shooting.shoot(aim, lower, upper, feedback)

    firsts = np.flatnonzero(barrier.importance[:-2] > LEAST_IMPORTANCE)
    for first, which in itertools.product(firsts, [pulsing, *np.eye(len(pulsing), dtype=bool)[pulsing]]):
        yield from moved(which, years + (years == first) - (years == first + 1), descent.feedback)
    for first, shift in itertools.product(firsts, SHIFTS):
        yield from moved(pulsing, np.clip(years + shift * (years >= first), 0, years[-1]), 0.0)
