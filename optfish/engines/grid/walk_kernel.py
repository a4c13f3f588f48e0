"""Runs of a model under a policy, with their own random shocks and steps, and no box."""

import numpy as np

from optfish.engines.grid import slots as s
from optfish.native.interpolation import linear_weights, locate
from optfish.native.kernels import call, helper, kernel

# In one step the noise moves a state by at most about this share of its size.
NOISE_STEP = 0.1


@helper
def _diffuse(work: np.ndarray, shape: np.ndarray, table: np.ndarray, draws: np.ndarray, longest: float) -> float:
    """An Euler step that is short enough to follow the policy from cell to cell. Returns its length.

    ``draws`` has a correlated normal number for each state, and a last one that varies the length.
    """
    size, length = len(shape), longest
    for axis in range(size):
        x, variance = work[s.STATE + axis], work[s.COVARIANCE + axis * (size + 1)]
        cell, _ = locate(table, axis, shape[axis], x)
        width, speed = table[axis, cell + 1] - table[axis, cell], abs(work[s.MOTION + axis])
        if variance > 0:
            length = min(length, (NOISE_STEP * (abs(x) + width)) ** 2 / variance)
        if speed > 0:
            length = min(length, max(width / 2 / speed, variance / speed**2))
    length *= draws[size]
    for axis in range(size):
        noise = np.sqrt(length * work[s.COVARIANCE + axis * (size + 1)]) * draws[axis]
        work[s.MOTION + axis] = work[s.STATE + axis] + length * work[s.MOTION + axis] + noise
    return length


@helper
def _follow_policy(work: np.ndarray, closed_loop: tuple) -> None:
    """The controls at the state, and the motion that they give."""
    shape, table, outcome, constants, policy, corners, weights = closed_loop
    linear_weights(shape, table, work, s.STATE, corners, weights)
    for control in range(len(policy)):
        total = 0.0
        for corner in range(len(corners)):
            total += weights[corner] * policy[control, corners[corner]]
        work[s.CONTROL + control] = total
    call(outcome, work, constants)


@kernel
def walk(
    shape: np.ndarray,
    table: np.ndarray,
    outcome: int,
    constants: np.ndarray,
    policy: np.ndarray,
    bounds: np.ndarray,
    start: np.ndarray,
    draws: np.ndarray,
    diffuses: bool,
    longest: float,
    horizon: float,
) -> np.ndarray:
    """A row for each step of one run: its start in years, its length, the states and the controls.

    ``draws`` has a row for each step that may be taken: the shocks, or for a model that ``diffuses`` its noise.
    """
    size, work, ahead = len(shape), np.zeros(s.TOTAL), np.zeros(s.TOTAL)
    closed_loop = shape, table, outcome, constants, policy, np.zeros(2**size, dtype=np.int64), np.zeros(2**size)
    rows, time = np.empty((len(draws), 2 + size + len(policy))), 0.0
    for axis in range(size):
        work[s.STATE + axis] = start[axis]
    for step in range(len(draws)):
        for shock in range(0 if diffuses else draws.shape[1]):
            work[s.SHOCK + shock] = draws[step, shock]
        _follow_policy(work, closed_loop)
        for axis in range(size if diffuses else 0):
            if work[s.STATE + axis] <= bounds[axis, 0]:
                work[s.MOTION + axis], work[s.COVARIANCE + axis * (size + 1)] = max(work[s.MOTION + axis], 0.0), 0.0
        length = _diffuse(work, shape, table, draws[step], longest) if diffuses else longest
        rows[step, 0], rows[step, 1], time = time, length, time + length
        for control in range(len(policy)):
            rows[step, 2 + size + control] = work[s.CONTROL + control]
        lost = False
        for axis in range(size):
            rows[step, 2 + axis], lost = work[s.STATE + axis], lost or not abs(work[s.MOTION + axis]) < np.inf
            ahead[s.STATE + axis] = min(max(work[s.MOTION + axis], bounds[axis, 0]), bounds[axis, 1])
        if lost or time > horizon:
            return rows[: step + 1]
        if diffuses:
            _follow_policy(ahead, closed_loop)
        for axis in range(size):
            move, back = ahead[s.STATE + axis] - work[s.STATE + axis], length * ahead[s.MOTION + axis]
            # Without noise a state stops where its drift turns round, and does not chatter about that point.
            turned = diffuses and move * back < 0 and work[s.COVARIANCE + axis * (size + 1)] == 0
            work[s.STATE + axis] = ahead[s.STATE + axis] - (move * back / (back - move) if turned else 0.0)
    return rows
