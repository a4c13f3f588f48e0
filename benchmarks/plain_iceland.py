"""Iceland's catch control law in vectorised numpy: the yardstick for optfish's simulation engine.

It shares only the parameter values with optfish, so it also checks the answers.
"""

import numpy as np


def simulate(parameters, runs, seed=0):
    """The collapse probability and the mean present value of profit."""
    p = {name: np.array(value) for name, value in parameters.items()}
    random = np.random.default_rng(seed)

    def error(sd, *shape):
        return np.exp(sd * random.standard_normal((runs, *shape)) - sd**2 / 2)

    w, s = p["catch_weights"], p["selectivity"]
    shared = error(0.15)
    numbers = p["numbers_1994"] * np.column_stack([error(0.25), np.repeat(shared[:, None], 11, axis=1)])
    weights, spawners, coming = np.tile(p["weight_level_1994"] * w, (runs, 1)), 212 * shared, 130 * error(0.25)
    capelin, catch, z = np.full(runs, 938.0), np.zeros(runs), random.standard_normal((3, runs))
    phase, period, profits = random.uniform(0, 2 * np.pi, runs), random.integers(5, 10, runs), []
    for t in range(31):
        maturity = p["long_run_maturity"] if t else p["maturity_1994"]
        wanted = np.clip(0.45 * (spawners * error(0.15) - 50), p["minimum_catch"], 450)
        quota = 0.5 * catch + 0.5 * wanted if t else np.full(runs, 190.0)
        crowding = 2 / (1 + np.exp(p["crowding_strength"] * np.maximum(spawners - 500, 0) / 9500))
        biomass, f = crowding[:, None] * weights * numbers, np.zeros(runs)
        for _ in range(6):
            fishing = s * f[:, None]
            total = fishing + 0.2
            alive = np.exp(-total)
            catch = (biomass * fishing / total * (1 - alive)).sum(axis=1)
            slope = (biomass * s * (0.2 / total**2 * (1 - alive) + fishing / total * alive)).sum(axis=1)
            used, f = f, np.minimum(f + (quota - catch) / slope, 1.5)
        at_spawning = biomass * (p["spawning_weights"] / w) * np.exp(-s * p["F_before_spawning"] * used[:, None] - 0.05)
        ssb, juveniles = at_spawning @ maturity, at_spawning @ (1 - maturity)
        luck = error(0.35) * np.exp(
            0.06 * z[0] - 0.00024 * z[1] * (spawners - 500) - 0.00028 * z[2] * (juveniles - 635)
        )
        recruits = 1.46 * spawners * np.exp(-spawners / 764 - 0.00069 * juveniles) * luck
        stock = 1594 * (1 + 0.8 * np.sin(phase + 2 * np.pi * t / period)) * error(0.2) * np.exp(-0.42 * ssb / 452)
        capelin_catch = np.maximum(stock - 400, 0)
        shrimp = np.maximum(20.4 + 1.388 * (0.005143 * (8696 - 6.359 * juveniles) - 0.011844 * juveniles), 0)
        revenue = 0.110 * catch * (1 - p["price_flexibility"] * (catch / 190 - 1))
        cost = (
            p["cod_revenue_cost"] * revenue
            + p["cod_effort_cost"] * catch / 190 * (346 / (biomass[:, 1:] @ s[1:])) ** 0.7
        )
        profits.append(revenue - cost + 0.25 * capelin_catch * 0.00861 - 1.68 + 0.115 * 0.140 * shrimp)
        grown = weights[:, :-1] * (w[1:] / w[:-1]) + 0.00005 * p["capelin_fed_ages"][1:] * (capelin[:, None] - 631)
        weights = np.column_stack([np.full(runs, p["weight_level"] * w[0]), grown])
        numbers = np.column_stack([coming, (numbers * alive)[:, :-1]])
        coming, spawners, capelin = recruits, ssb, stock - 0.4 * capelin_catch
    value = 1.05 ** -np.arange(30) @ np.array(profits[:30]) + np.mean(profits[23:30], axis=0) * 21 / 1.05**30
    return (spawners < 100).mean(), value.mean()
