"""One pass over the nodes of a Bellman equation: the best controls, the residual and the transitions.

With the quadrature's shocks ``w_k`` and their probabilities ``p_k``, the *action value* of the controls ``u`` is

    q(x, u) = sum_k p_k [ payoff(x, u, w_k) + beta V(next(x, u, w_k)) ].

With events, ``V(next)`` is itself a mean over every combination of those that happen.

Brent's (1973) method maximises it along each search direction in turn, and the residual is ``q(x, best u) - V(x)``.
"""

from math import isnan
from typing import NamedTuple

import numpy as np

from optfish.engines.grid import slots as s
from optfish.engines.grid.climbing import (
    MOST_SCAN_POINTS,
    advance_position,
    enter_node,
    line_limits,
    move,
    scan_points,
    set_position,
    set_state,
)
from optfish.engines.grid.quadrature_kernel import load_shocks, split_at_switches
from optfish.native.interpolation import CORNERS, Lattice, cubic_at, linear_at, linear_weights
from optfish.native.kernels import Kernel
from optfish.native.primitives import call, empty, empty_whole, subroutine, zeros

GOLDEN = 0.3819660112501051
PRECISION = 1e-7
ROUNDING = 1e-13
MOST_TRIALS = 60
# The stages of a search along one line.
START, CANDIDATE, FIRST_LEFT, LEFT, RIGHT, BRENT = range(6)


class Step(NamedTuple):
    """What it takes to go from a state and its controls to the next state."""

    lattice: Lattice
    routines: np.ndarray
    constants: np.ndarray
    neutral_shocks: np.ndarray
    floors: np.ndarray
    moves: np.ndarray
    """Whether each control moves each state."""
    events: int


class Equation(NamedTuple):
    step: Step
    shocks: np.ndarray
    chances: np.ndarray
    split: tuple | None
    """See :meth:`Quadrature.packed`."""
    noisy: bool
    """False if the quadrature has only the neutral shocks."""
    discount_factors: np.ndarray
    values: np.ndarray


def _shortfall(step: Step, work: np.ndarray) -> float:
    """How far a year without noise takes the states below the box."""
    lattice, routines, constants, neutral_shocks, _, _, _ = step
    for shock in range(len(neutral_shocks)):
        work[s.SHOCK + shock] = neutral_shocks[shock]
    call(routines[s.OUTCOME], work, constants)
    shortfall = 0.0
    for axis in range(len(lattice.shape)):
        below = lattice.table[axis, 0] - work[s.MOTION + axis]
        if not below <= ROUNDING * work[s.EXTENT + axis]:
            shortfall += below / work[s.EXTENT + axis]
    return shortfall


@subroutine
def _take_what_is_left(step: Step, work: np.ndarray, axis: int) -> None:
    """After a bad shock the controls are scaled down to leave the stock on its lower bound, as in a simulation."""
    _, routines, constants, _, floors, moves, _ = step
    for control in range(len(moves)):
        work[s.WANTED + control] = work[s.CONTROL + control]
    enough, too_much, spare, lacking, share = 0.0, 1.0, 0.0, floors[axis] - work[s.MOTION + axis], 0.0
    for _ in range(6):
        for control in range(len(moves)):
            work[s.CONTROL + control] = work[s.WANTED + control] * (share if moves[control, axis] else 1.0)
        call(routines[s.OUTCOME], work, constants)
        left = work[s.MOTION + axis] - floors[axis]
        if abs(left) <= 1e-9 * work[s.EXTENT + axis] or (left < 0 and share == 0):
            break
        if left > 0:
            enough, spare = share, left
        else:
            too_much, lacking = share, -left
        share = enough + (too_much - enough) * spare / (spare + lacking)
    work[s.MOTION + axis] = floors[axis]
    for control in range(len(moves)):
        work[s.CONTROL + control] = work[s.WANTED + control]


def _take_step(step: Step, work: np.ndarray, shocks: np.ndarray, draw: int, shortfall: float) -> None:
    load_shocks(work, shocks, draw)
    call(step.routines[s.OUTCOME], work, step.constants)
    for axis in range(len(step.lattice.shape)):
        if shortfall == 0 and work[s.MOTION + axis] < step.floors[axis] - ROUNDING * work[s.EXTENT + axis]:
            _take_what_is_left(step, work, axis)


def _land(step: Step, work: np.ndarray, outcome: int) -> float:
    """Applies the events whose bits are set in ``outcome`` to the stepped state. Returns the probability of that."""
    if not step.events:
        return 1.0
    for event in range(step.events):
        work[s.DRAW + event] = -1.0 if outcome >> event & 1 else 2.0
    call(step.routines[s.EVENTS], work, step.constants)
    return work[s.PROBABILITY]


