"""A model's statistics, from the series of one path or of many runs."""

import numpy as np

from optfish.model.declaration import Model
from optfish.model.numbers import value_of
from optfish.model.parts import Statistic


class Reducer:
    """A statistic whose years the path does not cover is left out."""

    def __init__(self, model: Model, years: np.ndarray) -> None:
        self.statistics, self.years = model.statistics, years
        self.step = years[1] - years[0] if len(years) > 1 else 1.0
        self.covered = {}
        for index, (name, statistic) in enumerate(model.statistics.items()):
            first, last = statistic.years or (int(years[0]), int(years[-1]))
            if years[0] <= first <= last <= years[-1]:
                factor = value_of(model, statistic.discount_factor, f"statistics.{name}.discount_factor")[0]
                self.covered[name] = index, slice(*np.searchsorted(years, [first, last + 1])), factor

    def reduce(self, series: np.ndarray) -> dict[str, np.ndarray]:
        """``series`` is indexed by statistic, step and run. A run for which a statistic is undefined gets NaN."""
        reduced = {
            name: _reduce(self.statistics[name], series[index], self.years, window, self.step, factor)
            for name, (index, window, factor) in self.covered.items()
        }
        for name in self.covered:
            if (given := self.statistics[name].given) in reduced:
                reduced[name] = np.where(reduced[given] != 0, reduced[name], np.nan)
        return reduced


def _reduce(
    statistic: Statistic, series: np.ndarray, years: np.ndarray, window: slice, step: float, factor: float
) -> np.ndarray:
    values, years = series[window], years[window]
    match statistic.take:
        case "sum":
            return values.sum(axis=0) * step
        case "last":
            return values[-1].copy()
        case "first_year":
            return np.where(values.any(axis=0), years[(values != 0).argmax(axis=0)], np.nan)
        case "mean_change":
            changes = np.abs(np.diff(series[max(window.start - 1, 0) : window.stop], axis=0))
            return changes.sum(axis=0) / max(len(changes), 1)
        case "present_value":
            weights = step * factor ** (years - years[0])
            if statistic.tail_years and factor < 1:
                tail = years > years[-1] - statistic.tail_years
                weights[tail] += weights[-1] * factor**step / (1 - factor**step) / tail.sum()
            return np.einsum("t,tr->r", weights, values)
    return getattr(values, statistic.take)(axis=0)
