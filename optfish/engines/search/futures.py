"""The years that runs last, and the random numbers that they meet. Runs come in antithetic pairs."""

import dataclasses
import functools
from typing import NamedTuple

import casadi as ca
import numpy as np

from optfish.engines.search.problem import SearchProblem
from optfish.engines.simulation.draws import ShockSource, correlation_roots, stream
from optfish.engines.stepping import Timeline
from optfish.model.evaluation import by_rows
from optfish.model.numbers import equation_by_year, initial_expression
from optfish.native.lanes import LANES

PAIRS = LANES // 2
# Scattered starts differ by these logarithmic spreads: all stocks together, and each on its own.
COMMON_SPREAD, OWN_SPREAD = 0.5, 0.3


@dataclasses.dataclass(frozen=True)
class Start:
    year: float
    state: np.ndarray


class FutureBlocks(NamedTuple):
    starts: np.ndarray
    """Indexed by block, state and lane."""
    noise: np.ndarray
    """Indexed by block, step, entry and lane."""

    def part(self, first: int, stop: int) -> "FutureBlocks":
        return FutureBlocks(self.starts[first:stop], self.noise[first:stop])


class Span:
    """The steps from ``first``, to the problem's end or for ``years``. The last only pays the terminal value.

    With a ``tail``, the last fifth of the years also stands for all that come after.
    """

    def __init__(self, problem: SearchProblem, first: float, years: int, steps_per_year: int, *, tail: bool) -> None:
        self.problem, model = problem, problem.model
        self.length = 1.0 if model.graph.discrete else 1 / steps_per_year
        self.steps = max(round((years if problem.end is None else problem.end - first) / self.length), 1) + 1
        self.years = first + np.arange(self.steps) / round(1 / self.length)
        self.parameters = model.parameter_table(self.years)
        self.discounting = Timeline(self.years, self.parameters, round(1 / self.length)).discount_weights(model.graph)
        self.weights, self.end_weights = self.discounting.copy(), np.zeros_like(self.discounting)
        self.weights[-1] = 0
        if problem.end is not None:
            self.end_weights[-1] = self.discounting[-1]
        elif tail:
            cycle = max(round(problem.view.period / self.length), 1)
            count = min(-(-(self.steps // 5 or 1) // cycle) * cycle, self.steps - 1)
            factors = self.discounting[-1] / np.maximum(self.discounting[-2], 1e-300)
            self.weights[-1 - count : -1] += np.where(factors < 1, self.discounting[-1] / count, 0) / np.maximum(
                1 - factors, 1e-12
            )
        self.shares = self.counted(self.weights) / self.counted(self.weights).sum()
        """Of the discounted time."""
        self.noise_lengths = np.full(self.steps, self.length)
        if not model.graph.discrete and self.steps > 2:
            # The simulator's half steps of noise at both ends.
            self.noise_lengths[[0, -2]] *= 1.5, 0.5

    def counted(self, weights: np.ndarray) -> np.ndarray:
        return weights[:, self.problem.counted > 0].max(axis=1)

    @functools.cached_property
    def _sources(self) -> list[ShockSource]:
        return [ShockSource(self.problem.model, name, self.years) for name in self.problem.model.shocks]

    @functools.cached_property
    def _blurred_start(self) -> ca.Function:
        model = self.problem.model
        return ca.Function(
            "start", [model.graph.w, model.graph.p, model.graph.year], [ca.densify(initial_expression(model))]
        )

    @functools.cached_property
    def _roots(self) -> np.ndarray:
        model = self.problem.model
        roots = np.array(correlation_roots(model, self.years, model.graph.states.size))
        return np.sqrt(self.noise_lengths)[:, None, None] * roots

    def draw(self, seed: int, batch: int, blocks: int, starts: list[Start], scattered: float = 0.0) -> FutureBlocks:
        """Pairs of runs take the ``starts`` in turn. A share of the pairs in each block is ``scattered`` about them."""
        model, graph, pairs = self.problem.model, self.problem.model.graph, blocks * PAIRS
        own = graph.shocks.size if graph.discrete else graph.states.size
        noise = np.empty((blocks, self.steps, own + len(graph.events), 2, PAIRS))
        # Indexed by the half of a pair, step, entry, block and pair.
        halves = noise.transpose(3, 1, 2, 0, 4)
        if graph.discrete and not model.has_noise:
            halves[:, :, :own] = equation_by_year(model, "shocks_without_noise", self.years)[..., None, None]
        elif graph.discrete:
            for source in self._sources:
                for half, values in zip(halves, source.mirrored(seed, batch, pairs), strict=True):
                    half[:, source.where] = values.reshape(*values.shape[:2], blocks, PAIRS)
        else:
            increments = self._roots @ stream(seed, batch, "diffusion").standard_normal((self.steps, own, pairs))
            halves[0, :, :own] = increments.reshape(self.steps, own, blocks, PAIRS)
            halves[1, :, :own] = -halves[0, :, :own]
        halves[0, :, own:] = stream(seed, batch, "events").random(halves[0, :, own:].shape)
        halves[1, :, own:] = 1 - halves[0, :, own:]
        by_lane = noise.reshape(*noise.shape[:3], LANES)
        return FutureBlocks(self._starts(stream(seed, batch, "starts"), by_lane[:, 0], starts, scattered), by_lane)

    def _starts(
        self, random: np.random.Generator, noise: np.ndarray, starts: list[Start], scattered: float
    ) -> np.ndarray:
        model, graph, blocks = self.problem.model, self.problem.model.graph, len(noise)
        chosen = np.tile(
            random.permutation(np.resize(np.arange(len(starts)), blocks * PAIRS)).reshape(blocks, PAIRS), 2
        )
        states = np.array([start.state for start in starts])[chosen]
        if self._blurred_start.sparsity_jac(0, 0).nnz():
            shocks = noise[:, : graph.shocks.size].transpose(0, 2, 1).reshape(blocks * LANES, -1)
            given = np.tile(model.parameter_vector, (len(shocks), 1)), np.full(len(shocks), model.first_year)
            blurred = by_rows(self._blurred_start, shocks, *given)[0].reshape(states.shape)
            states = np.where(states == model.initial_state, blurred, states)
        if count := round(scattered * PAIRS):
            is_stock = model.evaluate("state_lower") >= 0
            spread = COMMON_SPREAD * random.standard_normal((blocks, count, 1))
            spread = is_stock * (spread + OWN_SPREAD * random.standard_normal((blocks, count, graph.states.size)))
            states[:, :count] *= np.exp(spread)
            states[:, PAIRS : PAIRS + count] *= np.exp(-spread)
            states = states.clip(model.evaluate("state_lower"), model.evaluate("state_upper"))
        return np.ascontiguousarray(states.transpose(0, 2, 1))