@subroutine
def _action_value(agent: int, work: np.ndarray, equation: Equation, order: int) -> float:
    """The payoff and the discounted expected value that follow. The shortfall is left in its slot."""
    step, shocks, chances, split, noisy, factors, values = equation
    total, landing = 0.0, s.LANDING if step.events else s.MOTION
    work[s.SHORTFALL] = shortfall = _shortfall(step, work)
    first, stop = split_at_switches(shocks, chances, split, step.routines[s.SWITCHES], step.constants, work)
    for draw in range(first, stop):
        if noisy:
            _take_step(step, work, shocks, draw, shortfall)
        continuation = 0.0
        for outcome in range(1 << step.events):
            probability = _land(step, work, outcome)
            if probability != 0 and order == 1:
                continuation += probability * linear_at(values[agent], step.lattice, work, landing)
            elif probability != 0:
                continuation += probability * cubic_at(values[agent], step.lattice, work, landing)
        total += chances[draw] * (work[s.PAYOFF + agent] + factors[agent] * continuation)
    return total


def _loss(t: float, search: tuple, work: np.ndarray, equation: Equation, order: int) -> float:
    """What the search minimises. Leaving the box downwards costs far more than any catch earns."""
    agent, control, other, exchange, penalty = search
    move(work, control, other, exchange, t)
    gain = _action_value(agent, work, equation, order)
    loss = penalty * work[s.SHORTFALL] - gain
    return np.inf if isnan(loss) else loss


def _scan(search: tuple, work: np.ndarray, equation: Equation, count: int) -> float:
    """The most promising of ``count`` points on the line. Straight lines between the nodes are enough to tell."""
    _, control, other, exchange, _ = search
    (low, high), start = line_limits(work, control, other, exchange), work[s.CONTROL + control]
    points, best, least, least_shortfall = empty(MOST_SCAN_POINTS), low, np.inf, np.inf
    scan_points(low, high, work[s.SIZE + control], count, points)
    for index in range(count):
        loss = _loss(points[index], search, work, equation, 1)
        # Past the point where a stock runs out the equations mean nothing, though they may look tempting.
        if work[s.SHORTFALL] > least_shortfall and points[index] > 0:
            break
        least_shortfall = min(least_shortfall, work[s.SHORTFALL])
        if loss < least:
            best, least = points[index], loss
    move(work, control, other, exchange, start)
    return best


def _descend(
    search: tuple, work: np.ndarray, equation: Equation, order: int, candidate: float, at_start: float
) -> tuple[int, float]:
    """Try the ``candidate`` unless it is NaN, bracket the nearest minimum of the loss, then close in by Brent's method.

    ``at_start`` is the loss where the controls stand, or NaN if that is not known. Returns the number of trials and the
    least loss. The loss is asked for in one place only, since every further call would add to the compiling.
    """
    _, control, other, exchange, _ = search
    low, high = line_limits(work, control, other, exchange)
    size, x = work[s.SIZE + control], work[s.CONTROL + control]
    tolerance, reach = PRECISION * size, 1e-3 * size
    # The best point is x, between a and b. The second and third best are w and v.
    t = a = b = w = v = x
    at_x, at_a = at_start, np.inf
    at_b = at_w = at_v = step = earlier = np.inf
    stage, trials, count = START, 0, 0
    while True:
        at_t = at_x
        if t != x or isnan(at_x):
            at_t, count = _loss(t, search, work, equation, order), count + 1
        if stage == START:
            at_x = at_t
        elif stage == CANDIDATE:
            if at_t < at_x:
                x, at_x, reach = t, at_t, 0.02 * size
        elif FIRST_LEFT <= stage <= LEFT:
            at_a = at_t
        elif stage == RIGHT:
            at_b = at_t
        elif at_t < at_x:
            a, b = (x, b) if t > x else (a, x)
            v, at_v, w, at_w, x, at_x = w, at_w, x, at_x, t, at_t
        else:
            a, b = (a, t) if t > x else (t, b)
            if at_t <= at_w or w == x:
                v, at_v, w, at_w = w, at_w, t, at_t
            elif at_t <= at_v or v == x:
                v, at_v = t, at_t

        if stage == START and not isnan(candidate):
            stage, t = CANDIDATE, candidate
        elif stage <= CANDIDATE:
            reach = 10 * tolerance if x <= low or x >= high else reach
            a, b = max(x - reach, low), min(x + reach, high)
            stage, t = FIRST_LEFT, a
        elif stage == FIRST_LEFT:
            stage, t = RIGHT, b
        elif stage < BRENT and (at_b < at_x or at_a < at_x):
            reach = max(3 * reach, 1e-3 * size)
            if at_b <= at_a:
                a, at_a, x, at_x, b = x, at_x, b, at_b, min(b + reach, high)
                stage, t = RIGHT, b
            else:
                b, at_b, x, at_x, a = x, at_x, a, at_a, max(a - reach, low)
                stage, t = LEFT, a
        else:
            if stage < BRENT:
                w, at_w, v, at_v = (a, at_a, b, at_b) if at_a <= at_b else (b, at_b, a, at_a)
                stage, step, earlier = BRENT, b - a, b - a
            if b - a <= 11 * tolerance or trials == MOST_TRIALS:
                break
            r, q = (x - w) * (at_x - at_v), (x - v) * (at_x - at_w)
            parabolic = ((x - w) * r - (x - v) * q) / (2 * (q - r))
            if a < x + parabolic < b and abs(parabolic) < abs(earlier) / 2:
                earlier, step = step, parabolic
                if abs(step) < tolerance:
                    break
            else:
                earlier = a - x if x - a > b - x else b - x
                step = GOLDEN * earlier
            t, trials = x + step, trials + 1
    move(work, control, other, exchange, x)
    return count, at_x


