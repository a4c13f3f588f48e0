"""Integration over a shock across which the equations jump or have a kink, at places that move with the controls.

The shock's range is cut into panels, and each panel again wherever a switching function changes sign. Each piece gets
its exact probability, shared between the two points that also give it the right mean, variance and skewness.
"""

from math import copysign, erfc, exp, pi, sqrt

import numpy as np

from optfish.engines.grid import slots as s
from optfish.engines.grid.slots import MAX_SWITCHES
from optfish.native.primitives import call, empty, subroutine

# A shock is a function of one variable: uniform from 0 to 1 for the first of these, and standard normal for the others.
UNIFORM, NORMAL, LOGNORMAL = range(3)
# Signs are read this far to each side of a cut.
ASIDE = 1e-9
# The moments of a narrower piece of the normal density are lost in rounding.
NARROW = 0.02


def shock_at(kind: int, first: float, second: float, t: float) -> float:
    """``first`` and ``second`` are a uniform shock's ends; for the others ``first`` is the standard deviation."""
    if kind == UNIFORM:
        return first + (second - first) * t
    return first * t if kind == NORMAL else exp(first * t - first * first / 2)


@subroutine
def two_point_rule(kind: int, a: float, b: float) -> tuple[float, float, float, float]:
    """Gauss's two points between ``a`` and ``b``, and their probabilities."""
    if kind == UNIFORM or b - a < NARROW:
        low, high = (a + b) / 2 - (b - a) / sqrt(12), (a + b) / 2 + (b - a) / sqrt(12)
        if kind == UNIFORM:
            return low, high, (b - a) / 2, (b - a) / 2
        half = (b - a) / 2 / sqrt(2 * pi)
        return low, high, half * exp(-low * low / 2), half * exp(-high * high / 2)
    side = copysign(sqrt(0.5), a + b)
    mass = abs(erfc(side * a) - erfc(side * b)) / 2
    at_a, at_b = exp(-a * a / 2), exp(-b * b / 2)
    at_a, at_b = at_a / (mass * sqrt(2 * pi)), at_b / (mass * sqrt(2 * pi))
    mean = at_a - at_b
    variance = 1 + (a - mean) * at_a - (b - mean) * at_b
    third = (a - mean) * (a - mean) * at_a - (b - mean) * (b - mean) * at_b - mean * variance
    shift = third / (2 * variance)
    spread = sqrt(variance + shift * shift)
    share = (1 + shift / spread) / 2
    return mean + shift - spread, mean + shift + spread, mass * share, mass * (1 - share)


def load_shocks(work: np.ndarray, shocks: np.ndarray, draw: int) -> None:
    for shock in range(shocks.shape[1]):
        work[s.SHOCK + shock] = shocks[draw, shock]


def _read_switches(shock: tuple, t: float, work: np.ndarray) -> None:
    routine, constants, entry, kind, first, second = shock
    work[s.SHOCK + entry] = shock_at(kind, first, second, t)
    call(routine, work, constants)


def _root(shock: tuple, switch: int, a: float, at_a: float, b: float, at_b: float, work: np.ndarray) -> float:
    """The Illinois method, with bisection where the switch is no number or has a jump of its own."""
    t = np.inf
    for attempt in range(50):
        last, t = t, a + (b - a) * at_a / (at_a - at_b)
        if not a <= t <= b or attempt > 12:
            t = (a + b) / 2
        if abs(t - last) < ASIDE / 100:
            break
        _read_switches(shock, t, work)
        here = work[s.SWITCH + switch]
        if abs(here) <= 1e-14 * abs(at_a - at_b):
            break
        if (here > 0) == (at_a > 0):
            a, at_a, at_b = t, here, at_b / 2 if a == last else at_b
        else:
            b, at_b, at_a = t, here, at_a / 2 if b == last else at_a
    return t


def split_at_switches(
    shocks: np.ndarray, chances: np.ndarray, split: tuple | None, routine: int, constants: np.ndarray, work: np.ndarray
) -> tuple[int, int]:
    """The first and the end of the rows of the rule's shocks and chances that hold for these states and controls."""
    if split is None:
        return 0, len(chances)
    stop, entries, forms, edges, owners = split
    first, before = 0, empty(MAX_SWITCHES)
    for index in range(len(entries)):
        entry, kind, end = entries[index], int(forms[index, 0]), stop
        shock = routine, constants, entry, kind, forms[index, 1], forms[index, 2]
        for row in range(first, stop):
            load_shocks(work, shocks, row)
            a, panel, cuts_left, was_cut = edges[index, 0], 1, edges.shape[1] + len(owners), True
            while panel < edges.shape[1]:
                if was_cut:
                    _read_switches(shock, a + ASIDE, work)
                for switch in range(len(owners)):
                    before[switch] = work[s.SWITCH + switch]
                b, was_cut = edges[index, panel], False
                _read_switches(shock, b, work)
                for switch in range(len(owners) if cuts_left else 0):
                    if owners[switch] == index and (before[switch] > 0) != (work[s.SWITCH + switch] > 0):
                        b, was_cut = _root(shock, switch, a, before[switch], b, work[s.SWITCH + switch], work), True
                        _read_switches(shock, b - ASIDE, work)
                low, high, chances[end], chances[end + 1] = two_point_rule(kind, a, b)
                for t in (low, high):
                    for other in range(shocks.shape[1]):
                        shocks[end, other] = shocks[row, other]
                    shocks[end, entry] = shock_at(kind, forms[index, 1], forms[index, 2], t)
                    chances[end] *= chances[row]
                    end += b > a
                a, panel, cuts_left = b, panel + (not was_cut), cuts_left - was_cut
        first, stop = stop, end
    return first, stop
