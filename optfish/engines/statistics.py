"""A model's statistics, from the series of one path or of many runs."""

import dataclasses

import numpy as np

from optfish.errors import InputError
from optfish.model.declaration import Model
from optfish.model.numbers import values_by_year
from optfish.model.parts import Equation, Statistic

# What a simulation adds for a limit. They are ICES's Prob1, Prob2 and Prob3.
RISK_MEAN, RISK_EVER, RISK_WORST_YEAR = "risk_mean", "risk_ever", "risk_worst_year"
RISK_STATISTICS = RISK_MEAN, RISK_EVER, RISK_WORST_YEAR


@dataclasses.dataclass(frozen=True)
class _Window:
    """Where one statistic's numbers are in the series."""

    row: int
    steps: slice
    discount_factors: np.ndarray
    """The yearly factor at each of those steps."""


class Reducer:
    """A statistic whose years the path does not cover, or that is `given` such a one, is left out."""

    def __init__(self, model: Model, years: np.ndarray) -> None:
        self.statistics, self.years = model.statistics, years
        self.step = years[1] - years[0] if len(years) > 1 else 1.0
        self.covered: dict[str, _Window] = {}
        factors: dict[Equation, np.ndarray] = {1.0: np.ones(len(years))}
        for index, (name, statistic) in enumerate(model.statistics.items()):
            if all(self._covers(each) for each in (statistic, model.statistics.get(statistic.given or "", statistic))):
                first, last = statistic.years or (int(np.floor(years[0])), int(np.floor(years[-1])))
                window = slice(*np.searchsorted(years, [first, last + 1]))
                equation = statistic.discount_factor if statistic.take == "present_value" else 1.0
                if equation not in factors:
                    factors[equation] = _discount_factors(model, equation, f"statistics.{name}.discount_factor", years)
                self.covered[name] = _Window(index, window, factors[equation][window])

    def _covers(self, statistic: Statistic) -> bool:
        return not statistic.years or self.years[0] <= statistic.years[0] <= statistic.years[1] <= self.years[-1]

    def reduce(self, series: np.ndarray) -> dict[str, np.ndarray]:
        """``series`` is indexed by statistic, step and run. A run for which a statistic is undefined gets NaN."""
        reduced = {
            name: _reduce(self.statistics[name], series[window.row], self.years, window, self.step)
            for name, window in self.covered.items()
        }
        for name in self.covered:
            if (given := self.statistics[name].given) in reduced:
                reduced[name] = np.where(reduced[given] != 0, reduced[name], np.nan)
        return reduced


def _discount_factors(model: Model, equation: Equation, place: str, years: np.ndarray) -> np.ndarray:
    factors = values_by_year(model, equation, place, None, years)[:, 0]
    for index in np.flatnonzero(~((factors >= 0) & np.isfinite(factors))):
        raise InputError(f"{place}: is {factors[index]:g} in year {years[index]:g}; it cannot be negative or infinite")
    return factors


def _reduce(statistic: Statistic, series: np.ndarray, years: np.ndarray, window: _Window, step: float) -> np.ndarray:
    values, years, factors = series[window.steps], years[window.steps], window.discount_factors
    match statistic.take:
        case "sum":
            return values.sum(axis=0) * step
        case "last":
            return values[-1].copy()
        case "first_year":
            return np.where(values.any(axis=0), years[(values != 0).argmax(axis=0)], np.nan)
        case "mean_change":
            changes = np.abs(np.diff(series[max(window.steps.start - 1, 0) : window.steps.stop], axis=0))
            return changes.sum(axis=0) / max(len(changes), 1)
        case "present_value":
            weights, factor = step * np.cumprod(np.r_[1, factors[:-1] ** step]), factors[-1]
            if statistic.tail_years and factor < 1:
                tail = years > years[-1] - statistic.tail_years
                weights[tail] += weights[-1] * factor**step / (1 - factor**step) / tail.sum()
            return np.einsum("t,tr->r", weights, values)
    return getattr(values, statistic.take)(axis=0)
