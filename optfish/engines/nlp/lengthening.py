"""Solves a planner's path over ever more years, until neither its value for ever nor its first years change."""

import contextlib
import dataclasses
import fractions
import math
from collections.abc import Callable, Iterator

import numpy as np

from optfish.engines.nlp.backends import Backend
from optfish.engines.nlp.optimum import Solution, optimum
from optfish.engines.nlp.problem import PrimalDualPoint, Problem
from optfish.engines.nlp.pulses import unsteady_controls
from optfish.engines.nlp.rivals import tested
from optfish.engines.nlp.tail import SAFETY, LateYears, Tail, tail_of
from optfish.engines.stepping import Timeline
from optfish.errors import InputError, NotSolvedError, within
from optfish.model.clock import clock_of
from optfish.model.declaration import Model
from optfish.model.fields import MAX_HORIZON
from optfish.model.numbers import change_years
from optfish.progress import still_working
from optfish.wording import argument

# Shares of the value: the error that the later years may add, and one that leaves no answer.
AIM, HOPELESS = 1e-4, 0.05
# Discount weights: where the first solve ends, below which an optimiser's choices are rough, and a change is nothing.
FAINT, ROUGH, NOTHING = 1e-3, 1e-7, 1e-9
# The share of their size by which the stocks in the years shown may move when the path is lengthened.
UNMOVED = 0.01
MARGIN, FIRST_VARIABLES, MOST_VARIABLES = 40, 6000, 60_000


