"""ICES's recipe for reference points in vectorised numpy, for a stock that spawns before any fishing.

It shares no code with optfish. Arrays are by age and run, and one F at a time keeps them in the processor's cache.
"""

import numpy as np
import pandas as pd

YEARS, KEPT = 200, 50


def read(folder):
    names = "natage", "fatage", "natmort", "maturity", "wstock", "wcatch"
    return {name: pd.read_csv(folder / f"{name}.csv", index_col=0).to_numpy() for name in names}


def fit_resamples(spawners, recruits, runs, random):
    """For each resample, the better of a Ricker curve and a hockey stick, as log R = log(min(S, top)) + a - b S."""
    counts = random.multinomial(len(spawners), np.full(len(spawners), 1 / len(spawners)), runs) / len(spawners)
    y = np.log(recruits / spawners)
    mean_s, mean_y = counts @ spawners, counts @ y
    spread = counts @ spawners**2 - mean_s**2
    b = -(counts @ (spawners * y) - mean_s * mean_y) / spread
    ricker_variance = counts @ y**2 - mean_y**2 - b**2 * spread
    tops = np.geomspace(spawners.min(), spawners.max(), 100)
    gaps = np.log(recruits[:, None] / np.minimum(spawners[:, None], tops))
    variances = counts @ gaps**2 - (counts @ gaps) ** 2
    best = np.arange(runs), variances.argmin(axis=1)
    ricker = ricker_variance < variances[best]
    a = np.where(ricker, mean_y + b * mean_s, (counts @ gaps)[best])
    b, top = np.where(ricker, b, 0), np.where(ricker, np.inf, tops[best[1]])
    left = np.log(recruits[:, None] / np.minimum(spawners[:, None], top)) - a + b * spawners[:, None]
    left -= left.mean(axis=0)
    rho = (left[1:] * left[:-1]).sum(axis=0) / (left**2).sum(axis=0)
    return a, b, top, np.sqrt(np.minimum(ricker_variance, variances[best])), rho


def in_runs(random, runs, rho):
    series = random.standard_normal((YEARS, runs))
    for year in range(1, YEARS):
        series[year] = rho * series[year - 1] + np.sqrt(1 - rho**2) * series[year]
    return series


def reference_points(tables, targets, *, first_age, fbar, recent, blim, cv, phi, runs=1000, seed=0):
    """F_MSY, its median catch, and the F with a risk of 5%."""
    random = np.random.default_rng(seed)
    ssb = (tables["natage"] * tables["maturity"] * tables["wstock"]).sum(axis=1)
    a, b, top, sd, rho = fit_resamples(ssb[:-first_age], tables["natage"][first_age:, 0], runs, random)
    noise = np.exp(a + sd * in_runs(random, runs, rho))
    error = np.exp(cv / np.sqrt(1 - phi**2) * in_runs(random, runs, phi))
    biology, pattern = random.integers(-recent, 0, (2, YEARS, runs))
    selectivity = tables["fatage"] / tables["fatage"][:, fbar].mean(axis=1, keepdims=True)

    def by_year(table, rows):
        return np.ascontiguousarray(table[rows].transpose(0, 2, 1))

    fishing = by_year(selectivity, pattern) * error[:, None]
    natural, catch_weights = by_year(tables["natmort"], biology), by_year(tables["wcatch"], biology)
    mature_weights = by_year(tables["maturity"] * tables["wstock"], biology)
    yields, risks = [], []
    for target in targets:
        numbers = np.repeat(tables["natage"][-1][:, None], runs, axis=1)
        spawners, catches = np.full((YEARS + first_age, runs), ssb[-1]), np.empty((KEPT, runs))
        for year in range(YEARS):
            f = target * fishing[year]
            z = f + natural[year]
            survivors = numbers * np.exp(-z)
            spawners[year + first_age] = np.einsum("ar,ar->r", numbers, mature_weights[year])
            if year >= YEARS - KEPT:
                catches[year - YEARS] = np.einsum("ar,ar->r", (numbers - survivors) * f / z, catch_weights[year])
            parents = spawners[year + 1]
            numbers[1:] = survivors[:-1]
            numbers[-1] += survivors[-1]
            numbers[0] = np.minimum(parents, top) * np.exp(-b * parents) * noise[year]
        yields.append(np.median(catches))
        risks.append(np.mean(spawners[-KEPT:] < blim))
    return targets[np.argmax(yields)], max(yields), np.interp(0.05, risks, targets)
