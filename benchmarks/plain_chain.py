"""The first-order chain of `poudel2014` with explicit sparse matrices, for other packages to solve.

It shares only the parameter values and the grid's nodes with optfish.
"""

import numpy as np
import scipy.sparse as sp


class PlainChain:
    def __init__(self, parameters, axes):
        self.p, self.axes, self.shape = parameters, axes, tuple(map(len, axes))
        self.x, self.y, self.z = x, y, z = [values.ravel() for values in np.meshgrid(*axes, indexing="ij")]
        c = [None, *(parameters[f"C{i}"] for i in range(1, 10))]
        self.growth = [
            x * (c[1] + c[2] * x + c[3] * (y + z)),
            y * (c[4] + c[5] * y + c[6] * (1 + x) * np.sqrt(z)),
            z * (c[7] / (100 + x + y) + c[8] * z + c[9] * x / (1 + z)) + 50,
        ]
        self.discount = parameters["discount_rate"]
        self.strides = [self.shape[1] * self.shape[2], self.shape[2], 1]
        self.below, self.above, self.spread = [], [], []
        for axis, at in zip(axes, np.unravel_index(np.arange(len(x)), self.shape), strict=True):
            below, above = np.r_[np.inf, np.diff(axis)][at], np.r_[np.diff(axis), np.inf][at]
            self.below.append(below)
            self.above.append(above)
            self.spread.append((parameters["sigma"] * axis[at]) ** 2 / (below + above))

    def profit(self, u, v):
        p = self.p
        capelin = p["price_capelin"] * u - p["cost_capelin"] * u ** p["cost_exponent_capelin"]
        cost = p["cost_cod"] * v ** p["cost_exponent_cod"] / np.maximum(self.y, 1e-50)
        return capelin + (p["price_cod"] - p["price_slope_cod"] * v) * v - cost

    def generator(self, u, v):
        """The matrix of transition rates, whose rows sum to zero."""
        diagonals, offsets, total = [], [], 0
        for k, catch in enumerate((u, v, 0)):
            drift, stride = self.growth[k] - catch, self.strides[k]
            down = (self.spread[k] + np.maximum(-drift, 0)) / self.below[k]
            up = (self.spread[k] + np.maximum(drift, 0)) / self.above[k]
            diagonals += [down[stride:], up[:-stride]]
            offsets += [-stride, stride]
            total = total + down + up
        return sp.diags([*diagonals, -total], [*offsets, 0], format="csr")

    def harvests(self, u, v):
        """Nothing is taken from an empty stock."""
        return u * (self.x > 0), v * (self.y > 0)

    def best_harvests(self, value):
        """Bisection on each first-order condition, with the upwind slope."""
        p, cube, best = self.p, value.reshape(self.shape), []
        margins = (
            lambda u: (
                p["price_capelin"]
                - p["cost_capelin"] * p["cost_exponent_capelin"] * u ** (p["cost_exponent_capelin"] - 1)
            ),
            lambda v: (
                p["price_cod"]
                - 2 * p["price_slope_cod"] * v
                - p["cost_cod"] * p["cost_exponent_cod"] * v ** (p["cost_exponent_cod"] - 1) / np.maximum(self.y, 1e-50)
            ),
        )
        for k, margin in enumerate(margins):
            up = np.diff(cube, axis=k, append=0).ravel() / self.above[k]
            down = np.diff(cube, axis=k, prepend=0).ravel() / self.below[k]
            low, high = np.zeros(len(value)), np.full(len(value), 2000.0)
            for _ in range(25):
                middle = (low + high) / 2
                more = margin(middle) > np.where(self.growth[k] > middle, up, down)
                low, high = np.where(more, middle, low), np.where(more, high, middle)
            best.append(low)
        return self.harvests(*best)

    def policy_iteration(self, linear_solver, tolerance=1e-6):
        value = np.zeros(len(self.x))
        u, v = self.harvests(0.02 * self.x, 0.02 * self.y)
        for _ in range(100):
            matrix = (self.discount * sp.identity(len(value)) - self.generator(u, v)).tocsr()
            step = linear_solver(matrix, self.profit(u, v) - matrix @ value)
            value += step
            if np.abs(step).max() < tolerance * np.median(value):
                return value
            u, v = self.best_harvests(value)
        raise RuntimeError("policy iteration did not converge")

    def discrete_dp(self, levels=9):
        """The chain uniformised, with a few harvest levels of each stock, as QuantEcon wants it."""
        from quantecon.markov import DiscreteDP

        pairs = [self.harvests(u, v) for u in np.linspace(0, 560, levels) for v in np.linspace(0, 720, levels)]
        generators = sp.vstack([self.generator(*pair) for pair in pairs], format="csr")
        count, fastest = len(self.x), -generators.min()
        moves = generators / fastest + sp.vstack([sp.identity(count)] * len(pairs))
        rewards = np.concatenate([self.profit(*pair) for pair in pairs]) / (fastest + self.discount)
        states, actions = np.tile(np.arange(count), len(pairs)), np.repeat(np.arange(len(pairs)), count)
        order = np.lexsort((actions, states))
        factor = fastest / (fastest + self.discount)
        return DiscreteDP(rewards[order], moves.tocsr()[order], factor, states[order], actions[order])
