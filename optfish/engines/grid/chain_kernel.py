"""One pass over the nodes of a continuous model: the best controls, the chain's rates and the HJB residual

    payoff(x, u) + sum_i f_i dV/dx_i + 1/2 sum_ij a_ij d2V/dx_i dx_j - rho V.

The slope is taken upwind: forward where the drift ``f_i`` is positive, and backward where it is negative. At first
order it is a plain difference, which gives the chain of Kushner and Dupuis (2001). At second order it is corrected by
second differences, ``D(k) = V(k+1) - 2 V(k) + V(k-1)`` at node k of the axis:

    forward  = [ V(k+1) - V(k) - ((1 - w) D(k) + w D(k+1)) / 2 ] dk/dx
    backward = [ V(k) - V(k-1) + ((1 - w) D(k) + w D(k-1)) / 2 ] dk/dx.

The weight ``w`` is 1/3 where the value is smooth. Near a kink it shifts to the smaller second difference (weighted
essentially non-oscillatory slopes, or WENO: Jiang and Peng 2000). Second derivatives are central differences.

``inverse`` has the shape (states, longest axis, 3), and holds ``1 / h+``, ``2 / (h+ + h-)`` and ``dk/dx`` at each node.
"""

import numpy as np

from optfish.engines.grid import slots as s
from optfish.engines.grid.climbing import advance_position, enter_node, maximise, set_position
from optfish.native.kernels import call, helper, kernel

Shape = tuple[int, ...]
# The price of leaving the box downwards: nothing can be taken from an empty stock.
FORBIDDEN = 1e100
# Slopes that change by less than about the root of this from cell to cell count as smooth.
SMOOTH = 0.05


@helper
def _weno_difference(slope: float, near: float, far: float) -> float:
    """The change in slope over a cell, from the node's own stencil and the upwind one, shunning the rougher."""
    floor = SMOOTH * slope * slope + 1e-150
    own, upwind = (near * near + floor) ** 2, 2 * (far * far + floor) ** 2
    return (upwind * near + own * far) / (own + upwind)


@helper
def _edge_difference(slope: float, change: float) -> float:
    """At an edge there is one stencil, which may span the jump at extinction. It may not turn the slope round."""
    return min(max(change, -abs(slope)), abs(slope))


@helper
def _derivatives(
    values: np.ndarray,
    agent: int,
    node: int,
    stride: int,
    at: int,
    count: int,
    inverse: np.ndarray,
    axis: int,
    order: int,
) -> tuple[float, float, float]:
    """The forward and backward slopes and the curvature. ``inverse`` has 1 / spacing, 2 / span and nodes per unit."""
    here = values[agent, node]
    inner, has_up, has_down = 0 < at < count - 1, at < count - 1, at > 0
    rise = values[agent, node + stride] - here if has_up else 0.0
    fall = here - values[agent, node - stride] if has_down else 0.0
    up = rise * inverse[axis, at, 0]
    down = fall * inverse[axis, at - 1, 0] if has_down else FORBIDDEN
    second_derivative = (up - down) * inverse[axis, at, 1] if inner else 0.0
    per_node = inverse[axis, at, 2]
    if order == 1 or per_node == 0:
        return up, down, second_derivative
    # Differences are taken by node number, in which a value that is steep near zero is smoother.
    if has_up:
        far = values[agent, node + 2 * stride] - here - 2 * rise if at < count - 2 else rise - fall
        up = (
            rise - (_weno_difference(rise, rise - fall, far) if inner else _edge_difference(rise, far)) / 2
        ) * per_node
    if has_down:
        far = values[agent, node - 2 * stride] - here + 2 * fall if at > 1 else rise - fall
        down = (
            fall + (_weno_difference(fall, rise - fall, far) if inner and at > 1 else _edge_difference(fall, far)) / 2
        ) * per_node
    return up, down, second_derivative


