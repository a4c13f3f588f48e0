"""One pass over the nodes of a Bellman equation: the best controls, the residual and the transitions.

With the quadrature's shocks ``w_k`` and their probabilities ``p_k``, the *action value* of the controls ``u`` is

    q(x, u) = sum_k p_k [ payoff(x, u, w_k) + beta V(next(x, u, w_k)) ].

Brent's (1973) method maximises it along each search direction in turn, and the residual is ``q(x, best u) - V(x)``.
"""

import numpy as np

from optfish.engines.grid import slots as s
from optfish.engines.grid.climbing import (
    MOST_SWEEPS,
    advance_position,
    enter_node,
    line_limits,
    move,
    scan_point,
    set_position,
)
from optfish.engines.grid.quadrature_kernel import load_shocks, own_copy, split_at_switches
from optfish.native.interpolation import cubic_at, cubic_scratch, linear_weights
from optfish.native.kernels import call, helper, kernel, subroutine

Shape = tuple[int, ...]
Step = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""The axes' table, the routines' addresses, their constants, the shocks without noise, the states' floors, and whether
each control moves each state."""
GOLDEN = 0.3819660112501051
PRECISION = 1e-7
ROUNDING = 1e-13
MOST_TRIALS = 60
# Rivals' replies at a node can go round in a circle. If they only creep, the next iteration carries on.
RIVALS_SWEEPS = 12
# The stages of a search along one line.
START, SCAN, FIRST_LEFT, LEFT, RIGHT, BRENT = range(6)


@helper
def _shortfall(step: Step, work: np.ndarray) -> float:
    """How far a year without noise takes the states below the box."""
    table, routines, constants, neutral_shocks, _, _ = step
    for shock in range(len(neutral_shocks)):
        work[s.SHOCK + shock] = neutral_shocks[shock]
    call(routines[s.OUTCOME], work, constants)
    shortfall = 0.0
    for axis in range(len(table)):
        below = (table[axis, 0] - work[s.MOTION + axis]) / work[s.EXTENT + axis]
        shortfall += 0.0 if below <= ROUNDING else below
    return shortfall


@subroutine
def _take_what_is_left(step: Step, work: np.ndarray, axis: int) -> None:
    """After a bad shock the controls are scaled down to leave the stock on its lower bound, as in a simulation."""
    _, routines, constants, _, floors, moves = step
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


@helper
def _take_step(step: Step, work: np.ndarray, shocks: np.ndarray, draw: int, shortfall: float) -> None:
    _, routines, constants, _, floors, _ = step
    load_shocks(work, shocks, draw)
    call(routines[s.OUTCOME], work, constants)
    for axis in range(len(floors)):
        if shortfall == 0 and work[s.MOTION + axis] < floors[axis] - ROUNDING * work[s.EXTENT + axis]:
            _take_what_is_left(step, work, axis)


@subroutine
def _action_value(
    agent: int, shape: Shape, work: np.ndarray, equation: tuple, order: int | np.int64
) -> tuple[float, float]:
    """The payoff and the discounted expected value that follow, and how far the states fall below the box."""
    step, quadrature, factors, values, scratch, corners, weights = equation
    table, shocks, chances = step[0], quadrature[0], quadrature[1]
    total, shortfall = 0.0, _shortfall(step, work)
    first, stop = split_at_switches(quadrature, step[1], step[2], work)
    for draw in range(first, stop):
        _take_step(step, work, shocks, draw, shortfall)
        continuation = 0.0
        if order == 1:
            linear_weights(shape, table, work, s.MOTION, corners, weights)
            for corner in range(len(corners)):
                continuation += weights[corner] * values[agent, corners[corner]]
        else:
            continuation = cubic_at(values, agent, shape, table, work, s.MOTION, scratch)
        total += chances[draw] * (work[s.PAYOFF + agent] + factors[agent] * continuation)
    return total, shortfall


@helper
def _loss(t: float, search: tuple, shape: Shape, work: np.ndarray, equation: tuple) -> float:
    """What the search minimises. Leaving the box downwards costs far more than any catch earns."""
    agent, control, other, exchange, order, penalty = search
    move(work, control, other, exchange, t)
    total, shortfall = _action_value(agent, shape, work, equation, order)
    work[s.SHORTFALL] = shortfall
    loss = penalty * shortfall - total
    return np.inf if np.isnan(loss) else loss


@helper
def _descend(search: tuple, shape: Shape, work: np.ndarray, equation: tuple, scan: int) -> int:
    """Scan the line, bracket the nearest minimum of the loss, then close in by Brent's method. Counts the trials.

    The loss is asked for in one place only, since every further call would add seconds to the compiling.
    """
    _, control, other, exchange, _, _ = search
    low, high = line_limits(work, control, other, exchange)
    size, x = work[s.SIZE + control], work[s.CONTROL + control]
    tolerance, reach, least_shortfall, scanned = PRECISION * size, 1e-3 * size, np.inf, 0
    # The best point is x, between a and b. The second and third best are w and v.
    t = a = b = w = v = x
    at_x = at_a = at_b = at_w = at_v = step = earlier = np.inf
    stage, trials, count = START, 0, 0
    while True:
        count += 1
        at_t = _loss(t, search, shape, work, equation) if stage <= SCAN or t != x else at_x
        if stage == START:
            at_x = at_t
        elif stage == SCAN:
            # Past the point where a stock runs out the equations mean nothing, though they may look tempting.
            if work[s.SHORTFALL] > least_shortfall and t > 0:
                scanned = scan
            else:
                least_shortfall = min(least_shortfall, work[s.SHORTFALL])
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

        if stage <= SCAN and scanned < scan:
            stage, t, scanned = SCAN, scan_point(low, high, size, scanned, scan), scanned + 1
        elif stage <= SCAN:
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
    return count


@kernel
def improve(
    first: int,
    stop: int,
    shape: Shape,
    step: Step,
    quadrature: tuple,
    search_directions: np.ndarray,
    moving: np.ndarray,
    scan: int,
    orders: np.ndarray,
    factors: np.ndarray,
    penalty: float,
    values: np.ndarray,
    controls: np.ndarray,
    sizes: np.ndarray,
    residual: np.ndarray,
    trials: np.ndarray,
) -> None:
    """``step`` is :meth:`BellmanScheme.step_on`, and ``quadrature`` is :attr:`Quadrature.packed`.

    ``trials`` counts the choices that are tried at each node.
    """
    size, table, routines, constants = len(shape), step[0], step[1], step[2]
    work, position = np.zeros(s.TOTAL), np.zeros(size, dtype=np.int64)
    corners, weights = np.zeros(2**size, dtype=np.int64), np.zeros(2**size)
    equation = step, own_copy(quadrature), factors, values, cubic_scratch(size), corners, weights
    lines = 0
    for index in range(len(search_directions)):
        lines += moving[search_directions[index, 0]]
    sweeps = 1 if lines <= 1 else MOST_SWEEPS if moving.sum() == 1 else RIVALS_SWEEPS
    set_position(first, shape, position)
    for node in range(first, stop):
        order, unset = np.int64(orders[node]), np.isnan(controls[0, node])
        enter_node(node, shape, table, position, controls, sizes, routines, work, constants)
        if unset and _shortfall(step, work) != 0:
            for control in range(len(controls)):
                work[s.CONTROL + control] = max(min(0.0, work[s.UPPER + control]), work[s.LOWER + control])
        for sweep in range(sweeps):
            change = 0.0
            for index in range(len(search_directions)):
                agent, control, other = (
                    search_directions[index, 0],
                    search_directions[index, 1],
                    search_directions[index, 2],
                )
                if moving[agent] and work[s.LOWER + control] < work[s.UPPER + control]:
                    before = work[s.CONTROL + control]
                    exchange = -work[s.SIZE + max(other, 0)] / work[s.SIZE + control]
                    trials[node] += _descend(
                        (agent, control, other, exchange, order, penalty), shape, work, equation, scan * (sweep == 0)
                    )
                    change = max(change, abs(work[s.CONTROL + control] - before) / work[s.SIZE + control])
            if change < 1e-4:
                break
        for control in range(len(controls)):
            controls[control, node] = work[s.CONTROL + control]
        for agent in range(len(values)):
            residual[agent, node] = _action_value(agent, shape, work, equation, order)[0] - values[agent, node]
        advance_position(shape, position)


@helper
def _enter_row(work: np.ndarray, states: np.ndarray, extents: np.ndarray, controls: np.ndarray, row: int) -> None:
    for axis in range(states.shape[1]):
        work[s.STATE + axis], work[s.EXTENT + axis] = states[row, axis], extents[row, axis]
    for control in range(controls.shape[1]):
        work[s.CONTROL + control] = controls[row, control]


@kernel
def action_values_at(
    shape: Shape,
    step: Step,
    quadrature: tuple,
    factors: np.ndarray,
    values: np.ndarray,
    agent: int,
    states: np.ndarray,
    extents: np.ndarray,
    controls: np.ndarray,
) -> np.ndarray:
    """For each row of states and controls: the right side of the Bellman equation, and the shortfall."""
    size, work, found = len(shape), np.zeros(s.TOTAL), np.empty((2, len(states)))
    corners, weights = np.zeros(2**size, dtype=np.int64), np.zeros(2**size)
    equation = step, own_copy(quadrature), factors, values, cubic_scratch(size), corners, weights
    for row in range(len(states)):
        _enter_row(work, states, extents, controls, row)
        found[0, row], found[1, row] = _action_value(agent, shape, work, equation, np.int64(2))
    return found


@kernel
def transitions(
    shape: np.ndarray,
    size: int,
    step: Step,
    quadrature: tuple,
    states: np.ndarray,
    extents: np.ndarray,
    controls: np.ndarray,
    targets: np.ndarray,
    probabilities: np.ndarray,
) -> np.ndarray:
    """Fills in the nodes that each row can move to, and returns where each row's entries start."""
    work, starts, places = np.zeros(s.TOTAL), np.zeros(len(states) + 1, dtype=np.int64), np.full(size, -1)
    corners, weights, quadrature = (
        np.zeros(2 ** len(shape), dtype=np.int64),
        np.zeros(2 ** len(shape)),
        own_copy(quadrature),
    )
    count = 0
    for row in range(len(states)):
        _enter_row(work, states, extents, controls, row)
        shortfall = _shortfall(step, work)
        first, stop = split_at_switches(quadrature, step[1], step[2], work)
        for draw in range(first, stop):
            _take_step(step, work, quadrature[0], draw, shortfall)
            linear_weights(shape, step[0], work, s.MOTION, corners, weights)  # type: ignore[arg-type]
            for corner in range(len(corners)):
                target = corners[corner]
                if places[target] < starts[row]:
                    places[target], targets[count], probabilities[count] = count, target, 0.0
                    count += 1
                probabilities[places[target]] += quadrature[1][draw] * weights[corner]
        starts[row + 1] = count
    return starts
