"""Runs of a model under a policy, with their own random shocks and steps, and no box."""

from math import sqrt

import numpy as np

from optfish.engines.grid import slots as s
from optfish.native.interpolation import Lattice, control_at, locate
from optfish.native.kernels import Kernel
from optfish.native.primitives import call, subroutine, zeros

# In one step the noise moves a state by at most about this share of its size.
NOISE_STEP = 0.1
# And an event happens with at most about this probability.
EVENT_STEP = 0.3


def _diffuse(work: np.ndarray, lattice: Lattice, draws: np.ndarray, longest: float) -> float:
    """An Euler step that is short enough to follow the policy from cell to cell. Returns its length.

    ``draws`` has a correlated normal number for each state, and a last one that varies the length.
    """
    table, size, length = lattice.table, len(lattice.table), longest
    for axis in range(size):
        x, variance = work[s.STATE + axis], work[s.COVARIANCE + axis * (size + 1)]
        cell, _ = locate(lattice, axis, x)
        width, speed = table[axis, cell + 1] - table[axis, cell], abs(work[s.MOTION + axis])
        if variance > 0:
            allowed = NOISE_STEP * (abs(x) + width)
            length = min(length, allowed * allowed / variance)
        if speed > 0:
            length = min(length, max(width / 2 / speed, variance / (speed * speed)))
    length *= draws[size]
    for axis in range(size):
        noise = sqrt(length * work[s.COVARIANCE + axis * (size + 1)]) * draws[axis]
        work[s.MOTION + axis] = work[s.STATE + axis] + length * work[s.MOTION + axis] + noise
    return length


@subroutine
def _follow_policy(work: np.ndarray, closed_loop: tuple) -> None:
    """The controls at the state, and the motion that they give."""
    lattice, routines, constants, policy, is_discrete = closed_loop
    for control in range(len(policy)):
        work[s.CONTROL + control] = control_at(policy[control], is_discrete[control], lattice, work, s.STATE)
    call(routines[s.OUTCOME], work, constants)


@Kernel
def walk(
    lattice: Lattice,
    routines: np.ndarray,
    constants: np.ndarray,
    policy: np.ndarray,
    is_discrete: np.ndarray,
    bounds: np.ndarray,
    start: np.ndarray,
    draws: np.ndarray,
    event_draws: np.ndarray,
    diffuses: bool,
    longest: float,
    horizon: float,
    rows: np.ndarray,
) -> int:
    """Fills a row for each step of one run, and counts them: its start in years, its length, the states, the controls.

    ``draws`` has a row for each step that may be taken: the shocks, or for a model that ``diffuses`` its noise.
    ``event_draws`` has a uniform number for each step and event.
    """
    size, work, ahead, time = len(lattice.table), zeros(s.TOTAL), zeros(s.TOTAL), 0.0
    closed_loop = lattice, routines, constants, policy, is_discrete
    for axis in range(size):
        work[s.STATE + axis] = start[axis]
    for step in range(len(draws)):
        for shock in range(0 if diffuses else draws.shape[1]):
            work[s.SHOCK + shock] = draws[step, shock]
        _follow_policy(work, closed_loop)
        for axis in range(size if diffuses else 0):
            if work[s.STATE + axis] <= bounds[axis, 0]:
                work[s.MOTION + axis], work[s.COVARIANCE + axis * (size + 1)] = max(work[s.MOTION + axis], 0.0), 0.0
        length = longest
        for event in range(event_draws.shape[1]):
            work[s.DRAW + event] = event_draws[step, event]
            length = min(length, EVENT_STEP / work[s.EVENT_RATE + event]) if diffuses else length
        work[s.LENGTH] = length = _diffuse(work, lattice, draws[step], length) if diffuses else length
        call(routines[s.EVENTS], work, constants)
        rows[step, 0], rows[step, 1], time = time, length, time + length
        for control in range(len(policy)):
            rows[step, 2 + size + control] = work[s.CONTROL + control]
        lost = jumped = False
        for axis in range(size):
            rows[step, 2 + axis], lost = work[s.STATE + axis], lost or not abs(work[s.MOTION + axis]) < np.inf
            ahead[s.STATE + axis] = min(max(work[s.LANDING + axis], bounds[axis, 0]), bounds[axis, 1])
            jumped |= work[s.LANDING + axis] != work[s.MOTION + axis]
        if lost or time > horizon:
            return step + 1
        if diffuses:
            _follow_policy(ahead, closed_loop)
        for axis in range(size):
            move, back = ahead[s.STATE + axis] - work[s.STATE + axis], length * ahead[s.MOTION + axis]
            # Without noise a state stops where its drift turns round, and does not chatter about that point.
            turned = diffuses and not jumped and move * back < 0 and work[s.COVARIANCE + axis * (size + 1)] == 0
            work[s.STATE + axis] = ahead[s.STATE + axis] - (move * back / (back - move) if turned else 0.0)
    return len(draws)
