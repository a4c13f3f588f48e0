"""One pass over the nodes of a Bellman equation: the best controls, the transitions and the residual."""

import numpy as np

from optfish.engines.grid import slots as s
from optfish.engines.grid.climbing import (
    MOST_SWEEPS,
    SCAN_POINTS,
    advance_position,
    enter_node,
    line_limits,
    move,
    scan_point,
    set_position,
)
from optfish.native.interpolation import cubic_at, cubic_scratch, linear_weights
from optfish.native.kernels import call, helper, kernel

Shape = tuple[int, ...]
GOLDEN = 0.3819660112501051
PRECISION = 1e-7


@helper
def _worth(agent: int, shape: Shape, work: np.ndarray, known: tuple, order: int) -> tuple[float, float]:
    """The payoff and the discounted expected value that follow, and how far the states fall below the box."""
    table, routines, constants, shocks, chances, factors, values, scratch, corners, weights = known
    total = shortfall = 0.0
    for node in range(len(chances)):
        for shock in range(shocks.shape[1]):
            work[s.SHOCK + shock] = shocks[node, shock]
        call(routines[s.OUTCOME], work, constants)
        for axis in range(len(shape)):
            below = (table[axis, 0] - work[s.MOTION + axis]) / work[s.EXTENT + axis]
            shortfall += 0.0 if below <= 1e-13 else chances[node] * below
        later = 0.0
        if order == 1:
            linear_weights(shape, table, work, s.MOTION, corners, weights)
            for corner in range(len(corners)):
                later += weights[corner] * values[agent, corners[corner]]
        else:
            later = cubic_at(values, agent, shape, table, work, s.MOTION, scratch)
        total += chances[node] * (work[s.PAYOFF + agent] + factors[agent] * later)
    return total, shortfall


@helper
def _loss(t: float, line: tuple, shape: Shape, work: np.ndarray, known: tuple) -> float:
    """What the search minimises. Leaving the box downwards costs far more than any catch earns."""
    agent, control, other, exchange, order, penalty = line
    move(work, control, other, exchange, t)
    total, shortfall = _worth(agent, shape, work, known, order)
    work[s.SHORTFALL] = shortfall
    loss = penalty * shortfall - total
    return np.inf if np.isnan(loss) else loss


@kernel
def _descend(line: tuple, shape: Shape, work: np.ndarray, known: tuple, scan: bool) -> None:
    """Bracket the nearest minimum of the loss, then close in by Brent's method."""
    _, control, other, exchange, _, _ = line
    low, high = line_limits(work, control, other, exchange)
    size, x = work[s.SIZE + control], work[s.CONTROL + control]
    at_x, reach = _loss(x, line, shape, work, known), 1e-3 * size
    least_shortfall = np.inf
    for index in range(SCAN_POINTS if scan else 0):
        t = scan_point(low, high, size, index)
        at_t = _loss(t, line, shape, work, known)
        # Past the point where a stock runs out the equations mean nothing, though they may look tempting.
        if work[s.SHORTFALL] > least_shortfall and t > 0:
            break
        least_shortfall = min(least_shortfall, work[s.SHORTFALL])
        if at_t < at_x:
            x, at_x, reach = t, at_t, 0.02 * size
    tolerance = PRECISION * size
    if x <= low or x >= high:
        reach = 10 * tolerance
    a, b = max(x - reach, low), min(x + reach, high)
    at_a = _loss(a, line, shape, work, known) if a < x else at_x
    at_b = _loss(b, line, shape, work, known) if b > x else at_x
    while at_b < at_x or at_a < at_x:
        reach = max(3 * reach, 1e-3 * size)
        if at_b <= at_a:
            a, at_a, x, at_x, b = x, at_x, b, at_b, min(b + reach, high)
            at_b = _loss(b, line, shape, work, known)
        else:
            b, at_b, x, at_x, a = x, at_x, a, at_a, max(a - reach, low)
            at_a = _loss(a, line, shape, work, known)
    w, at_w, v, at_v = (a, at_a, b, at_b) if at_a <= at_b else (b, at_b, a, at_a)
    step = earlier = b - a
    for _ in range(60):
        if b - a <= 11 * tolerance:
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
        t = x + step
        at_t = _loss(t, line, shape, work, known)
        if at_t < at_x:
            a, b = (x, b) if t > x else (a, x)
            v, at_v, w, at_w, x, at_x = w, at_w, x, at_x, t, at_t
        else:
            a, b = (a, t) if t > x else (t, b)
            if at_t <= at_w or w == x:
                v, at_v, w, at_w = w, at_w, t, at_t
            elif at_t <= at_v or v == x:
                v, at_v = t, at_t
    move(work, control, other, exchange, x)


