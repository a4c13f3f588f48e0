"""Takes a stock through single years without noise, and finds the F that gives a catch or leaves a spawning stock."""

import dataclasses
from collections.abc import Callable

import casadi as ca
import numpy as np

from optfish.errors import NotSolvedError
from optfish.studies.simulate.stock import is_fished_before_spawning
from optfish.studies.simulate.stock_year import StockYear


@dataclasses.dataclass(frozen=True)
class FishedYear:
    f: float
    catch: float
    spawners: float
    profit: float
    following: np.ndarray


class Projection:
    """One year, from the stock at its start. ``recruits`` replaces the first age of the year after."""

    def __init__(self, stock: StockYear, year: int, state: np.ndarray, recruits: float | None) -> None:
        self.stock, self.year, self.state, self.recruits = stock, year, state, recruits
        self.parameters = stock.model.parameter_table([year])[0]
        graph = stock.model.graph

        def build() -> ca.Function:
            columns = map(graph.without_noise, (stock.catch, stock.spawners, stock.profit, stock.following))
            return ca.Function("year", [graph.x, stock.f, graph.p, graph.year], list(columns))

        self._step = graph.cached(("forecast", stock.stock), build)

    def fished(self, f: float) -> FishedYear:
        catch, spawners, profit, following = self._step(self.state, f, self.parameters, self.year)
        following = following.full().ravel()
        if not np.isfinite([float(catch), float(spawners), *following]).all():
            raise NotSolvedError(f"The catch or the stock is not a finite number in {self.year} at F = {f:g}.")
        if self.recruits is not None:
            following[self.stock.model.graph.states["numbers"].start] = self.recruits
        return FishedYear(f, float(catch), float(spawners), float(profit), following)

    def after(self, f: float) -> "Projection":
        return Projection(self.stock, self.year + 1, self.fished(f).following, self.recruits)

    @property
    def spawning_year(self) -> int:
        """Of the first spawning that this year's fishing affects."""
        return self.year + (not is_fished_before_spawning(self.stock.model))

    def spawners_left(self, f: float) -> float:
        return (self if self.spawning_year == self.year else self.after(f)).fished(f).spawners

    def f_for_catch(self, catch: float) -> float | None:
        return self._root(lambda f: catch - self.fished(f).catch)

    def f_that_leaves(self, spawners: float) -> float | None:
        return self._root(lambda f: self.spawners_left(f) - spawners)

    def advised_f(self, target: float, trigger: float) -> float:
        stock, graph = self.stock, self.stock.model.graph
        advised = graph.without_noise(stock.advised_f(ca.SX(target), ca.SX(trigger)))
        return float(
            ca.Function("advised", [graph.x, graph.p, graph.year], [advised])(self.state, self.parameters, self.year)
        )

    def _root(self, surplus: Callable[[float], float]) -> float | None:
        """Of a function that falls with F. None if no F that is tried makes it 0."""
        from scipy.optimize import brentq

        unfished = surplus(0.0)
        if unfished <= 0:
            return 0.0 if unfished == 0 else None
        highest = self.stock.highest_f
        return float(brentq(surplus, 0, highest, xtol=1e-13)) if surplus(highest) <= 0 else None
