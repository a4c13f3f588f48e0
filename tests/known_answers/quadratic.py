"""Linear-quadratic models and games.

A feedback game can have further, nonlinear equilibria. The one here is the limit of ever longer finite games.
"""

from functools import partial

import numpy as np
from scipy.integrate import solve_bvp

from .continuous import backwards
from .escapement import FOR_EVER
from .records import KnownAnswer, Truth


def stock_deviation(years, sd=0.0):
    """The loss is ``bend * gap**2 + level``, by Riccati's equation."""

    def change(bend, level):
        return 1 - 0.25 * bend - bend**2 / 4, sd**2 * bend - 0.05 * level

    bend, level = backwards(change, [0, 0], years)
    return Truth(-bend - level, {"extra_catch": -bend / 4})


def sticky_prices(years, firms_counted):
    """A firm's value is a quadratic in the price. A cartel counts the fall in price for both firms, a rival for one."""

    def output(slope):
        return np.array([1, -1]) - 0.5 * firms_counted * slope

    def change(*value):
        slope = np.polyder(value)
        sold = output(slope)
        drift = 0.5 * (np.array([-1, 10]) - 2 * sold)
        return np.convolve([1, -1] - sold / 2, sold) + np.convolve(slope, drift) - 0.05 * np.array(value)

    value = backwards(change, [0, 0, 0], years)
    sold = np.polyval(output(np.polyder(value)), 7)
    return Truth(2 * np.polyval(value, 7), {"q1": sold, "q2": sold})


def sticky_prices_open_loop():
    """The maximum principle for one of two like firms, as a boundary value problem."""

    def change(time, now):
        price, shadow, _ = now
        sold = price - 1 - 0.5 * shadow
        earned = np.exp(-0.05 * time) * (price - 1 - sold / 2) * sold
        return np.array([0.5 * (10 - 2 * sold - price), 0.55 * shadow - sold, earned])

    def ends(first, last):
        return np.array([first[0] - 7, last[1], first[2]])

    price, shadow, earned = solve_bvp(
        change, ends, np.linspace(0, 20, 200), np.ones((3, 200)), tol=1e-8, max_nodes=9999
    ).y
    sold = price[0] - 1 - 0.5 * shadow[0]
    return Truth(2 * earned[-1], {"q1": sold, "q2": sold})


def farm_profits():
    """Each farm's yearly profit as a symmetric form in (k1, k2, 1, i1, i2)."""
    k1, k2, one, i1, i2 = np.eye(5)
    forms = [
        np.outer(10 * one - k1 - k2, capacity) - np.outer(cost * one + 4 * built, built)
        for capacity, built, cost in ((k1, i1, 2), (k2, i2, 3))
    ]
    return np.array([(form + form.T) / 2 for form in forms])


FARM_STEP = np.array([[0.9, 0, 0, 1, 0], [0, 0.9, 0, 0, 1], [0, 0, 1, 0, 0]])
FARM_START = np.array([1, 2, 1])


def dynamic_cournot(years, game):
    """Backward induction on the farms' quadratic values."""
    profits, values = farm_profits(), np.zeros((2, 3, 3))
    for _ in range(years):
        forms = profits + 0.9 * FARM_STEP.T @ values @ FARM_STEP
        conditions = np.array([forms[0, 3], forms[1, 4]]) if game else forms.sum(axis=0)[3:]
        rule = -np.linalg.solve(conditions[:, 3:], conditions[:, :3])
        closed = np.vstack([np.eye(3), rule])
        values = closed.T @ forms @ closed
    first, second = rule @ FARM_START
    return Truth(FARM_START @ values.sum(axis=0) @ FARM_START, {"i1": first, "i2": second})


def dynamic_cournot_open_loop(years=30):
    """Each total is a quadratic in all the investments, so the equilibrium is one linear system."""
    unknowns = np.eye(1 + 2 * years)
    state, totals = np.outer(FARM_START, unknowns[0]), 0
    for year in range(years):
        now = np.vstack([state, unknowns[1 + 2 * year : 3 + 2 * year]])
        totals += 0.9**year * now.T @ farm_profits() @ now
        state = FARM_STEP @ now
    conditions = np.vstack([totals[0, 1::2], totals[1, 2::2]])
    plan = np.r_[1, -np.linalg.solve(conditions[:, 1:], conditions[:, 0])]
    return Truth(plan @ totals.sum(axis=0) @ plan, {"i1": plan[1], "i2": plan[2]})


ANSWERS = [
    KnownAnswer("stock-deviation", "solve", partial(stock_deviation, 20)),
    KnownAnswer("stock-deviation", "policy", partial(stock_deviation, FOR_EVER, 0.6)),
    KnownAnswer("sticky-prices", "solve", partial(sticky_prices, 20, firms_counted=2)),
    KnownAnswer("sticky-prices", "solve", sticky_prices_open_loop, 1e-8, regime="nash"),
    KnownAnswer("sticky-prices", "policy", partial(sticky_prices, FOR_EVER, firms_counted=2)),
    KnownAnswer("sticky-prices", "policy", partial(sticky_prices, FOR_EVER, firms_counted=1), regime="nash"),
    KnownAnswer("dynamic-cournot", "solve", partial(dynamic_cournot, 30, game=False)),
    KnownAnswer("dynamic-cournot", "solve", dynamic_cournot_open_loop, regime="nash"),
    KnownAnswer("dynamic-cournot", "policy", partial(dynamic_cournot, FOR_EVER, game=False)),
    KnownAnswer("dynamic-cournot", "policy", partial(dynamic_cournot, FOR_EVER, game=True), regime="nash"),
]
