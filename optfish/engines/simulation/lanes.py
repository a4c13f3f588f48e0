"""The work array of many runs, laid out so that one machine instruction serves several of them."""

import numpy as np

from optfish.native.interpolation import linear_weights
from optfish.native.kernels import call, kernel

LANES = 8


@kernel
def run(routine: int, work: np.ndarray, constants: np.ndarray) -> None:
    """``work`` is indexed by block, slot and lane."""
    for block in range(len(work)):
        call(routine, work[block], constants)


@kernel
def run_until(routine: int, work: np.ndarray, constants: np.ndarray, unfinished: int, limit: int) -> None:
    """Repeat for each block while the slot ``unfinished`` is set in any of its lanes."""
    for block in range(len(work)):
        for _ in range(limit):
            call(routine, work[block], constants)
            if not work[block, unfinished].any():
                break


@kernel
def read(work: np.ndarray, first: int, out: np.ndarray) -> None:
    """Consecutive slots as rows with one number for each run."""
    for block in range(len(work)):
        for slot in range(len(out)):
            for lane in range(LANES):
                out[slot, block * LANES + lane] = work[block, first + slot, lane]


@kernel
def write(work: np.ndarray, first: int, rows: np.ndarray) -> None:
    for block in range(len(work)):
        for slot in range(len(rows)):
            for lane in range(LANES):
                work[block, first + slot, lane] = rows[slot, block * LANES + lane]


@kernel
def follow_policy(
    work: np.ndarray, states: int, controls: int, shape: tuple[int, ...], table: np.ndarray, policy: np.ndarray
) -> int:
    """Interpolate the controls at each run's state. Returns how many runs are outside the box."""
    size, outside = len(shape), 0
    point, corners, weights = np.empty(size), np.empty(2**size, dtype=np.int64), np.empty(2**size)
    for block in range(len(work)):
        for lane in range(LANES):
            inside = True
            for axis in range(size):
                point[axis] = work[block, states + axis, lane]
                inside &= table[axis, 0] <= point[axis] <= table[axis, -1]
            outside += not inside
            linear_weights(shape, table, point, 0, corners, weights)
            for control in range(len(policy)):
                total = 0.0
                for corner in range(2**size):
                    total += weights[corner] * policy[control, corners[corner]]
                work[block, controls + control, lane] = total
    return outside
