"""How time enters a model whose policy must depend on it: up to a horizon, up to a last change, or in cycles."""

from __future__ import annotations

import dataclasses
import math

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from optfish.errors import InputError
from optfish.model import facts, numbers
from optfish.model.evaluation import by_rows
from optfish.model.numbers import TracedModel
from optfish.wording import argument

# A period is tested at so many moments of each cycle, and to this share of each equation's size.
MOMENTS, SAME = 13, 1e-7
MOST_CYCLES = 2500


@dataclasses.dataclass(frozen=True)
class Clock:
    """The years from ``first`` to ``settled`` each have their own equations.

    After that the fishery ``ends``, or its equations repeat with a ``period``, or they stay as they are.
    """

    first: float
    settled: float
    period: float = 0.0
    ends: bool = False

    def require_covered(self, years: ArrayLike, *, yearly: bool) -> None:
        years, last = np.ravel(years), self.settled - yearly if self.ends else math.inf
        for year in years[~((years >= self.first) & (years <= last) & np.isfinite(years))][:1]:
            span = f"to {last:g}" if self.ends else "onwards"
            raise InputError(f"year = {year:g} is outside the policy's years, {self.first:g} {span}")

    def position(self, years: ArrayLike) -> np.ndarray:
        """The earliest year whose future is the same as that of each of these."""
        years = np.asarray(years, dtype=float)
        beyond = years - self.settled
        # Rounded, so that the start of a later cycle is not taken for the end of the first.
        in_cycle = np.mod(beyond + 1e-9, self.period) - 1e-9 if self.period else beyond * self.ends
        return np.where(beyond > 0, self.settled + np.maximum(in_cycle, 0).round(10), years)


def clock_of(model: TracedModel, horizon: int | None) -> Clock | None:
    """For a model that varies by year, or with a horizon. None if nothing is left of the variation."""
    if horizon is not None:
        return Clock(model.first_year, model.first_year + horizon, ends=True)
    if model.period:
        settled = check_period(model)
        period = 0 if model.graph.discrete and model.period == 1 else model.period
        return Clock(model.first_year, settled, period) if period or settled > model.first_year else None
    return Clock(model.first_year, _last_change(model))


def _places(model: TracedModel) -> dict[str, ca.SX]:
    used = ca.vertcat(*(places := facts.policy_places(model)).values())
    for name, keys in facts.shock_places(model).items():
        if ca.depends_on(used, model.graph.w[model.graph.shocks[name]]):
            places[f"shocks.{name}"] = keys
    return places


def _last_change(model: TracedModel) -> int:
    """The first year from which nothing changes."""
    reader = facts.SpanReader(model)

    def changing(year: int) -> list[str]:
        found = reader.read("policy", lambda: _places(model), (year, math.inf))
        return [place for place, terms in found.items() if any("year" in term.inputs for term in terms)]

    too_early = max([model.first_year, *numbers.change_years(model)]) - 1
    late_enough = too_early + facts.LONGEST_WAIT
    for place in changing(late_enough):
        raise InputError(
            f"{place}: keeps changing with `year`, so a policy for ever would never settle.",
            f"For seasons write period = 1 at the top of the model. For a trend give {argument('horizon')}, "
            "or let the trend stop, as with min(year, 2060).",
        )
    while late_enough - too_early > 1:
        middle = (too_early + late_enough) // 2
        too_early, late_enough = (middle, late_enough) if changing(middle) else (too_early, middle)
    return late_enough


def check_period(model: TracedModel) -> float:
    """The year from which the equations repeat with the model's ``period``. Refuses one that they do not have.

    No reading of the graph can prove that a function repeats, so this compares numbers at scattered points. It also
    compares the equations' parts that hold no state or control, so that no change can hide at the points chosen.
    """
    graph, period, places = model.graph, model.period or 1.0, _places(model)
    stated = max([model.first_year, *numbers.change_years(model)])
    cycles = min(math.ceil((stated - model.first_year + model.horizon + 200) / period), MOST_CYCLES)
    random = np.random.default_rng(0)
    shares = (np.arange(MOMENTS) + random.random((cycles, MOMENTS))) / MOMENTS
    moments = np.tile(np.arange(period), (cycles, MOMENTS)) if graph.discrete else period * shares
    years = np.sort((model.first_year + period * np.arange(cycles)[:, None] + moments).ravel())
    states, controls, shocks = _scattered(model, random, len(years))

    def build() -> ca.Function:
        symbols = [graph.x, graph.u, graph.x_next, graph.w, graph.p, graph.year]
        parts = [
            ca.vertcat(0, *ca.extract_parametric(each, ca.vertcat(graph.p, graph.year))[2]) for each in places.values()
        ]
        return ca.Function("places", symbols, list(map(ca.densify, [*places.values(), *parts])))

    now, later = (
        by_rows(graph.cached("places", build), states, controls, states, shocks, model.parameter_table(when), when)
        for when in (years, years + period)
    )
    settled, differences = float(stated), list(map(_differences, now, later))
    for place, whole, parts in zip(places, differences, differences[len(places) :], strict=False):
        # A part that never repeats, such as 2 pi year, may still be inside a function that does.
        lasting = parts[-len(years) // 8 :].any(axis=0)
        differs = np.hstack([whole, parts[:, ~lasting]]).max(axis=1)
        if differs[-len(years) // 8 :].any():
            raise InputError(
                f"period: {place} does not repeat after {period:g} {'year' if period == 1 else 'years'}.",
                "Correct the period, or take it out.",
            )
        settled = max(settled, np.floor(years[differs]).max(initial=-math.inf) + 1.0)
    return settled


def _differences(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    size = np.median(np.abs(np.nan_to_num(one, posinf=0, neginf=0)), axis=0)
    return ~np.isclose(one, other, SAME, SAME * size, equal_nan=True)


def _scattered(model: TracedModel, random: np.random.Generator, count: int) -> list[np.ndarray]:
    """Rows of states around the start, of controls from tiny to as large as those, and of shocks."""
    graph, start = model.graph, np.where(model.initial_state == 0, 1, model.initial_state)
    states = start * np.exp(random.normal(0, 0.7, (count, len(start))))
    controls = np.abs(start).max() * 10 ** random.uniform(-6, 0, (count, graph.controls.size))
    for rows, listed in ((states, graph.state_values), (controls, graph.control_values)):
        for index, values in listed.items():
            rows[:, index] = random.choice(values, count)
    return [states, controls, random.random((count, graph.shocks.size))]
