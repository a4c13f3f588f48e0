"""Fishing in pulses: how to recognise it, and a search for the best timing.

Every timing of the pulses is a local optimum of its own, and an optimiser only tunes their sizes. So the timing comes
from a fine grid's policy or, failing that, from trying periods and first years in turn. Then
runs of pulses are moved by a year for as long as that pays.
"""

import contextlib
from collections.abc import Iterator

import numpy as np

from optfish.engines.nlp.backends import Backend
from optfish.engines.nlp.fine_policy import fine_policy_plans
from optfish.engines.nlp.optimum import best_reply, require_feasible
from optfish.engines.nlp.plans import PULSES, Follower, Plan
from optfish.engines.nlp.problem import PrimalDualPoint, Problem, Subproblem
from optfish.engines.stepping import depends_on_year
from optfish.errors import NotSolvedError
from optfish.progress import still_working

# A peak of a zigzag is this many times both its neighbours.
PEAK = 1.05
# A stock at this share of its start, well before the horizon, was fished out, and the year of that is a timing too.
FISHED_OUT = 0.05
LONGEST_PERIOD, RUNNERS_UP = 12, 20
# Iterations times variables for the whole search, which is a few seconds, and the largest problem that gets one.
BUDGET, MOST_VARIABLES = 1_000_000, 2500


def unsteady_controls(problem: Problem, controls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The controls that close and reopen at least once in ten years, and those that peak once in ten steps."""
    index, timeline = problem.transcription.control_index, problem.timeline
    # Fishing that follows the seasons is no pulse, so it is judged by whole years.
    per_year = 1 if depends_on_year(problem.model) else timeline.steps_per_year
    amounts = timeline.even_means(np.abs(controls - problem.resting[index]), per_year)
    open_ = amounts > np.maximum(0.05 * amounts.mean(axis=0), 1e-4 * problem.scale[index].min(axis=0))
    reopenings = (open_[1:] & ~open_[:-1]).sum(axis=0)
    peaks = (open_[1:-1] & (amounts[1:-1] > PEAK * np.maximum(amounts[:-2], amounts[2:]))).sum(axis=0)
    return reopenings >= max(3, problem.model.horizon / 10), peaks >= max(3, len(amounts) / 10)


class _TimingSearch:
    def __init__(self, subproblem: Subproblem, point: PrimalDualPoint, backend: Backend) -> None:
        self.subproblem, self.best, self.backend = subproblem, point, backend
        self.follower, self.spent = Follower(subproblem, point.z), 0
        self.values = [subproblem.objective(point.z)]

    def value_near(self, plan: Plan) -> float:
        """The value of the optimum near a plan. The best of them is kept."""
        subproblem = self.subproblem
        if self.spent > BUDGET:
            return -np.inf
        still_working("trying other timings of the pulses")
        self.spent += 100 * len(subproblem.free)
        with contextlib.suppress(NotSolvedError):
            start = PrimalDualPoint(self.follower.start_from(self.follower.follow(plan)), local=True)
            found = best_reply(subproblem, start, self.backend, retry=False)
            self.spent += (found.iterations - 100) * len(subproblem.free)
            require_feasible(subproblem, found.z)
            value, best = subproblem.objective(found.z), subproblem.objective(self.best.z)
            self.values.append(value)
            if value > best + 1e-7 * abs(best):
                self.best = found
            return value
        return -np.inf

    def try_periods(self) -> None:
        """Each period, and then each first year for the two best."""
        pulses = self.follower.pulses
        periods = range(2, min(LONGEST_PERIOD, self.subproblem.problem.model.horizon // 2) + 1)
        values = {period: self.value_near(pulses(period, 0.8, period - 1)) for period in periods}
        for period in sorted(values, key=values.__getitem__)[-2:]:
            for first in range(period - 1):
                self.value_near(pulses(period, 0.8, first))

    def moves(self) -> Iterator[Plan]:
        """The best path with the years from one pulse to the last, or from the first to one, a year later or sooner."""
        chosen = Follower(self.subproblem, self.best.z).chosen
        strengths = np.abs(chosen / self.follower.sizes).sum(axis=1)
        for year in np.flatnonzero(strengths[1:-2] > 2 * strengths[:-3] + 0.1 * strengths.mean()) + 1:
            later = np.delete(np.insert(chosen, year, chosen[year - 1], axis=0), -2, axis=0)
            sooner = np.delete(np.insert(chosen, -1, chosen[year - 1], axis=0), year - 1, axis=0)
            yield Plan(PULSES, later)
            yield Plan(PULSES, sooner)


def best_timing(
    subproblem: Subproblem, point: PrimalDualPoint, backend: Backend, *, promising: bool = False
) -> tuple[PrimalDualPoint, float]:
    """The best timing found, and how far the typical timing near it falls short, as it may itself of one not tried.

    Only a small yearly model is searched, and only if its path pulses, zigzags or fishes a stock out, or if the rival
    plans make other timings ``promising``.
    """
    problem = subproblem.problem
    if not problem.graph.discrete or len(subproblem.free) > MOST_VARIABLES:
        return point, 0.0
    index = problem.transcription.control_index
    stocks = np.abs(point.z[problem.transcription.state_index])
    fished_out = (stocks[3 * len(stocks) // 4] < FISHED_OUT * stocks[0]).any()
    if not (promising or fished_out or np.any(unsteady_controls(problem, point.z[index]))):
        return point, 0.0
    search = _TimingSearch(subproblem, point, backend)
    from_grid = [search.value_near(plan) for plan in fine_policy_plans(search.follower, point)]
    pulsed = unsteady_controls(problem, search.best.z[index])[0].any()
    if not pulsed and search.best is point:
        return point, 0.0
    if pulsed and max(from_grid, default=-np.inf) < search.values[0] - 1e-7 * abs(search.values[0]):
        search.try_periods()
    last = None
    while last is not search.best:
        last = search.best
        for plan in list(search.moves()):
            search.value_near(plan)
    values_found = np.sort(search.values)
    return search.best, float(values_found[-1] - np.median(values_found[-RUNNERS_UP:]))
