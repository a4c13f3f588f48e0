"""Values between a grid's nodes: multilinear, or by cubics that never overshoot (Hyman 1983).

Along one axis, the cubic on a cell matches the values and the slopes at its two ends. The slope at a node is that of
the parabola through it and its neighbours, cut to at most three times the slope of either cell beside it, and to zero
if those differ in sign. Several axes are taken one after another.

``values`` has the shape (rows, nodes), ``points`` has (points, axes), and ``table`` has (axes, longest axis).
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from optfish.native.kernels import helper, kernel

Shape = tuple[int, ...]


def axis_table(axes: Sequence[np.ndarray]) -> np.ndarray:
    """The axes as the rows of one array, for kernels."""
    longest = max(map(len, axes))
    return np.array([np.pad(axis, (0, longest - len(axis)), mode="edge") for axis in axes], dtype=float)


@helper
def locate(table: np.ndarray, axis: int, count: int, x: float) -> tuple[int, float]:
    """The cell that holds ``x`` and the share of it that lies below; a point outside moves to the edge."""
    low, high = 0, count - 1
    while high - low > 1:
        middle = (low + high) >> 1
        below = table[axis, middle] <= x
        low, high = (middle if below else low), (high if below else middle)
    share = (x - table[axis, low]) / (table[axis, low + 1] - table[axis, low])
    return low, min(max(share, 0.0), 1.0)


@helper
def _limited(slope: float, first: float, second: float) -> float:
    if first * second <= 0 or slope * first <= 0:
        return 0.0
    return np.copysign(min(abs(slope), 3 * abs(first), 3 * abs(second)), first)


@helper
def _cubic(a: float, b: float, c: float, d: float, before: float, after: float, t: float) -> float:
    """Between ``b`` and ``c``. ``before`` and ``after`` are this cell's width over its neighbours', or 0 at an edge."""
    rise, earlier, later = c - b, (b - a) * before, (d - c) * after
    start = _limited((earlier * before + rise) / (1 + before), rise, earlier)
    end = _limited((later * after + rise) / (1 + after), rise, later)
    if before == 0:
        start = _limited(2 * rise - end, rise, rise)
    elif after == 0:
        end = _limited(2 * rise - start, rise, rise)
    return b + t * (start + t * (3 * rise - 2 * start - end + t * (start + end - 2 * rise)))


@helper
def _widths(table: np.ndarray, axis: int, count: int, cell: int) -> tuple[float, float]:
    width = table[axis, cell + 1] - table[axis, cell]
    before = width / (table[axis, cell] - table[axis, cell - 1]) if cell > 0 else 0.0
    after = width / (table[axis, cell + 2] - table[axis, cell + 1]) if cell < count - 2 else 0.0
    return before, after


@helper
def cubic_at(
    values: np.ndarray, row: int, shape: Shape, table: np.ndarray, point: np.ndarray, at: int, scratch: np.ndarray
) -> float:
    """``values[row]`` at ``point[at:]``. ``scratch`` comes from :func:`cubic_scratch`."""
    dimensions = len(shape)
    notes = 4**dimensions
    scratch[0], count = 0.0, 1
    for axis in range(dimensions):
        cell, share = locate(table, axis, shape[axis], point[at + axis])
        scratch[notes + 3 * axis], scratch[notes + 3 * axis + 1] = _widths(table, axis, shape[axis], cell)
        scratch[notes + 3 * axis + 2] = share
        for corner in range(count - 1, -1, -1):
            base = scratch[corner] * shape[axis]
            for offset in range(4):
                scratch[4 * corner + offset] = base + min(max(cell - 1 + offset, 0), shape[axis] - 1)
        count *= 4
    for corner in range(count):
        scratch[corner] = values[row, int(scratch[corner])]
    for axis in range(dimensions - 1, -1, -1):
        count //= 4
        before = scratch[notes + 3 * axis]
        after = scratch[notes + 3 * axis + 1]
        share = scratch[notes + 3 * axis + 2]
        for line in range(count):
            k = 4 * line
            scratch[line] = _cubic(scratch[k], scratch[k + 1], scratch[k + 2], scratch[k + 3], before, after, share)
    return scratch[0]


@kernel
def cubic_scratch(dimensions: int) -> np.ndarray:
    return np.empty(4**dimensions + 3 * dimensions)


@helper
def linear_weights(
    shape: Shape, table: np.ndarray, point: np.ndarray, at: int, corners: np.ndarray, weights: np.ndarray
) -> None:
    """The ``2^d`` nodes around ``point[at:]``, and their weights."""
    corners[0], weights[0], count = 0, 1.0, 1
    for axis in range(len(shape)):
        cell, share = locate(table, axis, shape[axis], point[at + axis])
        for corner in range(count):
            corners[corner] = corners[corner] * shape[axis] + cell
            corners[count + corner] = corners[corner] + 1
            weights[count + corner] = weights[corner] * share
            weights[corner] *= 1 - share
        count *= 2


@kernel
def _at_points(values: np.ndarray, shape: Shape, table: np.ndarray, points: np.ndarray) -> np.ndarray:
    found, scratch = np.empty((len(values), len(points))), cubic_scratch(len(shape))
    for index in range(len(points)):
        for row in range(len(values)):
            found[row, index] = cubic_at(values, row, shape, table, points[index], 0, scratch)
    return found


def interpolate(values: np.ndarray, axes: Sequence[np.ndarray], points: np.ndarray) -> np.ndarray:
    """Each row of ``values`` (one number a node) at each row of ``points``."""
    rows, points = (np.require(np.atleast_2d(array), float, ["C", "W"]) for array in (values, points))
    return _at_points(rows, tuple(map(len, axes)), axis_table(axes), points)


@kernel
def _along_axis(values: np.ndarray, table: np.ndarray, targets: np.ndarray) -> np.ndarray:
    outer, count, inner = values.shape
    found = np.empty((outer, len(targets), inner))
    for target in range(len(targets)):
        cell, share = locate(table, 0, count, targets[target])
        before, after = _widths(table, 0, count, cell)
        first, last = max(cell - 1, 0), min(cell + 2, count - 1)
        for i in range(outer):
            for k in range(inner):
                a = values[i, first, k]
                b = values[i, cell, k]
                c = values[i, cell + 1, k]
                d = values[i, last, k]
                found[i, target, k] = b if share == 0 else _cubic(a, b, c, d, before, after, share)
    return found


def along_axis(values: np.ndarray, axis: int, nodes: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """An array with one of its axes moved from the nodes to the targets."""
    before, after = values.shape[:axis], values.shape[axis + 1 :]
    stacked = np.require(values, float, ["C", "W"]).reshape(math.prod(before), len(nodes), math.prod(after))
    return _along_axis(stacked, np.array([nodes], float), np.array(targets, float)).reshape(*before, -1, *after)


def regrid(values: np.ndarray, axes: Sequence[np.ndarray], targets: Sequence[np.ndarray]) -> np.ndarray:
    """Each row of ``values`` on other axes."""
    table = values.reshape(len(values), *map(len, axes))
    for axis in range(len(axes), 0, -1):
        table = along_axis(table, axis, axes[axis - 1], targets[axis - 1])
    return table.reshape(len(values), -1)


def linear_shares(axis: np.ndarray, targets: np.ndarray) -> scipy.sparse.csr_array:
    """The matrix that interpolates along one axis by straight lines."""
    cells = np.searchsorted(axis[1:-1], targets)
    shares = np.clip((targets - axis[cells]) / np.diff(axis)[cells], 0, 1)
    entries = np.column_stack([1 - shares, shares]).ravel(), (cells[:, None] + [0, 1]).ravel()
    return scipy.sparse.csr_array((*entries, 2 * np.arange(len(targets) + 1)), shape=(len(targets), len(axis)))
