"""Moves a policy that is near its limit on risk onto it.

At the optimum every way of lowering the risk costs the same, to first order, so any one direction will do. The aim is
below the limit by a margin for the error of the sample, so that the limit also holds in other simulations.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from optfish.engines.search.runs import Objective, RunTotals, by_pair, standard_error
from optfish.engines.search.setting import Setting
from optfish.engines.search.simple_rules import FittedRule
from optfish.engines.search.training import Training

SAMPLED_STEPS, FINE_STEPS = 600_000, 6_000_000
STANDARD_ERRORS, WIDEST_MARGIN = 4, 0.11
HALVINGS, DOUBLINGS = 6, 10


class Limiter:
    def __init__(self, setting: Setting) -> None:
        self.setting, self.runner = setting, setting.runner()
        runs = min(SAMPLED_STEPS // self.runner.span.steps, setting.settings.runs)
        self.futures = list(setting.batches(self.runner.span, runs))
        self.aim = setting.problem.limit

    def risks(self, weights: np.ndarray | None = None, rule: np.ndarray | None = None) -> np.ndarray:
        return _risks([self.runner.run(each, Objective(), weights=weights, rule=rule) for each in self.futures])

    def network(self, training: Training) -> np.ndarray:
        setting, weights, limit = self.setting, training.weights, self.setting.problem.limit
        outcome = self.runner.run(self.futures[0].part(0, 64), Objective(1.0, earning=0.0), weights=weights, back=True)
        coordinates, _ = training.coordinates()
        safer = np.nan_to_num(outcome.gradient, posinf=0, neginf=0).sum(axis=(0, 3)) @ coordinates.T
        safer[: training.hidden] = 0
        if not safer.any():
            return weights
        safer = safer / np.linalg.norm(safer) @ coordinates
        sampled = judged = self.risks(weights)
        if setting.steps_per_year < setting.fine_steps:
            fine = setting.runner(setting.training_span(setting.fine_steps))
            batches = setting.batches(fine.span, min(FINE_STEPS // fine.span.steps, setting.settings.runs))
            judged = _risks([fine.run(each, Objective(), weights=weights) for each in batches])
        margin = min(STANDARD_ERRORS * standard_error(judged), WIDEST_MARGIN * limit) + 0.005 * limit
        self.aim = (limit - margin) * (sampled.mean() / judged.mean() if sampled.any() and judged.any() else 1)
        return weights + safer * (self._least(lambda move: self.risks(weights + move * safer).mean(), 0.01) or 0.0)

    def rule(self, rule: FittedRule) -> FittedRule | None:
        """The rule with its numbers moved until it is at the limit too. None if they cannot be."""
        futures, safety = self.futures[0].part(0, 64), Objective(1.0, earning=0.0)
        outcome = self.runner.run(futures, safety, rule=rule.numbers, back=True, record=["rule_slopes"])
        safer = (
            np.nan_to_num(outcome.record["rule_slopes"]).sum(axis=(0, 1, 3)).reshape(rule.numbers.shape) * rule.numbers
        )
        safer /= np.abs(safer).max() or 1

        def moved(move: float) -> np.ndarray:
            return rule.numbers * np.exp(move * safer)

        move = self._least(lambda move: self.risks(rule=moved(move)).mean(), 0.02)
        return None if move is None else dataclasses.replace(rule, numbers=moved(move))

    def _least(self, risk: Callable[[float], float], step: float) -> float | None:
        """The least move, from about 0, at which the risk is within the aim. It falls as the move grows."""
        safe_at_first, near = risk(0.0) <= self.aim, 0.0
        for power in range(DOUBLINGS // (1 + safe_at_first)):
            far = step * 2**power * (-1 if safe_at_first else 1)
            if (risk(far) <= self.aim) != safe_at_first:
                break
            near = far
        else:
            return 0.0 if safe_at_first else None
        risky, safe = sorted((near, far))
        for _ in range(HALVINGS):
            middle = (risky + safe) / 2
            risky, safe = (risky, middle) if risk(middle) <= self.aim else (middle, safe)
        return safe


def _risks(outcomes: list[RunTotals]) -> np.ndarray:
    return np.concatenate([by_pair(outcome.risks) for outcome in outcomes])
