"""What is kept of each batch, so that memory does not grow with the number of runs."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from optfish.engines.simulation.batch import Simulator
from optfish.engines.statistics import RISK_EVER, RISK_MEAN, Reducer
from optfish.errors import InputError, NotSolvedError

BATCH_RUNS = 1024
MAX_RUNS = 10**8
# Quantiles come from the first runs: this many batches for yearly fans, and this many for each statistic.
FAN_BATCHES, SAMPLE_BATCHES = 2, 20
# A stock counts as extinct below this share of its start.
EXTINCT = 1e-3
BATCH_BYTES = 10**8


@dataclasses.dataclass(frozen=True)
class StockLimit:
    """A reported series that should not be below ``levels``, one for each year, in the years at ``window``."""

    series: str
    levels: np.ndarray
    window: slice


@dataclasses.dataclass
class Moments:
    """Counts, means and sums of squared deviations, which merge without loss (Chan, Golub and LeVeque 1979)."""

    count: np.ndarray
    mean: np.ndarray
    squares: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Moments":
        """Over the last axis, leaving out NaN."""
        defined = ~np.isnan(values)
        count = defined.sum(axis=-1)
        mean = np.where(defined, values, 0).sum(axis=-1) / np.maximum(count, 1)
        return cls(count, mean, (np.where(defined, values - mean[..., None], 0) ** 2).sum(axis=-1))

    def __add__(self, other: "Moments") -> "Moments":
        count, shift = self.count + other.count, other.mean - self.mean
        share = other.count / np.maximum(count, 1)
        return Moments(count, self.mean + shift * share, self.squares + other.squares + shift**2 * self.count * share)

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(self.squares / np.maximum(self.count - 1, 1))


@dataclasses.dataclass
class Tally:
    names: list[str]
    statistics: Moments
    sums: np.ndarray
    """Of each reported series in each year."""
    outside: float
    unmet: float
    clipped: np.ndarray
    paths: list[np.ndarray]
    samples: list[np.ndarray]
    final_states: list[np.ndarray]
    mean_squares: dict[str, str]
    """The statistics that are tallied as mean squares, each with the name of the same series' mean."""
    runs: int
    below: np.ndarray
    """For each year, the number of runs that are below the limit. Empty without one."""
    window: slice

    @property
    def risk_by_year(self) -> np.ndarray:
        return self.below / self.runs


def check_runs(runs: int, seed: int) -> None:
    if not isinstance(runs, int | np.integer) or not 1 <= runs <= MAX_RUNS:
        raise InputError(f"the number of runs must be a whole number from 1 to {MAX_RUNS:,}, not {runs!r}")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed must be a whole number, 0 or more, not {seed!r}")


class Tallier:
    """The model's own statistics or, if it has none, long-run means and extinction risks; then present values."""

    def __init__(
        self, simulator: Simulator, runs: int, seed: int, *, fans: bool = True, limit: StockLimit | None = None
    ) -> None:
        check_runs(runs, seed)
        self.limit = limit
        self.simulator, self.runs, self.seed = simulator, runs, seed
        self.reducer = Reducer(simulator.model, simulator.years)
        self.reported = list(simulator.compiled.reported)
        per_run = 8 * simulator.model.horizon * (simulator.compiled.series.numel() + simulator.model.graph.shocks.size)
        # From the model alone, so that every rule meets the same random numbers.
        self.batch_runs = BATCH_RUNS if simulator.model.horizon <= 250 else BATCH_RUNS // 8
        self.fan_batches = fans * max(min(FAN_BATCHES * BATCH_RUNS, BATCH_BYTES // per_run) // self.batch_runs, 1)

    @property
    def mean_squares(self) -> dict[str, str]:
        return {} if self.simulator.model.statistics else {f"sd_{name}": f"mean_{name}" for name in self.reported}

    @property
    def batches(self) -> range:
        return range(-(-self.runs // self.batch_runs))

    def tally(self, number: int) -> Tally:
        simulator, model = self.simulator, self.simulator.model
        batch = simulator.run(self.seed, number, min(self.batch_runs, self.runs - number * self.batch_runs))
        paths, rest = np.split(batch.series, [len(self.reported)])
        sums = paths.sum(axis=-1)
        if not (np.isfinite(sums).all() and np.isfinite(batch.present_values).all()):
            names = [*self.reported, *model.statistics, *(f"the payoff of {player}" for player in model.players)]
            year, series = next(iter(np.argwhere(~np.isfinite(batch.series).all(axis=-1).T)), (-1, -1))
            raise NotSolvedError(
                f"{names[series]} is not a finite number in year {simulator.years[year]:g} of some run.",
                "Look for a root or logarithm of a negative number, or for growth without limit.",
            )
        found = self.reducer.reduce(rest[: len(model.statistics)]) if model.statistics else self._long_run(paths)
        below, window = np.zeros((0, 0), dtype=bool), slice(None)
        if limit := self.limit:
            below, window = paths[self.reported.index(limit.series)] < limit.levels[:, None], limit.window
            found |= {RISK_MEAN: below[window].mean(axis=0), RISK_EVER: below[window].any(axis=0)}
        if model.players:
            found["present_value"] = batch.present_values.sum(axis=0)
        if len(model.players) > 1:
            found |= {
                f"present_value_{player}": row for player, row in zip(model.players, batch.present_values, strict=True)
            }
        values, sampled = np.array(list(found.values())), number < SAMPLE_BATCHES
        fans = [paths.astype(np.float32)] if number < self.fan_batches else []
        return Tally(
            names=list(found),
            statistics=Moments.of(values),
            sums=sums,
            outside=batch.outside,
            unmet=batch.unmet,
            clipped=batch.clipped,
            paths=fans,
            samples=[values] if sampled else [],
            final_states=[batch.final_states] if sampled else [],
            mean_squares=self.mean_squares,
            runs=paths.shape[-1],
            below=below.sum(axis=1),
            window=window,
        )

    def _long_run(self, paths: np.ndarray) -> dict[str, np.ndarray]:
        """Over the second half of the years. A mean square becomes a standard deviation once all runs are in."""
        model, found = self.simulator.model, {}
        late = paths[:, paths.shape[1] // 2 :]
        for (mean_square, mean), series in zip(self.mean_squares.items(), late, strict=True):
            found[mean], found[mean_square] = series.mean(axis=0), (series**2).mean(axis=0)
        floors = model.evaluate("state_lower")
        for name, series in zip(self.reported, paths, strict=True):
            if name in model.states and floors[model.graph.states[name]] == 0:
                threshold = EXTINCT * model.initial_state[model.graph.states[name]]
                found[f"extinction_risk_{name}"] = (series[-1] <= threshold).astype(float)
        return found


def merge(tallies: Iterable[Tally]) -> Tally:
    """In the order given, which must be that of the batches for the same seed to give the same sums."""
    remaining = iter(tallies)
    total = next(remaining)
    for tally in remaining:
        total.statistics += tally.statistics
        total.sums += tally.sums
        total.runs += tally.runs
        total.below += tally.below
        total.outside += tally.outside
        total.unmet += tally.unmet
        total.clipped += tally.clipped
        total.paths += tally.paths
        total.samples += tally.samples
        total.final_states += tally.final_states
    return total