@kernel
def improve(
    first: int,
    stop: int,
    shape: Shape,
    table: np.ndarray,
    routines: np.ndarray,
    constants: np.ndarray,
    lines: np.ndarray,
    moving: np.ndarray,
    scan: bool,
    orders: np.ndarray,
    shocks: np.ndarray,
    chances: np.ndarray,
    factors: np.ndarray,
    penalty: float,
    values: np.ndarray,
    controls: np.ndarray,
    targets: np.ndarray,
    probabilities: np.ndarray,
    outside: np.ndarray,
    residual: np.ndarray,
) -> None:
    """``targets`` and ``probabilities`` get each node's moves, and ``outside`` how far they pass each edge."""
    size = len(shape)
    work, position = np.zeros(s.TOTAL), np.zeros(size, dtype=np.int64)
    corners, weights = np.zeros(2**size, dtype=np.int64), np.zeros(2**size)
    known = table, routines, constants, shocks, chances, factors, values, cubic_scratch(size), corners, weights
    set_position(first, shape, position)
    for node in range(first, stop):
        order, unset = orders[node], np.isnan(controls[0, node])
        enter_node(node, shape, table, position, controls, routines, work, constants)
        if unset and _worth(0, shape, work, known, order)[1] != 0:
            for control in range(len(controls)):
                work[s.CONTROL + control] = max(min(0.0, work[s.UPPER + control]), work[s.LOWER + control])
        for sweep in range(MOST_SWEEPS if len(lines) > 1 else 1):
            change = 0.0
            for index in range(len(lines)):
                agent, control, other = lines[index, 0], lines[index, 1], lines[index, 2]
                if moving[agent] and work[s.LOWER + control] < work[s.UPPER + control]:
                    before = work[s.CONTROL + control]
                    exchange = -work[s.SIZE + max(other, 0)] / work[s.SIZE + control]
                    _descend((agent, control, other, exchange, order, penalty), shape, work, known, scan and sweep == 0)
                    change = max(change, abs(work[s.CONTROL + control] - before) / work[s.SIZE + control])
            if change < 1e-4:
                break
        for control in range(len(controls)):
            controls[control, node] = work[s.CONTROL + control]
        for agent in range(len(values)):
            residual[agent, node] = _worth(agent, shape, work, known, order)[0] - values[agent, node]
        outside[node] = 0
        for draw in range(len(chances)):
            for shock in range(shocks.shape[1]):
                work[s.SHOCK + shock] = shocks[draw, shock]
            call(routines[s.OUTCOME], work, constants)
            linear_weights(shape, table, work, s.MOTION, corners, weights)
            for corner in range(len(corners)):
                targets[node, draw, corner] = corners[corner]
                probabilities[node, draw, corner] = chances[draw] * weights[corner]
            for axis in range(size):
                following, extent = work[s.MOTION + axis], work[s.EXTENT + axis]
                # A state that lands on the floor is held there by it, and would go further without it.
                held = following < table[axis, 0] + 1e-5 * extent
                outside[node, axis, 0] += chances[draw] * (table[axis, 0] - following + extent / 2 if held else 0.0)
                outside[node, axis, 1] += chances[draw] * max(following - table[axis, shape[axis] - 1], 0.0)
        advance_position(shape, position)
