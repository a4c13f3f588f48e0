"""Random numbers. Each shock has its own stream in each batch of runs, so that neither the rule nor the number
of threads changes what a run meets."""

import zlib

import numpy as np

from optfish.model.declaration import Model
from optfish.model.numbers import values_by_year


def stream(seed: int, batch: int, name: str) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence([seed, batch, zlib.crc32(name.encode())])))


class ShockSource:
    def __init__(self, model: Model, name: str, years: np.ndarray) -> None:
        self.name, self.shock = name, model.shocks[name]
        self.where = model.graph.shocks[name]
        years = years[:1] if self.shock.drawn == "once" else years
        self.sd, self.low, self.high = (
            values_by_year(model, getattr(self.shock, key), f"shocks.{name}.{key}", self.shock.size, years)[:, :, None]
            for key in ("sd", "low", "high")
        )

    def draw(self, seed: int, batch: int, runs: int) -> np.ndarray:
        """Indexed by year (one, for a shock drawn once), entry and run."""
        random, shape = stream(seed, batch, self.name), (*self.sd.shape[:2], runs)
        if self.shock.distribution == "choice":
            return random.choice(self.shock.values, shape)
        if self.shock.distribution == "uniform":
            return self.low + (self.high - self.low) * random.random(shape)
        normal = self.sd * random.standard_normal(shape) if self.sd.any() else np.zeros(shape)
        return np.exp(normal - self.sd**2 / 2) if self.shock.distribution == "lognormal" else normal
