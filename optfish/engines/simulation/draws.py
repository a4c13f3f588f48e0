"""Random numbers. Each shock has its own stream in each batch of runs, so that neither the rule nor the number
of threads changes what a run meets."""

import zlib

import numpy as np

from optfish.model.declaration import Model
from optfish.model.distributions import distribution_of
from optfish.model.numbers import correlation_root, equation_by_year, shock_argument


def stream(seed: int, batch: int, name: str) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence([seed, batch, zlib.crc32(name.encode())])))


def correlation_roots(model: Model, years: np.ndarray, count: int) -> list[np.ndarray]:
    """One for each of the years, over ``count`` states. Those past the model's own are correlated with nothing."""
    size = model.graph.states.size
    if not any(state.correlation for state in model.states.values()):
        return [np.eye(count)] * len(years)
    matrices, of_step = np.unique(equation_by_year(model, "correlation", years), axis=0, return_inverse=True)
    roots = np.tile(np.eye(count), (len(matrices), 1, 1))
    roots[:, :size, :size] = [correlation_root(matrix.reshape(size, size)) for matrix in matrices]
    return [roots[index] for index in of_step.ravel()]


class ShockSource:
    """Draws one shock of a model for the ``years`` of a simulation."""

    def __init__(self, model: Model, name: str, years: np.ndarray) -> None:
        self.name, self.shock = name, model.shocks[name]
        self.where = model.graph.shocks[name]
        years = years[:1] if self.shock.drawn == "once" else years
        self._shape = len(years), self.shock.size or 1
        self._distribution = distribution_of(
            self.shock, lambda key: shock_argument(model, name, key, years)[:, :, None]
        )

    def draw(self, seed: int, batch: int, runs: int) -> np.ndarray:
        """Indexed by year (one, for a shock drawn once), entry and run."""
        return self._distribution.draw(stream(seed, batch, self.name), (*self._shape, runs))

    def mirrored(self, seed: int, batch: int, pairs: int) -> tuple[np.ndarray, np.ndarray]:
        """Two such arrays of antithetic draws: where one is high the other is as low."""
        shares = stream(seed, batch, self.name).random((*self._shape, pairs)).clip(1e-15, 1 - 1e-15)
        return self._distribution.quantiles(shares), self._distribution.quantiles(1 - shares)
