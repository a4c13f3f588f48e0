"""Random numbers. Each shock has its own stream in each batch of runs, so that neither the rule nor the number
of threads changes what a run meets."""

import zlib

import numpy as np

from optfish.model.declaration import Model
from optfish.model.distributions import distribution_of
from optfish.model.numbers import shock_argument


def stream(seed: int, batch: int, name: str) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence([seed, batch, zlib.crc32(name.encode())])))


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
