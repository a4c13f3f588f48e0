"""The value of a path that goes on for ever, from a long one whose own end is thrown away.

Between its start and its end a long optimal path keeps to its long run, be that a steady state, a cycle or extinction.
So it is cut in a year ``M`` at which the stocks are most nearly those of ``L`` years before, and those ``L`` years
repeat for ever. With a player's discounted payoffs ``E_t`` and discounting ``D_t``,

    V(M) = sum_{t < M} E_t + B / (1 - B) sum_{M - L <= t < M} E_t,    B = D_M / D_{M - L}.

If the years truly repeat, ``V(M)`` is the same for every ``M``. If they only tend to, its error shrinks like ``E_t``:
by a factor ``q`` over the ``W`` years before the cut. What is left is then ``q / (1 - q)`` times its spread over them.
"""

import dataclasses
import math

import numpy as np

from optfish.engines.stepping import Timeline

LONGEST_CYCLE, SAFETY = 30, 2.0
# Stocks that differ by less than this share of their size are the same, and payoffs that fade more slowly do not fade.
SAME, LEAST_FADING = 1e-7, 1e-3


@dataclasses.dataclass(frozen=True)
class LateYears:
    """What the equations do in the end. Years count from the start."""

    start: int = 0
    """The year of the last change that matters."""
    period: int = 1
    """Whole years after which the seasons recur."""
    settles: bool = True
    """If not, no year need be like an earlier one, and all that is earned past the cut is in doubt."""


@dataclasses.dataclass(frozen=True)
class Tail:
    """The steps from ``first`` up to ``cut`` repeat for ever."""

    first: int
    cut: int
    payoffs: np.ndarray
    """Each player's present value of all years."""
    beyond: float
    """The size of what is earned past the cut, in money."""
    error: float
    """In money."""
    fades: bool
    """Whether the discounted payoffs shrink with the years, as they must for a finite value."""

    def counts(self, discounting: np.ndarray) -> np.ndarray:
        """How many times each step's discounted payoff is in each player's value."""
        counts = np.zeros(discounting.shape)
        counts[: self.cut] = 1
        counts[self.first : self.cut] += self.repeats(discounting)
        return counts

    def repeats(self, discounting: np.ndarray) -> np.ndarray:
        """``B / (1 - B)`` for each player."""
        return _repeats(discounting[self.first], discounting[self.cut])


def _repeats(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    return after / np.maximum(before - after, 1e-300)


def tail_of(
    timeline: Timeline, discounting: np.ndarray, states: np.ndarray, flows: np.ndarray, late_years: LateYears
) -> Tail:
    """``states`` are in units of their typical sizes, and ``flows`` has each player's payoff in each step."""
    years = round(timeline.years[-1] - timeline.years[0])
    steps = np.searchsorted(timeline.years, timeline.years[0] + np.arange(years + 1) - 1e-9)
    weights, earned = discounting[steps], (flows * discounting[: len(flows)])[: timeline.steps]
    so_far, gross = (np.insert(np.cumsum(each, axis=0), 0, 0, axis=0)[steps] for each in (earned, np.abs(earned)))
    cut, cycle = _recurrence(states[steps], weights.max(axis=1), late_years)
    span = cycle * math.ceil((cut - late_years.start) / 4 / cycle)
    cuts = np.arange(cut - span, cut + 1)
    repeats = _repeats(weights[cuts - cycle], weights[cuts])
    values = so_far[cuts] + repeats * (so_far[cuts] - so_far[cuts - cycle])
    sizes = gross[cuts] - gross[cuts - cycle]
    early, late = sizes[[0, -1]].sum(axis=1)
    left = late / early if early > 0 else float(late > 0)
    spread = float(np.abs(values - values[-1]).sum(axis=1).max())
    beyond = float((repeats * sizes)[-1].sum())
    error = SAFETY * (spread * max(1, left / max(1 - left, LEAST_FADING)) + beyond * (not late_years.settles))
    return Tail(int(steps[cut - cycle]), int(steps[cut]), values[-1], beyond, error, bool(left < 1))


def _recurrence(states: np.ndarray, weights: np.ndarray, late_years: LateYears) -> tuple[int, int]:
    """The year of the cut and the cycle's length, with the least discounted jump in the stocks."""
    start, period = late_years.start, late_years.period
    room = len(states) - 1 - start
    cuts = start + np.arange(room // 2, 5 * room // 6 + 1)
    cycles = np.arange(period, max(min(LONGEST_CYCLE, room // 6), period) + 1, period)
    jumps = np.array([np.abs(states[cuts] - states[cuts - cycle]).mean(axis=1) for cycle in cycles])
    cycle, cut = np.unravel_index(np.argmin(np.maximum(jumps, SAME) * weights[cuts]), jumps.shape)
    return int(cuts[cut]), int(cycles[cycle])