@Kernel
def improve(
    first: int,
    stop: int,
    offset: int,
    equation: Equation,
    scanned: Equation,
    search_directions: np.ndarray,
    sweeps: int,
    scan: int,
    orders: np.ndarray,
    penalty: float,
    controls: np.ndarray,
    sizes: np.ndarray,
    action_values: np.ndarray,
    overdrawn: np.ndarray,
) -> int:
    """Searches along the directions, at most ``sweeps`` times over. Returns how many choices were tried.

    ``scanned`` may be a cheaper equation, in which ``scan`` points along each direction are tried first.
    The arrays that run over nodes start at the node ``offset``.
    """
    step, trials = equation.step, 0
    work, position = zeros(s.TOTAL), empty_whole(len(step.floors))
    set_position(first + offset, step.lattice.shape, position)
    for node in range(first, stop):
        order = int(orders[node])
        unset = enter_node(node, step.lattice, position, controls, sizes, step.routines, work, step.constants)
        if unset and _shortfall(step, work) != 0:
            for control in range(len(controls)):
                if isnan(controls[control, node]):
                    work[s.CONTROL + control] = max(min(0.0, work[s.UPPER + control]), work[s.LOWER + control])
        last_agent, loss = -1, np.nan
        for sweep in range(sweeps):
            change = 0.0
            for index in range(len(search_directions)):
                direction = search_directions[index]
                agent, control, other = direction[0], direction[1], direction[2]
                if work[s.LOWER + control] < work[s.UPPER + control]:
                    before = work[s.CONTROL + control]
                    exchange = -work[s.SIZE + max(other, 0)] / work[s.SIZE + control]
                    search, known = (
                        (agent, control, other, exchange, penalty),
                        loss if agent == last_agent else np.nan,
                    )
                    candidate = np.nan
                    if scan and sweep == 0:
                        candidate, trials = _scan(search, work, scanned, scan), trials + scan
                    tried, loss = _descend(search, work, equation, order, candidate, known)
                    change = max(change, abs(work[s.CONTROL + control] - before) / work[s.SIZE + control])
                    trials, last_agent = trials + tried, agent
            if change < 1e-4:
                break
        for control in range(len(controls)):
            controls[control, node] = work[s.CONTROL + control]
        for agent in range(len(action_values)):
            action_values[agent, node] = _action_value(agent, work, equation, order)
        overdrawn[node] = work[s.SHORTFALL] != 0
        advance_position(step.lattice.shape, position)
    return trials


@Kernel
def action_values_at(
    equation: Equation,
    agent: int,
    order: int,
    states: np.ndarray,
    extents: np.ndarray,
    controls: np.ndarray,
    found: np.ndarray,
) -> None:
    """For each row of states and controls: the right side of the Bellman equation, and the shortfall."""
    work = zeros(s.TOTAL)
    for row in range(len(states)):
        for axis in range(states.shape[1]):
            work[s.STATE + axis], work[s.EXTENT + axis] = states[row, axis], extents[row, axis]
        for control in range(controls.shape[1]):
            work[s.CONTROL + control] = controls[row, control]
        found[0, row] = _action_value(agent, work, equation, order)
        found[1, row] = work[s.SHORTFALL]


@Kernel
def transitions(
    first: int,
    stop: int,
    equation: Equation,
    controls: np.ndarray,
    places: np.ndarray,
    starts: np.ndarray,
    targets: np.ndarray,
    probabilities: np.ndarray,
) -> None:
    """Fills in a sparse matrix of the nodes that each node can move to. ``places`` starts as -1 for each node."""
    (step, shocks, chances, split, noisy, _, _), count = equation, 0
    work, corners, weights = zeros(s.TOTAL), empty_whole(CORNERS), empty(CORNERS)
    position, landing = empty_whole(len(step.floors)), s.LANDING if step.events else s.MOTION
    set_position(first, step.lattice.shape, position)
    for row in range(stop - first):
        set_state(step.lattice, position, work)
        for control in range(len(controls)):
            work[s.CONTROL + control] = controls[control, first + row]
        shortfall = _shortfall(step, work)
        first_draw, last_draw = split_at_switches(
            shocks, chances, split, step.routines[s.SWITCHES], step.constants, work
        )
        for draw in range(first_draw, last_draw):
            if noisy:
                _take_step(step, work, shocks, draw, shortfall)
            for outcome in range(1 << step.events):
                probability = chances[draw] * _land(step, work, outcome)
                for corner in range(
                    linear_weights(step.lattice, work, landing, corners, weights) if probability else 0
                ):
                    target = corners[corner]
                    if places[target] < starts[row]:
                        places[target], targets[count], probabilities[count] = count, target, 0.0
                        count += 1
                    probabilities[places[target]] += probability * weights[corner]
        starts[row + 1] = count
        advance_position(step.lattice.shape, position)
