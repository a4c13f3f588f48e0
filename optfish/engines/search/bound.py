"""An upper bound on the value of every policy, by information relaxation.

Each future's controls are optimised with all its shocks known, less the ``penalty`` for knowing them. No policy does
better than the mean of those optima. Each is taken against the policy's own penalised payoff in the same future, so a
few futures give the gap.

The controls are the policy's plus an offset for each step. The policy's feedback then absorbs what one offset does to
later years, and the offsets hardly interact. The optima are local.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from optfish.engines.search.futures import FutureBlocks, Start
from optfish.engines.search.judging import Judge
from optfish.engines.search.rprop import Rprop
from optfish.engines.search.runs import Objective, by_pair, standard_error

MOST_ITERATIONS, PATIENCE = 300, 20
PULSE_INTERVALS = np.array([2, 3, 4, 5, 6, 7, 9, 12])


def upper_gap(judge: Judge, start: Start, size: float, report: Callable[[float], None]) -> tuple[float, float]:
    """The most that another policy could add, and its standard error. ``size`` is that of the value."""
    foresight, setting = _Foresight(judge, start, size, report), judge.setting
    if not setting.model.has_noise:
        return float(max(foresight.gains(1.0).max(), foresight.gains_from_pulses().max())), 0.0
    pairs = by_pair(foresight.gains(1.0))
    if not pairs.mean() < setting.settings.gap_tolerance * size:
        # A poor penalty can pay foresight rather than cost it.
        pairs = min(pairs, by_pair(foresight.gains(0.0, give_up=pairs.mean())), key=np.mean)
    return float(pairs.mean()), standard_error(pairs)


class _Foresight:
    def __init__(self, judge: Judge, start: Start, size: float, report: Callable[[float], None]) -> None:
        self.judge, self.size, self.report, setting = judge, size, report, judge.setting
        self.runner = judge.runner(setting.judging_span(start.year, setting.steps_per_year, tail=False))
        starts, noise = setting.draw(self.runner.span, setting.settings.futures, [start])
        blocks, steps, own, lanes = noise.shape
        inputs = np.concatenate([noise, np.zeros((blocks, steps, setting.graph.controls.size, lanes))], axis=2)
        self.futures, self.offsets = FutureBlocks(starts, inputs), inputs[:, :, own:]

    def _own(self, objective: Objective) -> np.ndarray:
        self.offsets[:] = 0
        return self.runner.run(self.futures, objective, weights=self.judge.weights).objectives

    def gains(self, penalising: float, give_up: float = np.inf) -> np.ndarray:
        objective = dataclasses.replace(self.judge.objective, penalising=penalising)
        return self._climb(objective, self.judge.weights, self._own(objective), give_up)

    def gains_from_pulses(self) -> np.ndarray:
        """Without noise all lanes have one future. Each starts from pulses at its own interval, with no feedback."""
        own, years = self._own(self.judge.objective), self.runner.span.years
        in_pulse = np.floor(years - years[0])[:, None] % PULSE_INTERVALS == PULSE_INTERVALS - 1
        self.offsets[:] = np.where(in_pulse, 0.8 * PULSE_INTERVALS, 0.0)[:, None]
        return self._climb(self.judge.objective, np.zeros_like(self.judge.weights), own, np.inf)

    def _climb(self, objective: Objective, weights: np.ndarray, own: np.ndarray, give_up: float) -> np.ndarray:
        """What each future's best offsets add to its ``own`` payoff, from those that are in place."""
        offsets, size, record = self.offsets, self.size, ("offset_slopes", "offsets_taken")
        ascent, kept, progress = Rprop(offsets.shape, 0.02, 1.0), offsets.copy(), []
        reached = own - size
        for iteration in range(MOST_ITERATIONS):
            self.report(iteration / MOST_ITERATIONS)
            outcome = self.runner.run(self.futures, objective, weights=weights, back=True, record=record)
            kept = np.where((outcome.objectives > reached)[:, None, None], offsets, kept)
            reached = np.fmax(reached, outcome.objectives)
            progress.append(float((reached - own).mean()))
            if progress[-1] > min(give_up, 10 * size):
                break
            if (
                iteration >= 2 * PATIENCE
                and progress[-1] - progress[-PATIENCE] < 0.02 * abs(progress[-1]) + 1e-6 * size
            ):
                break
            taken = outcome.record["offsets_taken"]
            moved = taken + ascent.move(outcome.record["offset_slopes"], np.abs(taken - offsets) < 1e-9)
            fell = ~(outcome.objectives > reached - 0.05 * size)[:, None, None]
            ascent.retreat(fell)
            offsets[:] = np.where(fell, kept, moved)
        return np.clip(np.nan_to_num(reached - own, nan=np.inf), 0, 1e3 * size)
