"""Long-run catch, spawning stock and profit against F, and the values of F at which they peak or cross a level.

A few runs over a wide range show where the stock gives out. All runs then cover the range up to there, and go on more
finely where a peak is sharp or a crossing steep. Quantiles are over all runs and kept years together.
"""

import dataclasses
from collections.abc import Callable

import casadi as ca
import numpy as np

from optfish.engines.simulation.quantiles import quantiles_of_rows
from optfish.engines.simulation.scan import Futures, RuledYear, Scanner
from optfish.errors import NotSolvedError
from optfish.native.lanes import LANES
from optfish.studies.simulate.stock_year import StockYear

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
LOW, MEDIAN = QUANTILES.index(0.05), QUANTILES.index(0.5)
CATCH, SPAWNERS, PROFIT = range(3)
PILOT_RUNS, PILOT_POINTS, POINTS = 40, 3 * LANES, 2 * LANES
# The lowest F that is tried, as a share of the highest.
LOWEST = 5e-4
# A crossing is interpolated between values of F that are at most this factor apart.
CLOSE = 1.08
# A peak whose neighbours are within this share of it is flat enough for a parabola through them.
FLAT = 0.015


@dataclasses.dataclass(frozen=True)
class LongRunTable:
    f: np.ndarray
    """In rising order."""
    quantiles: np.ndarray
    """Indexed by F, series and quantile."""
    risk: np.ndarray
    drift: np.ndarray
    """How much the mean spawning stock changes from the first half of the kept years to the second, as a share."""

    def __add__(self, other: "LongRunTable") -> "LongRunTable":
        both = [np.concatenate(parts) for parts in zip(vars(self).values(), vars(other).values(), strict=True)]
        _, order = np.unique(both[0].round(10), return_index=True)
        return LongRunTable(*(part[order] for part in both))

    def median(self, series: int) -> np.ndarray:
        return self.quantiles[:, series, MEDIAN]

    def at(self, f: float, values: np.ndarray) -> float:
        from scipy.interpolate import PchipInterpolator

        return float(PchipInterpolator(self.f, values)(f))


