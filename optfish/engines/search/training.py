"""Improves the network by Adam (Kingma and Ba 2015), on the exact gradient through new futures at every iteration.

The steps are taken in coordinates in which the network's inputs are uncorrelated and of one size. Under a limit on
risk the objective is the Lagrangian, and its multiplier rises while the runs' risk is above the limit.
"""

from collections.abc import Callable

import casadi as ca
import numpy as np

from optfish.engines.search import risk
from optfish.engines.search.futures import FutureBlocks
from optfish.engines.search.runs import Objective, RunTotals
from optfish.engines.search.setting import Setting, Visits
from optfish.engines.search.simple_rules import FittedRule
from optfish.native.lanes import LANES

RUNS, SAMPLED_RUNS, VISITS, DRAWN_AT_ONCE = 32, 256, 4000, 10
LEARNING_RATE, MOMENTUM, MEMORY = 0.1, 0.9, 0.99
RIDGE = 0.02
# One run's gradient counts for at most this many times the usual.
LARGEST_GRADIENT = 30
MULTIPLIER_RATE, LEAST_LIMIT = 0.04, 1e-4
STEEP = 1e8
RECORD = ("x", "noise", "u", "units", "action", "totals")


class Training:
    """Starts from a simple rule, whose runs also give the scales."""

    def __init__(self, setting: Setting, rule: FittedRule) -> None:
        self.setting, self.hidden, self.multiplier = setting, setting.stage.hidden, 0.0
        # Scattered starts teach a policy about other stocks, but would change what a limit or a partial view means.
        plain = not setting.problem.view.sees and setting.problem.condition is None
        self.scattered = plain * (0.25 if setting.model.has_noise else 0.5)
        self.starts = setting.starts if plain else setting.starts[:1]
        self.runner = setting.runner()
        futures = self._draw(SAMPLED_RUNS)
        outcome = self.runner.run(futures, Objective(), rule=rule.numbers, record=RECORD)
        self.value_size = float(np.nanmean(np.abs(outcome.record["totals"][:, :, -1]).sum(axis=1))) or 1.0
        """The discounted sum of the payoffs' sizes, against which gains are measured."""
        self.weights = self._imitate(outcome)

    @property
    def objective(self) -> Objective:
        return Objective(self.multiplier)

    def _draw(self, runs: int) -> FutureBlocks:
        return self.setting.draw(self.runner.span, runs, self.starts, self.scattered)

    def sample(self) -> tuple[RunTotals, Visits]:
        outcome = self.runner.run(self._draw(SAMPLED_RUNS), self.objective, weights=self.weights, record=RECORD)
        return outcome, Visits.of(outcome, self.runner.span, VISITS)

    def _imitate(self, outcome: RunTotals) -> np.ndarray:
        """Sets the scales, and fits the linear part to the rule. No control starts at a bound, with no slope."""
        setting, stage, numbers = self.setting, self.setting.stage, self.setting.numbers
        visits = Visits.of(outcome, self.runner.span, VISITS)
        observed, taken, steepness = setting.at(visits, stage.observed, setting.taken(), stage.steepness())
        asked = visits.recorded(outcome, "action") * numbers["sizes"]
        typical = np.abs(observed).mean(axis=0)
        numbers["typical"] = np.where(typical > 0, typical, 1)
        numbers["sizes"] = np.maximum(np.abs(taken).mean(axis=0), 0.1 * setting.natural_sizes())
        at_rest, as_taken = np.split(np.nan_to_num(np.median(steepness, axis=0), nan=np.inf), 2)
        numbers["steep"] = 1.0 * (at_rest > STEEP * np.maximum(as_taken, self.value_size / numbers["sizes"]))
        self.runner = setting.runner()
        (inputs,) = setting.at(visits, ca.substitute(stage.inputs, stage.given["typical"], ca.DM(numbers["typical"])))
        whitening, count = _whitening(inputs), inputs.shape[1]
        weights = np.zeros((self.hidden + len(numbers["sizes"]), count + self.hidden))
        random = np.random.default_rng(setting.seed)
        spread = np.sqrt(((inputs @ whitening.T) ** 2).mean(axis=0).sum())
        weights[: self.hidden, :count] = random.standard_normal((self.hidden, count)) / spread @ whitening
        weights[: self.hidden, 0] += 0.5 * random.standard_normal(self.hidden)
        for j, size in enumerate(numbers["sizes"]):
            free = np.abs(asked[:, j] - taken[:, j]) < 1e-6 * size
            rows, target = (
                (inputs[free], taken[free, j] / size)
                if free.mean() > 0.2
                else (inputs, 0.9 * taken[:, j] / size + 0.02)
            )
            # Of the inputs that fit equally well, the plain ratios are preferred.
            ridge = np.r_[0, np.full(len(typical), 1e-7), np.full(count - 1 - len(typical), 1e-3)] + 1e-12
            weights[self.hidden + j, :count] = np.linalg.solve(
                rows.T @ rows + np.diag(ridge * len(rows)), rows.T @ target
            )
        return weights

    def start_limiting(self) -> None:
        setting = self.setting
        (sides,) = setting.at(self.sample()[1], setting.stage.sides())
        setting.numbers["widths"] = risk.widths_for(sides.reshape(len(sides), -1, 2))
        self.runner, self.multiplier = setting.runner(), 0.3 * self.value_size

    def coordinates(self) -> tuple[np.ndarray, np.ndarray]:
        """A step ``d`` in the uncorrelated coordinates changes the weights by ``d @ coordinates``.

        Also returns how widely each action ranges: a policy that switches between its bounds needs long steps.
        """
        outcome, visits = self.sample()
        count, matrix = self.weights.shape[1] - self.hidden, np.eye(self.weights.shape[1])
        if not len(visits.steps):
            return matrix, np.ones(len(self.weights) - self.hidden)
        matrix[:count, :count] = _whitening(visits.recorded(outcome, "units")[:, :count])
        return matrix, np.clip(visits.recorded(outcome, "action").std(axis=0), 1, 100)

    def round(self, iterations: int, pace: float, report: Callable[[float], None]) -> None:
        """The steps shrink to nothing, so that the noise in the last ones does no harm."""
        (coordinates, spreads), limit = self.coordinates(), max(self.setting.problem.limit, LEAST_LIMIT)
        rates = np.full(self.weights.shape, pace * LEARNING_RATE / np.sqrt(self.weights.shape[1]))
        rates[: self.hidden, len(coordinates) - self.hidden :] = 0
        rates[: self.hidden] *= 2
        rates[self.hidden :] *= spreads[:, None]
        first, second, usual = np.zeros_like(rates), np.zeros_like(rates), 0.0
        blocks = (
            RUNS // LANES * (2 if self.multiplier else 1) if self.setting.model.has_noise else 1 + bool(self.scattered)
        )
        for iteration in range(iterations):
            if not (turn := iteration % DRAWN_AT_ONCE):
                futures = self._draw(DRAWN_AT_ONCE * blocks * LANES)
                report(iteration / iterations)
            part = futures.part(turn * blocks, (turn + 1) * blocks) if len(futures.starts) > 1 else futures
            outcome = self.runner.run(part, self.objective, weights=self.weights, back=True)
            by_run = outcome.gradient / self.value_size
            norms = np.sqrt(np.einsum("bijl,bijl->bl", by_run, by_run))
            if not (kept := np.isfinite(norms) & (norms > 0)).any():
                continue
            usual = usual or float(np.median(norms[kept]))
            shares = np.where(kept, np.minimum(1, LARGEST_GRADIENT * usual / norms), 0)
            usual += 0.1 * (float((shares * norms)[kept].mean()) - usual)
            by_run = by_run if kept.all() else np.where(kept[:, None, None], by_run, 0)
            gradient = (by_run @ shares[:, None, :, None]).sum(axis=0)[..., 0] @ coordinates.T / norms.size
            first += (1 - MOMENTUM) * (gradient - first)
            second += max(1 - MEMORY, 1 / (iteration + 1)) * (gradient**2 - second)
            easing = min((iteration + 1) / 20, 1) * (1 + np.cos(np.pi * iteration / iterations)) / 2
            step = easing * rates * first / (np.sqrt(second) + 1e-3 * np.sqrt(second.max()))
            self.weights = self.weights + step @ coordinates
            if self.multiplier:
                excess = np.clip(np.nanmean(outcome.risks) / limit - 1, -1, 3)
                self.multiplier = float(
                    np.clip(
                        self.multiplier * np.exp(MULTIPLIER_RATE * easing * excess),
                        1e-6 * self.value_size,
                        1e5 * self.value_size,
                    )
                )


def _whitening(inputs: np.ndarray) -> np.ndarray:
    """The matrix that takes inputs, the first of which is 1, to uncorrelated ones of variance 1 at most."""
    means, spreads = inputs[:, 1:].mean(axis=0), inputs[:, 1:].std(axis=0)
    spreads = np.maximum(spreads, 0.1)
    standard = (inputs[:, 1:] - means) / spreads
    values, vectors = np.linalg.eigh(standard.T @ standard / len(standard))
    inner = vectors / np.sqrt(np.maximum(values, 0) + RIDGE * max(values.max(initial=0) / 5, 1)) @ vectors.T / spreads
    matrix = np.eye(inputs.shape[1])
    matrix[1:, 1:], matrix[1:, 0] = inner, -inner @ means
    return matrix