class Outlook:
    """How a model discounts and changes in the years to come. Refuses one whose value for ever cannot be found."""

    def __init__(self, model: Model) -> None:
        self.model = model
        years = model.first_year + np.arange(MAX_HORIZON + 1.0)
        weights = Timeline(years, model.parameter_table(years), 1).discount_weights(model.graph)
        # A high rate also leaves the weight unchanged in the end, at the smallest number that there is.
        for player in np.array(model.graph.players)[weights[-1] >= np.maximum(weights[-101], 1e-300)]:
            raise InputError(
                f"players.{player}: with a discount rate of 0 an infinite horizon has no finite value.",
                f"Give a small positive rate, or leave out {argument('infinite', True)}.",
            )
        self.weights = np.nan_to_num(weights).max(axis=1)
        self.late_years = self._late_years()

    def years_until(self, weight: float) -> int:
        """After so many years the discount weight stays below this."""
        return int(np.flatnonzero(self.weights >= weight)[-1]) + 1

    def _late_years(self) -> LateYears:
        model, period, settles = self.model, fractions.Fraction(1), True
        limited = (part.years[1] + 1 for part in model.constraints.values() if part.years)
        changes = [model.first_year, *change_years(model), *limited]
        try:
            if model.varies_by_year and (clock := clock_of(model, None)):
                changes.append(math.ceil(clock.settled))
                period = fractions.Fraction(clock.period or 1).limit_denominator(400)
        except InputError:
            settles = False
        matters = model.first_year + self.years_until(NOTHING) if self.weights[-1] < NOTHING else math.inf
        start = max(year for year in changes if year <= matters) - model.first_year
        if period.numerator > MARGIN:
            return LateYears(start, settles=False)
        return LateYears(start, period.numerator, settles and max(changes) <= matters)

    def lengths(self, steps_per_year: int) -> list[int]:
        """The horizons to solve for, in turn. They do not depend on the model's own unless that is long."""
        model, graph, late_years = self.model, self.model.graph, self.late_years
        per_year = graph.controls.size + graph.states.size
        if not graph.discrete:
            per_year = steps_per_year * (graph.controls.size + 3 * graph.states.size)
        faint = self.years_until(FAINT if late_years.settles else FAINT / 10)
        reach = min(faint, max(FIRST_VARIABLES // per_year, 100), 600)
        settled = late_years.start + max(MARGIN, 6 * late_years.period)
        lengths = [max(reach, model.horizon + min(MARGIN, faint), settled)]
        if lengths[0] > MAX_HORIZON - MARGIN:
            last = model.first_year + lengths[0]
            raise InputError(
                f"the path would have to be solved well past year {last}, and the limit is {MAX_HORIZON} years.",
                "Shorten the horizon, which only says how many years to show."
                if lengths[0] > settled
                else "Let the model's last change come sooner.",
            )
        more = max(reach // 2, MARGIN // 2)
        while lengths[-1] < MAX_HORIZON and (len(lengths) < 3 or (lengths[-1] + more) * per_year <= MOST_VARIABLES):
            lengths.append(min(lengths[-1] + more, MAX_HORIZON))
            more += more // 2
        return lengths

    def require_value(self, tail: Tail, error: float, size: float, years: int) -> None:
        if error <= HOPELESS * size:
            return
        if not tail.fades:
            raise NotSolvedError(
                f"After {years} years the payoffs still grow as fast as they are discounted, so the value for ever "
                "may be infinite.",
                f"Give a higher discount rate, or leave out {argument('infinite', True)}.",
            )
        seasons = "For seasons write period = 1 at the top of the model, and let a trend stop, as with min(year, 2060)."
        raise NotSolvedError(
            f"The path has no long run within {years} years, and the later years leave {error / size:.0%} of its value "
            "in doubt.",
            f"Give a higher discount rate, or leave out {argument('infinite', True)}."
            if self.late_years.settles
            else seasons,
        )


@dataclasses.dataclass(frozen=True)
class EndlessPath:
    """A long path, and its value for ever."""

    solution: Solution
    tail: Tail
    change: float = 0.0
    """What the last lengthening did to the payoffs, in money."""
    first_controls: np.ndarray | float = 0.0
    """And to the first step's controls."""
    shown_years_hold: bool = True

    @classmethod
    def of(cls, solution: Solution, late_years: LateYears) -> "EndlessPath":
        problem, z = solution.problem, solution.z
        states = (z / problem.scale)[problem.transcription.state_index]
        return cls(solution, tail_of(problem.timeline, problem.discounting, states, problem.flows(z), late_years))

    @property
    def error(self) -> float:
        """What the treatment of the later years may leave out, in money."""
        return self.tail.error + SAFETY * self.change

    @property
    def size(self) -> float:
        return self.solution.problem.value_size(self.solution.z, self.tail.payoffs)

    @property
    def objective(self) -> float:
        return float(self.tail.payoffs @ next(iter(self.solution.points)).weights)

    @property
    def controls(self) -> np.ndarray:
        return self.solution.z[self.solution.problem.transcription.control_index]

    @property
    def pulses(self) -> bool:
        return bool(np.any(unsteady_controls(self.solution.problem, self.controls)))


def endless_path(
    outlook: Outlook,
    steps_per_year: int,
    solve: Callable[[int], Solution],
    refine: Callable[[Solution], Solution],
    backend: Backend,
) -> EndlessPath:
    """``solve`` gives the optimum over so many years on even steps, and ``refine`` sees to the time step."""
    shorter = found = None
    for years in outlook.lengths(steps_per_year):
        still_working(f"solving over {years} years")
        try:
            found = _best_over(years, shorter, outlook.late_years, solve, backend)
        except (InputError, NotSolvedError) as error:
            if shorter and shorter.error > HOPELESS * shorter.size and not shorter.tail.fades:
                found = shorter
                break
            raise within(f"over {years} years, which stand for an infinite horizon", error) from None
        if shorter:
            found = _compared(found, shorter, outlook)
            if found.shown_years_hold and (
                found.error <= AIM * found.size or (found.tail.fades and found.tail.beyond <= AIM / 10 * found.size)
            ):
                break
        shorter = found
    assert found is not None
    outlook.require_value(found.tail, found.error, found.size, found.solution.problem.model.horizon)
    final = EndlessPath.of(refine(found.solution), outlook.late_years)
    return dataclasses.replace(found, solution=final.solution, tail=final.tail)


def _best_over(
    years: int, shorter: EndlessPath | None, late_years: LateYears, solve: Callable[[int], Solution], backend: Backend
) -> EndlessPath:
    """Pulses keep the timing that the shorter path found. Other paths start afresh, which tests the shorter one."""

    def stretched() -> Iterator[EndlessPath]:
        with contextlib.suppress(NotSolvedError):
            if shorter:
                yield EndlessPath.of(_stretched(shorter, years, backend), late_years)

    if shorter and shorter.pulses and (found := next(stretched(), None)):
        return found
    try:
        found = EndlessPath.of(solve(years), late_years)
    except NotSolvedError:
        if found := next(stretched(), None):
            return found
        raise
    if shorter and found.objective < shorter.objective - shorter.tail.error - AIM * shorter.size:
        return max([found, *stretched()], key=lambda each: each.solution.objective)
    return found


def _stretched(shorter: EndlessPath, years: int, backend: Backend) -> Solution:
    """The optimum near the shorter path with more of its cycles put in at the cut, over about so many years."""
    solution, tail = shorter.solution, shorter.tail
    old, layout, (agent,) = solution.problem, solution.problem.transcription, solution.points
    cycle = (tail.cut - tail.first) // old.timeline.steps_per_year
    copies = (years - old.model.horizon) // cycle
    if not copies:
        raise NotSolvedError("the cycle is longer than the years to add")
    steps = np.r_[: tail.cut, np.tile(np.arange(tail.first, tail.cut), copies), tail.cut : layout.steps]
    start = old.model.initial_state
    z = np.r_[start, solution.z[len(start) :].reshape(layout.steps, -1)[steps].ravel()]
    problem = Problem(old.model.with_horizon(old.model.horizon + copies * cycle), old.profile)
    if old.graph is not old.model.graph:
        problem = problem.with_graph(old.graph)
        problem.rounding_error = old.rounding_error
    problem.rescale(z, old.scale[layout.control_index[0]])
    found = tested(optimum(problem, agent, backend, PrimalDualPoint(z, local=True)), backend)
    # A longer path may be too large for a search of timings, and then inherits the doubt about them.
    if doubt := solution.certificate.get("rival_plans", {}).get("timing_error"):
        found.certificate["rival_plans"].setdefault("timing_error", doubt)
    return found


def _compared(longer: EndlessPath, shorter: EndlessPath, outlook: Outlook) -> EndlessPath:
    problem, shown = longer.solution.problem, min(outlook.model.horizon, outlook.years_until(ROUGH))
    index = problem.transcription.state_index[: shown * problem.timeline.steps_per_year + 1]
    states = longer.solution.z[index]
    moved = np.abs(states - shorter.solution.z[index]) / np.maximum(np.abs(states), problem.scale[index])
    # Once the end is discounted away even from the last year shown, what still moves is a tie between equal paths.
    remote = outlook.weights[problem.model.horizon] <= AIM * outlook.weights[shown]
    return dataclasses.replace(
        longer,
        change=float(np.abs(longer.tail.payoffs - shorter.tail.payoffs).sum()),
        first_controls=np.abs(longer.controls[0] - shorter.controls[0]),
        shown_years_hold=bool(moved.max() <= UNMOVED or remote or longer.pulses),
    )