@helper
def _cross_derivative(
    values: np.ndarray,
    agent: int,
    node: int,
    first: int,
    second: int,
    strides: Shape,
    position: np.ndarray,
    inverse: np.ndarray,
    sign: int,
) -> float:
    """Along the diagonal on which the two noises move together."""
    total = 0.0
    for way in (1, -1):
        i, j = way * strides[first], way * sign * strides[second]
        difference = (
            values[agent, node + i + j] - values[agent, node + i] - values[agent, node + j] + values[agent, node]
        )
        total += (
            difference
            * inverse[first, position[first] - (way < 0), 0]
            * inverse[second, position[second] - (way * sign < 0), 0]
        )
    return sign * total / 2


@kernel
def improve(
    first: int,
    stop: int,
    shape: Shape,
    strides: Shape,
    table: np.ndarray,
    inverse: np.ndarray,
    routines: np.ndarray,
    constants: np.ndarray,
    search_directions: np.ndarray,
    moving: np.ndarray,
    interacting: bool,
    scan: int,
    orders: np.ndarray,
    correlation: np.ndarray,
    discount_rates: np.ndarray,
    values: np.ndarray,
    controls: np.ndarray,
    sizes: np.ndarray,
    rates: np.ndarray,
    residual: np.ndarray,
) -> None:
    size, agents = len(shape), len(values)
    work, position = np.zeros(s.TOTAL), np.zeros(size, dtype=np.int64)
    everyone, correlated = np.ones(agents, dtype=np.bool_), correlation.any()
    set_position(first, shape, position)
    for node in range(first, stop):
        unset = np.isnan(controls[0, node])
        enter_node(node, shape, table, position, controls, sizes, routines, work, constants)
        on_floor, order = False, orders[node]
        for agent in range(agents):
            for axis in range(size):
                at, slot = position[axis], agent * size + axis
                on_floor |= at == 0
                up, down, second_derivative = _derivatives(
                    values, agent, node, strides[axis], at, shape[axis], inverse, axis, order
                )
                work[s.FORWARD + slot], work[s.BACKWARD + slot] = up, down
                work[s.VALUE_HESSIAN + slot * size + axis] = second_derivative
                for other in range(axis if correlated else 0):
                    cross_derivative, sign = 0.0, correlation[axis, other]
                    if sign != 0 and 0 < at < shape[axis] - 1 and 0 < position[other] < shape[other] - 1:
                        cross_derivative = _cross_derivative(
                            values, agent, node, axis, other, strides, position, inverse, sign
                        )
                    work[s.VALUE_HESSIAN + slot * size + other] = 2 * cross_derivative
        maximise(
            routines, work, constants, search_directions, everyone if unset and on_floor else moving, interacting, scan
        )
        call(routines[s.OUTCOME], work, constants)
        for control in range(len(controls)):
            controls[control, node] = work[s.CONTROL + control]
        for agent in range(agents):
            total = work[s.PAYOFF + agent] - discount_rates[agent] * values[agent, node]
            for axis in range(size):
                drift, slot = work[s.MOTION + axis], agent * size + axis
                if drift > 0 or position[axis] > 0:
                    total += drift * (work[s.FORWARD + slot] if drift > 0 else work[s.BACKWARD + slot])
                for other in range(0 if correlated else axis, axis + 1):
                    total += work[s.COVARIANCE + axis * size + other] * work[s.VALUE_HESSIAN + slot * size + other] / 2
            residual[agent, node] = total
        for axis in range(size):
            at, drift = position[axis], work[s.MOTION + axis]
            diffusion = work[s.COVARIANCE + axis * (size + 1)] * inverse[axis, at, 1] / 2
            rates[node, 2 * axis] = (diffusion + max(-drift, 0.0)) * inverse[axis, at - 1, 0] if at > 0 else 0.0
            rates[node, 2 * axis + 1] = (diffusion + max(drift, 0.0)) * inverse[axis, at, 0]
        advance_position(shape, position)
