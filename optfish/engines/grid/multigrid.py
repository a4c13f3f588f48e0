"""Solves ``discount v + sum of rate (v - v at neighbour) = b`` from the chain's rates, with no matrix.

BiCGSTAB is preconditioned by a W-cycle in which blocks of 2^d nodes merge and an incomplete LU factorisation
smooths. Merging keeps the stencil, and the work for each node does not grow with the grid.
"""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator, bicgstab

from optfish.engines.grid.climbing import advance_position
from optfish.native.kernels import kernel

Shape = tuple[int, ...]

FEWEST_NODES = 40
# A W-cycle visits its smallest levels most often, and there Python's calls cost more than a dense inverse.
DENSE_NODES = 130
# With rates this many times the discount, the inverse would lose the discount to rounding.
STIFFEST = 1e9


@kernel
def _factorise(
    rates: np.ndarray, discount: np.ndarray, strides: Shape, weights: np.ndarray, pivots: np.ndarray
) -> None:
    """``weights`` becomes the inverse of the diagonal, and ``pivots`` that of the factorisation's."""
    for node in range(len(rates)):
        diagonal, eliminated = np.float64(discount[node]), 0.0
        for axis in range(len(strides)):
            down, below = np.float64(rates[node, 2 * axis]), max(node - strides[axis], 0)
            diagonal += down + rates[node, 2 * axis + 1]
            eliminated += down * rates[below, 2 * axis + 1] * pivots[below]
        weights[node], pivots[node] = 1 / diagonal, 1 / (diagonal - eliminated)


@kernel
def _merge(
    rates: np.ndarray,
    discount: np.ndarray,
    weights: np.ndarray,
    parents: np.ndarray,
    shape: Shape,
    merged_rates: np.ndarray,
    merged_discount: np.ndarray,
) -> None:
    """Rows are weighed by the time that the chain stays at their node. Only moves between blocks remain."""
    merged_rates[:], merged_discount[:] = 0, 0
    position = np.zeros(len(shape), dtype=np.int64)
    for node in range(len(rates)):
        parent, weight = parents[node], weights[node]
        merged_discount[parent] += weight * discount[node]
        for axis in range(len(shape)):
            outwards = 2 * axis + 1 - (position[axis] & 1)
            merged_rates[parent, outwards] += weight * rates[node, outwards]
        advance_position(shape, position)


@kernel
def _apply(rates: np.ndarray, discount: np.ndarray, strides: Shape, v: np.ndarray, out: np.ndarray) -> None:
    pad = np.uint64(strides[0])
    for node in range(np.uint64(len(rates))):
        here = v[pad + node]
        total = discount[node] * here
        for axis in range(len(strides)):
            stride = np.uint64(strides[axis])
            total += rates[node, 2 * axis] * (here - v[pad + node - stride])
            total += rates[node, 2 * axis + 1] * (here - v[pad + node + stride])
        out[node] = total


@kernel
def _restrict(b: np.ndarray, weights: np.ndarray, parents: np.ndarray, out: np.ndarray) -> None:
    out[:] = 0
    for node in range(len(b)):
        out[parents[node]] += weights[node] * b[node]


@kernel
def _prolong(coarse: np.ndarray, parents: np.ndarray, out: np.ndarray) -> None:
    for node in range(len(out)):
        out[node] = coarse[parents[node]]


@kernel
def _smooth(
    rates: np.ndarray,
    discount: np.ndarray,
    pivots: np.ndarray,
    strides: Shape,
    b: np.ndarray,
    v: np.ndarray,
    step: np.ndarray,
) -> None:
    """``v += (LU)^-1 (b - A v)``. The nearest neighbour is added last, as everything else can start without it."""
    pad, last, one = np.uint64(strides[0]), len(strides) - 1, np.uint64(1)
    previous = 0.0
    for node in range(np.uint64(len(rates))):
        here = v[pad + node]
        total = b[node] - discount[node] * here
        for axis in range(len(strides)):
            stride = np.uint64(strides[axis])
            below = v[pad + node - stride] + (step[pad + node - stride] if axis < last else 0.0)
            total += rates[node, 2 * axis] * (below - here) + rates[node, 2 * axis + 1] * (
                v[pad + node + stride] - here
            )
        previous = total * pivots[node] + (rates[node, 2 * last] * pivots[node]) * previous
        step[pad + node] = previous
    previous = 0.0
    for back in range(np.uint64(len(rates))):
        node = np.uint64(len(rates)) - one - back  # type: ignore[assignment]
        total = 0.0
        for axis in range(last):
            total += rates[node, 2 * axis + 1] * step[pad + node + np.uint64(strides[axis])]
        previous = step[pad + node] + total * pivots[node] + (rates[node, 2 * last + 1] * pivots[node]) * previous
        step[pad + node] = previous
        v[pad + node] += previous


