"""Maximises the Hamiltonian ``H`` at one node, along one search direction at a time.

A direction moves one control, or one control while another gives way by ``exchange`` for each unit, so that a shared
stock's drift stays the same. Along it, Newton's method takes the steps ``t <- t - H'(t) / H''(t)``. It stops at each
kink and bound, and bisects if a step would leave the interval known to hold the peak.
"""

from math import asinh, copysign, exp, isnan, sqrt

import numpy as np

from optfish.engines.grid import slots as s
from optfish.native.interpolation import Lattice
from optfish.native.primitives import call, empty, subroutine

# The least step away from a lower bound, as a share of the control's size. A cost like h^1.1 or a utility like
# log(h) has no finite curvature on the bound itself.
NEAR_BOUND = 1e-8
MOST_SWEEPS, MOST_SCAN_POINTS = 40, 1600


def line_limits(work: np.ndarray, control: int, other: int, exchange: float) -> tuple[float, float]:
    """How far ``control`` can go, when ``other`` moves by ``exchange`` for each unit of it."""
    low, high = work[s.LOWER + control], work[s.UPPER + control]
    if other >= 0 and exchange != 0:
        here = work[s.CONTROL + control]
        first = here + (work[s.LOWER + other] - work[s.CONTROL + other]) / exchange
        second = here + (work[s.UPPER + other] - work[s.CONTROL + other]) / exchange
        low, high = max(low, min(first, second)), min(high, max(first, second))
    return low, high


def move(work: np.ndarray, control: int, other: int, exchange: float, to: float) -> None:
    if other >= 0:
        moved = work[s.CONTROL + other] + exchange * (to - work[s.CONTROL + control])
        work[s.CONTROL + other] = min(max(moved, work[s.LOWER + other]), work[s.UPPER + other])
    work[s.CONTROL + control] = to


def scan_points(low: float, high: float, size: float, count: int, points: np.ndarray) -> None:
    """From ``low`` to ``high``: even if that is a short way, otherwise closer together near zero."""
    if high - low <= 2 * size:
        for index in range(count):
            points[index] = low + (high - low) * (index / (count - 1))
        return
    first, last = asinh(20 * low / size), asinh(20 * high / size)
    # Even steps in t, at which the point is size / 20 * sinh(t).
    grown, growth = exp(first), exp((last - first) / (count - 1))
    for index in range(count):
        points[index], grown = min(max(size / 40 * (grown - 1 / grown), low), high), grown * growth
    points[0], points[count - 1] = low, high


@subroutine
def _climb(
    routine: int,
    work: np.ndarray,
    constants: np.ndarray,
    control: int,
    other: int,
    exchange: float,
    low: float,
    high: float,
) -> None:
    """Safeguarded Newton to the nearest peak, stopping at each kink on the way."""
    size = work[s.SIZE + control]
    least = low + NEAR_BOUND * size
    below, above = -np.inf, np.inf
    for _ in range(80):
        t = work[s.CONTROL + control]
        call(routine, work, constants)
        second_derivative, from_low = work[s.SECOND_DERIVATIVE], t - low
        if work[s.RIGHT_SLOPE] > 0 and t < high:
            below, kink = t, t + work[s.RIGHT_KINK]
            to = t - work[s.RIGHT_SLOPE] / second_derivative if second_derivative < 0 else high
            if to - t > 0.5 * from_low and from_low < 0.01 * min(size, above - low):
                to = max(to, max(low + sqrt(from_low * min(size, above - low)), least))
            to = min(min(to, kink), high)
        elif not work[s.LEFT_SLOPE] >= 0 and t > low:
            if t <= least and (below == low or work[s.LEFT_KINK] < low - least):
                return
            above, kink = t, t + work[s.LEFT_KINK]
            to = t - work[s.LEFT_SLOPE] / second_derivative if second_derivative < 0 else low
            to = max(max(to, kink), low)
        else:
            return
        guarded = not below < to < above
        if guarded:
            to = (max(below, low) + min(above, high)) / 2
        move(work, control, other, exchange, to)
        # Newton's error is the square of its step, and the next policy iteration carries on from here.
        if abs(to - t) <= (1e-9 if guarded or to == kink else 0.02) * min(from_low, size):
            return