class LongRuns:
    """The stock under a target F: constant, or lowered below a ``trigger``.

    Runs start from the unfished stock, so that the answer does not depend on how depleted it is today.
    """

    def __init__(self, year: StockYear, futures: Futures, kept_years: int, trigger: float | None = None) -> None:
        self.year, self.trigger, self.tried = year, trigger, 0
        settings, error = ca.SX.sym("setting", 3), ca.SX.sym("error")
        target, with_error, threshold = ca.vertsplit(settings)
        factor = 1 + with_error * (error - 1)
        realised = factor * (year.advised_f(target, threshold, factor=factor) if trigger else target)
        # An empty stock has no profit, even if its cost is 0 / 0.
        profit = ca.if_else(ca.fabs(year.profit) < np.inf, year.profit, 0)
        series = ca.vertcat(year.catch, year.spawners, *([profit] if year.has_prices else []))
        following, series = ca.substitute([year.following_with_events, series], [year.f], [realised])
        rule = RuledYear(
            (bool(trigger), year.has_prices, year.stock), settings, ca.vertcat(year.luck, error), following, series
        )
        self.scanner = Scanner(year.model, rule, futures, year.unfished_state(futures.year), kept_years)

    def outcomes(
        self, f: np.ndarray, limit: float = 0.0, *, error: bool = True, runs: int | None = None
    ) -> LongRunTable:
        self.tried += 0 if runs else len(f)
        found = self.scanner.run(np.column_stack(np.broadcast_arrays(f, float(error), self.trigger or 0.0)), runs)
        half = found.shape[-1] // 2
        by_year = np.einsum("sfrt->sft", found).astype(float)
        pooled = found.reshape(*found.shape[:2], -1)
        if not np.isfinite(by_year).all():
            raise NotSolvedError(
                "The catch or the stock is not a finite number in some run.",
                "Look for a root or logarithm of a negative number, or for growth without limit.",
            )
        early, late = by_year[SPAWNERS, :, :half].mean(axis=1), by_year[SPAWNERS, :, half:].mean(axis=1)
        quantiles = quantiles_of_rows(pooled, QUANTILES).transpose(1, 0, 2)
        risk = np.array([np.count_nonzero(row < limit) for row in pooled[SPAWNERS]]) / pooled.shape[-1]
        return LongRunTable(f, quantiles, risk, (late - early) / np.maximum(early, 1e-30))

    def top_of_range(self) -> float:
        """An F at which the catch has fallen well off its peak and the stock is small, or else the highest."""
        highest = self.year.highest_f
        pilot = self.outcomes(np.geomspace(LOWEST * highest, highest, PILOT_POINTS), runs=PILOT_RUNS)
        catch, spawners = pilot.median(CATCH), pilot.median(SPAWNERS)
        if not catch.max() > 1e-9 * self.year.model.initial_state.max():
            raise NotSolvedError(
                "No F gives a lasting catch.",
                " ".join(["The stock dies out even unfished: check its growth.", *self.year.warnings]),
            )
        spent = (pilot.f > pilot.f[catch.argmax()]) & (catch < 0.7 * catch.max()) & (spawners < 0.1 * spawners[0])
        return float(pilot.f[spent.argmax()]) if spent.any() else highest

    def around_peak(self, known: LongRunTable, series: int, limit: float) -> LongRunTable:
        """With more values of F around a sharp peak."""
        values = known.median(series)
        best = int(values.argmax())
        sides = [max(best - 1, 0), min(best + 1, len(values) - 1)]
        if values[sides].min() >= values[best] - FLAT * abs(values[best]):
            return known
        return known + self.outcomes(np.linspace(known.f[sides[0]], known.f[sides[1]], LANES + 2)[1:-1], limit)

    def crossing(self, quantile: int, limit: float, guess: float, *, error: bool) -> float | None:
        """The F at which a quantile of the spawning stock falls to the limit. 0 if always below, None if never."""
        highest = self.year.highest_f
        low, high = max(0.8 * guess, LOWEST * highest), min(max(1.3 * guess, 2 * LOWEST * highest), highest)
        while True:
            f = np.geomspace(low, high, LANES)
            stocks = self.outcomes(f, error=error).quantiles[:, SPAWNERS, quantile]
            if (stocks >= limit).all():
                if high >= highest:
                    return None
                low, high = high, min(4 * high, highest)
            elif (first := int((stocks < limit).argmax())) == 0:
                if low <= LOWEST * highest:
                    return 0.0
                low, high = low / 8, low
            elif f[1] > CLOSE * f[0]:
                low, high = f[first - 1], f[first]
            else:
                return float(np.interp(limit, stocks[[first, first - 1]], f[[first, first - 1]]))


def peak(known: LongRunTable, series: int) -> tuple[float, float]:
    """Where the median is highest, and its height. A parabola through the points near the top evens out their noise."""
    f, values = known.f, known.median(series)
    best = int(values.argmax())
    near = np.flatnonzero(values >= values[best] - 0.003 * abs(values[best]))
    near = np.arange(max(min(near[0], best - 1), 0), min(max(near[-1], best + 1), len(f) - 1) + 1)
    if 0 < best < len(f) - 1:
        parabola = np.polynomial.Polynomial.fit(f[near], values[near], 2)
        (top,) = parabola.deriv().roots() if parabola.coef[2] < 0 else (np.nan,)
        # A stock that collapses just past its peak has a cliff there, and no parabola fits.
        gap = min(values[best] - values[near].min(), 5 * abs(parabola(top) - values[best]))
        if f[near[0]] < top < f[near[-1]] and gap <= FLAT * abs(values[best]):
            return float(top), float(parabola(top))
    return float(f[best]), float(values[best])


def first_fall(f: np.ndarray, values: np.ndarray, level: float) -> tuple[float, float] | None:
    """The two neighbours, in the order given, between which the values first fall below a level."""
    below = np.flatnonzero(values < level)
    return (float(f[below[0] - 1]), float(f[below[0]])) if len(below) and below[0] else None


def level_crossing(known: LongRunTable, values: np.ndarray, level: float, between: tuple[float, float]) -> float:
    from scipy.interpolate import PchipInterpolator
    from scipy.optimize import brentq

    curve: Callable[[float], float] = PchipInterpolator(known.f, values - level)
    return float(brentq(curve, *between))
