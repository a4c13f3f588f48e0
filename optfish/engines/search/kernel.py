"""The loop that takes blocks of runs forward through their steps, and their slopes back.

The ``tape`` has a stage's slots for each step, or for one step only if no slopes are wanted.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from optfish.native.kernels import Kernel
from optfish.native.lanes import LANES
from optfish.native.primitives import call, subroutine, zeros

DECIDE, STEP, NARROW, STEP_BACK, DECIDE_BACK = range(5)
HALVINGS = 30


class Program(NamedTuple):
    routines: np.ndarray
    constants: np.ndarray
    """A row for each step."""
    knobs: np.ndarray
    """The numbers that change between launches."""
    weights: np.ndarray
    """The network's. It has no rows under a simple rule."""
    hidden: int
    x: int
    noise: int
    first_knob: int
    units: int
    cut: int
    short: int
    following: int
    totals: int
    next_slopes: int
    slopes: int
    unit_slopes: int


@subroutine
def _copy(source: np.ndarray, first: int, target: np.ndarray, to: int, count: int) -> None:
    row = zeros(LANES)
    for slot in range(count):
        for lane in range(LANES):
            row[lane] = source[first + slot, lane]
        for lane in range(LANES):
            target[to + slot, lane] = row[lane]


@subroutine
def _network(weights: np.ndarray, hidden: int, work: np.ndarray, units: int) -> None:
    """The inputs, the hidden units and the actions lie in a row, from the slot ``units``."""
    inputs = weights.shape[1] - hidden
    for row in range(len(weights)):
        total = zeros(LANES)
        for column in range(inputs if row < hidden else inputs + hidden):
            weight = weights[row, column]
            for lane in range(LANES):
                total[lane] += weight * work[units + column, lane]
        if row < hidden:
            for lane in range(LANES):
                total[lane] /= sqrt(1 + total[lane] * total[lane])
        for lane in range(LANES):
            work[units + inputs + row, lane] = total[lane]


@subroutine
def _network_back(
    weights: np.ndarray, hidden: int, work: np.ndarray, units: int, slopes: int, gradient: np.ndarray
) -> None:
    """From the last unit to the first, so that each finds the slopes of all that it feeds."""
    inputs, value, changed = weights.shape[1] - hidden, zeros(LANES), zeros(LANES)
    for column in range(weights.shape[1] - 1, -1, -1):
        total = zeros(LANES)
        for lane in range(LANES):
            value[lane] = work[units + column, lane]
        for row in range(0 if column < inputs else hidden, len(weights)):
            weight = weights[row, column]
            for lane in range(LANES):
                slope = work[slopes + inputs + row, lane]
                total[lane] += weight * slope
                changed[lane] = gradient[column, row, lane] + slope * value[lane]
            for lane in range(LANES):
                gradient[column, row, lane] = changed[lane]
        if column >= inputs:
            for lane in range(LANES):
                flatness = max(1 - value[lane] * value[lane], 0.0)
                total[lane] *= flatness * sqrt(flatness)
        for lane in range(LANES):
            work[slopes + column, lane] = total[lane]


def _step(program: Program, work: np.ndarray, constants: np.ndarray) -> None:
    for knob in range(len(program.knobs)):
        setting = program.knobs[knob]
        for lane in range(LANES):
            work[program.first_knob + knob, lane] = setting
    call(program.routines[DECIDE], work, constants)
    _network(program.weights, program.hidden, work, program.units)
    for lane in range(LANES):
        work[program.cut, lane] = work[program.cut + 1, lane] = 0.0
    call(program.routines[STEP], work, constants)
    short = 0.0
    for lane in range(LANES):
        short += work[program.short, lane]
    if short > 0:
        for _ in range(HALVINGS):
            call(program.routines[NARROW], work, constants)
        call(program.routines[STEP], work, constants)


@Kernel
def run_blocks(
    program: Program,
    starts: np.ndarray,
    noise: np.ndarray,
    tape: np.ndarray,
    totals: np.ndarray,
    gradient: np.ndarray,
    recorded: np.ndarray,
    record: np.ndarray,
) -> None:
    """Arrays are indexed by block first and by lane last. ``record`` gets the slots that ``recorded`` lists."""
    steps, states, back = noise.shape[1], starts.shape[1], len(tape) > 1
    for block in range(len(starts)):
        _copy(starts[block], 0, tape[0], program.x, states)
        for step in range(steps):
            work = tape[step if back else 0]
            _copy(noise[block][step], 0, work, program.noise, noise.shape[2])
            _step(program, work, program.constants[step])
            for total in range(totals.shape[1]):
                for lane in range(LANES):
                    totals[block, total, lane] += work[program.totals + total, lane]
            for entry in range(0 if back else len(recorded)):
                _copy(work, recorded[entry], record[block][step], entry, 1)
            _copy(work, program.following, tape[step + 1 if back else 0], program.x, states)
        for step in range(steps - 1 if back else -1, -1, -1):
            work = tape[step]
            _copy(tape[step + 1], program.slopes, work, program.next_slopes, states)
            call(program.routines[STEP_BACK], work, program.constants[step])
            _network_back(program.weights, program.hidden, work, program.units, program.unit_slopes, gradient[block])
            call(program.routines[DECIDE_BACK], work, program.constants[step])
            for entry in range(len(recorded)):
                _copy(work, recorded[entry], record[block][step], entry, 1)