def _climb_from(
    start: float,
    routine: int,
    work: np.ndarray,
    constants: np.ndarray,
    control: int,
    other: int,
    exchange: float,
    low: float,
    high: float,
) -> None:
    """Climb from another point, and stay there only if the peak is higher."""
    call(routine, work, constants)
    first, hamiltonian = work[s.CONTROL + control], work[s.HAMILTONIAN]
    move(work, control, other, exchange, start)
    _climb(routine, work, constants, control, other, exchange, low, high)
    call(routine, work, constants)
    if not work[s.HAMILTONIAN] > hamiltonian + 1e-13 * abs(hamiltonian):
        move(work, control, other, exchange, first)


def _best_on_line(routine: int, work: np.ndarray, constants: np.ndarray, control: int, other: int, scan: int) -> None:
    exchange = 0.0
    if other >= 0:
        call(routine, work, constants)
        exchange = work[s.EXCHANGE]
    low, high = line_limits(work, control, other, exchange)
    size = work[s.SIZE + control]
    _climb(routine, work, constants, control, other, exchange, low, high)
    here = start = work[s.CONTROL + control]
    if scan:
        highest, points = -np.inf, empty(MOST_SCAN_POINTS)
        scan_points(low, high, size, scan, points)
        for index in range(scan):
            move(work, control, other, exchange, points[index])
            call(routine, work, constants)
            if work[s.HAMILTONIAN] > highest:
                highest, start = work[s.HAMILTONIAN], work[s.CONTROL + control]
        move(work, control, other, exchange, here)
    elif work[s.OTHER_PEAK] != 0:
        # The last step was taken blind, so the distance to the kink is measured again.
        call(routine, work, constants)
        beyond = here + work[s.OTHER_PEAK] + copysign(1e-6 * size, work[s.OTHER_PEAK])
        start = beyond if low <= beyond <= high else here
    if start != here:
        _climb_from(start, routine, work, constants, control, other, exchange, low, high)


def maximise(
    routines: np.ndarray,
    work: np.ndarray,
    constants: np.ndarray,
    search_directions: np.ndarray,
    moving: np.ndarray,
    everyone: bool,
    interacting: bool,
    scan: int,
) -> None:
    """Each moving agent's best controls given the others', until none changes. ``scan`` points are tried first."""
    for sweep in range(MOST_SWEEPS if interacting else 1):
        change = 0.0
        for index in range(len(search_directions)):
            control = search_directions[index, 1]
            if (everyone or moving[search_directions[index, 0]]) and work[s.LOWER + control] < work[s.UPPER + control]:
                before = work[s.CONTROL + control]
                _best_on_line(
                    routines[s.FIRST_DIRECTION + index],
                    work,
                    constants,
                    control,
                    search_directions[index, 2],
                    scan * (sweep < 2),
                )
                change = max(change, abs(work[s.CONTROL + control] - before) / work[s.SIZE + control])
        if change < 1e-7:
            return


def set_state(lattice: Lattice, position: np.ndarray, work: np.ndarray) -> None:
    for axis in range(len(lattice.shape)):
        nodes, at = lattice.table[axis], position[axis]
        work[s.STATE + axis] = nodes[at]
        work[s.EXTENT + axis] = (
            abs(nodes[at]) + (nodes[min(at + 1, lattice.shape[axis] - 1)] - nodes[max(at - 1, 0)]) / 2
        )


def enter_node(
    node: int,
    lattice: Lattice,
    position: np.ndarray,
    controls: np.ndarray,
    sizes: np.ndarray,
    routines: np.ndarray,
    work: np.ndarray,
    constants: np.ndarray,
) -> bool:
    """Set the state, the bounds and the last policy. Says if that was not yet a number, and became light fishing."""
    unset = False
    set_state(lattice, position, work)
    for control in range(len(sizes)):
        work[s.MEASURED_SIZE + control] = sizes[control, node]
    call(routines[s.LIMITS], work, constants)
    for control in range(len(controls)):
        low, high, last = work[s.LOWER + control], work[s.UPPER + control], controls[control, node]
        if isnan(last):
            unset = True
            last = max(low, 0.0) + (0.05 / len(controls) * work[s.SIZE + control] if low >= 0 else 0.0)
        work[s.CONTROL + control] = max(min(last, high), low)
    return unset


def set_position(node: int, shape: tuple[int, ...], position: np.ndarray) -> None:
    for axis in range(len(shape) - 1, -1, -1):
        node, position[axis] = node // shape[axis], node % shape[axis]


def advance_position(shape: tuple[int, ...], position: np.ndarray) -> None:
    for axis in range(len(shape) - 1, -1, -1):
        position[axis] += 1
        if position[axis] < shape[axis]:
            return
        position[axis] = 0