class Multigrid:
    """One level. Fill ``rates`` (down and up along each axis), then call :meth:`prepare`."""

    def __init__(self, shape: Shape) -> None:
        size = math.prod(shape)
        self.shape = shape
        self.strides = tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))
        self.rates = np.zeros((size, 2 * len(shape)), dtype=np.float32)
        self.discount = np.zeros(size, dtype=np.float32)
        self.weights = np.zeros(size, dtype=np.float32)
        self.pivots, self.b = np.zeros(size), np.zeros(size)
        # Zeros at each end spare the kernels a test for every neighbour.
        self.padded, self.step = (np.zeros(size + 2 * self.strides[0]) for _ in range(2))
        self.v = self.padded[self.strides[0] : -self.strides[0]]
        self.coarse: Multigrid | None = None
        self._inverse: np.ndarray | None = None
        # In one dimension the factorisation is exact.
        if len(shape) > 1 and size > FEWEST_NODES and max(shape) > 2:
            # The first node of an axis stays alone, because the value jumps at an extinct stock.
            self.coarse = Multigrid(tuple(count // 2 + 1 for count in shape))
            halves = np.ix_(*((np.arange(count, dtype=np.uint32) + 1) // 2 for count in shape))
            self.parents = sum(half * stride for half, stride in zip(halves, self.coarse.strides, strict=True)).ravel()  # type: ignore[union-attr]

    def prepare(self, discount: float | None = None) -> None:
        """The finest level is given its ``discount``; a coarser one has its own from merging."""
        self._inverse = None
        if discount is not None:
            self.discount[:] = discount
        elif len(self.b) <= DENSE_NODES and (self.rates.sum(axis=1) < STIFFEST * self.discount).all():
            self._inverse = np.linalg.inv(self._matrix())
            return
        _factorise(self.rates, self.discount, self.strides, self.weights, self.pivots)
        if self.coarse:
            _merge(
                self.rates,
                self.discount,
                self.weights,
                self.parents,
                self.shape,
                self.coarse.rates,
                self.coarse.discount,
            )
            self.coarse.prepare()

    def _matrix(self) -> np.ndarray:
        nodes, pad = np.arange(len(self.b)), self.strides[0]
        matrix = np.zeros((len(nodes), len(self.padded)))
        matrix[nodes, pad + nodes] = self.discount + self.rates.sum(axis=1, dtype=float)
        offsets = np.outer(self.strides, [-1, 1]).ravel()
        matrix[nodes[:, None], pad + nodes[:, None] + offsets] = -self.rates
        return matrix[:, pad:-pad]

    def _cycle(self) -> None:
        """``v`` becomes a rough solution for ``b``."""
        if self.coarse:
            _restrict(self.b, self.weights, self.parents, self.coarse.b)
            _prolong(self.coarse._twice(), self.parents, self.v)
        else:
            self.v[:] = 0
        _smooth(self.rates, self.discount, self.pivots, self.strides, self.b, self.padded, self.step)

    def _twice(self) -> np.ndarray:
        if self._inverse is not None:
            return self._inverse @ self.b
        self._cycle()
        first, b = self.v.copy(), self.b.copy()
        _apply(self.rates, self.discount, self.strides, self.padded, self.b)
        np.subtract(b, self.b, out=self.b)
        self._cycle()
        return np.add(first, self.v, out=first)

    def _preconditioned(self, v: np.ndarray) -> np.ndarray:
        self.v[:] = v
        _apply(self.rates, self.discount, self.strides, self.padded, self.b)
        self._cycle()
        return self.v.copy()

    def solve(self, b: np.ndarray, accuracy: float) -> np.ndarray:
        """To a relative accuracy of about ``accuracy``: preconditioning from the left makes the residual an error."""
        self.b[:] = b
        self._cycle()
        approximation, size = self.v.copy(), np.abs(self.v).max()
        if len(self.shape) == 1 or not 0 < size < np.inf:
            return approximation
        approximation /= size
        operator = LinearOperator((len(b), len(b)), self._preconditioned, dtype=float)
        return size * bicgstab(operator, approximation, rtol=accuracy, maxiter=50)[0]
