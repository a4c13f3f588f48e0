"""A question as the search sees it, and the reasons why it might not take it."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator

import casadi as ca
import numpy as np

from optfish.engines.agents import Agent
from optfish.engines.grid.problem import discount_factors
from optfish.engines.nlp.jumps import switches
from optfish.engines.search.view import Limit, View
from optfish.errors import InputError
from optfish.model import numbers
from optfish.model.clock import Clock, check_period, clock_of
from optfish.model.declaration import Model
from optfish.model.graph import depends
from optfish.wording import argument

MOST_STATES, MOST_CONTROLS, MOST_KNOTS = 2000, 200, 40
# A model that never stops changing is followed until discounting leaves this weight.
LAST_WEIGHT = 2e-2
ALWAYS = 10**9
# Newton's method for an implicit step is written out, and must be compiled.
MOST_IMPLICIT_STATES, MOST_IMPLICIT_NODES = 60, 20_000
OTHER_WAYS = "A grid takes it in a model of up to four states, and `tune` finds the best harvest rule in any."


@dataclasses.dataclass(frozen=True)
class SearchProblem:
    model: Model
    agent: Agent
    view: View
    stocks: tuple[str, ...]
    """For each control, the expression that a simple rule for it watches."""
    condition: str | None
    """What is risky."""
    limit: float
    """The most of the discounted time in which the condition may hold."""

    @property
    def end(self) -> float | None:
        return self.view.clock.settled if self.view.clock and self.view.clock.ends else None

    @functools.cached_property
    def keeps_changing(self) -> bool:
        clock = self.view.clock
        return bool(clock and not clock.ends and clock.settled >= clock.first + self.model.years_until(LAST_WEIGHT))

    @functools.cached_property
    def counted(self) -> np.ndarray:
        """How much each player's payoff counts."""
        return np.array(self.agent.weights)


def view_of(model: Model, agent: Agent, sees: tuple[str, ...], *, quota: bool, horizon: int | None) -> View:
    """Everything that can be refused is refused here."""
    graph = model.graph
    _check_size(model)
    _check_slopes(model)
    if horizon is None:
        discount_factors(model, [agent])
    catches = tuple(
        (model.controls[name].catch or "") * graph.controls.is_scalar(name) for name in graph.controls.names
    )
    closed = tuple(j for j, name in enumerate(graph.controls.names) if model.player_of(name) in agent.closed)
    seasonal = _with_seasons(model)
    clock = _clock(seasonal, horizon)
    period = seasonal.period if clock and seasonal.period and (seasonal.period > 1 or not graph.discrete) else 0.0
    view = View(sees, catches, quota, closed, tuple(_limits(model, catches)), clock, _knots(model, clock), period)
    view.observed(graph)
    inverted = {limit.control for limit in view.limits if limit.on_catch} | set(
        filter(view.sets_catch, range(len(catches)))
    )
    for j in inverted:
        if any(depends(view.catch(graph, j), graph.u[other]) for other in range(len(catches)) if other != j):
            raise InputError(
                f"the search cannot hold {catches[j]} to a quota, since that catch depends on several controls.",
                "`simulate` and `tune` take rules that set such quotas.",
            )
    return view


def _check_size(model: Model) -> None:
    graph = model.graph
    if not graph.controls.size:
        raise InputError(f"{model.name} has no control, so there is no policy to find.", "Use `simulate`.")
    if graph.states.size > MOST_STATES or graph.controls.size > MOST_CONTROLS:
        raise InputError(
            f"the search takes at most {MOST_STATES} states and {MOST_CONTROLS} controls.",
            "Use `tune` or `simulate` with a harvest rule.",
        )
    if graph.implicit and (
        graph.states.size > MOST_IMPLICIT_STATES or ca.n_nodes(graph.following) > MOST_IMPLICIT_NODES
    ):
        raise InputError(
            "the search takes an implicit step only if it ties a few states together, and here `next.` ties many.",
            "`solve` finds the best path, and `tune` the best harvest rule.",
        )


def _check_slopes(model: Model) -> None:
    """The search follows slopes, and neither a choice among values nor a change in a chance has one."""
    graph = model.graph
    for index in graph.control_values:
        raise InputError(
            f"the search follows slopes, and {graph.controls.names[index]} has `values`, and so no slope.", OTHER_WAYS
        )
    if (found := switches(graph)) and found.blind:
        raise InputError(
            f"the search follows slopes, and {', '.join(found.blind)} changes the payoffs only through a jump.",
            OTHER_WAYS,
        )
    moved = graph.u
    for _ in range(graph.states.size if graph.events else 0):
        rows = ca.horzcat(graph.motion, graph.exact.diffusion, graph.exact.event_landings)
        moved = ca.vertcat(graph.u, *(graph.x[i] for i in range(graph.states.size) if depends(rows[i, :], moved)))
    for name, chance in zip(graph.events, graph.exact.event_chances.nonzeros(), strict=True):
        if depends(chance, moved, graph.x_next):
            raise InputError(
                f"events.{name}.chance: depends on the fishing, and the search cannot follow a change in a chance.",
                OTHER_WAYS,
            )


def _limits(model: Model, catches: tuple[str, ...]) -> Iterator[Limit]:
    graph = model.graph
    for name, constraint in model.constraints.items():
        where, value = graph.constraints[name], constraint.value
        levels = ca.vertcat(graph.exact.constraint_lower[where], graph.exact.constraint_upper[where])
        held = [j for j, label in enumerate(graph.controls.labels) if value in (label, catches[j])]
        if not held or constraint.final or depends(levels, graph.u, graph.x_next):
            raise InputError(
                f"constraints.{name}: the search takes a constraint only on a control or on its catch.",
                f"{argument('constraint')} limits a risk, and `solve` keeps any constraint without noise.",
            )
        yield Limit(name, held[0], value == catches[held[0]], *(constraint.years or (-ALWAYS, ALWAYS)))


def _with_seasons(model: Model) -> Model:
    """A continuous model that never settles may repeat every year without saying so."""
    if model.period or model.graph.discrete or not model.varies_by_year:
        return model
    with contextlib.suppress(InputError):
        clock_of(model, None)
        return model
    try:
        seasonal = model.extend(period=1)
        check_period(seasonal)
    except InputError:
        return model
    return seasonal


def _clock(model: Model, horizon: int | None) -> Clock | None:
    if horizon is None and not model.varies_by_year:
        return None
    try:
        clock = clock_of(model.with_horizon(horizon), horizon)
    except InputError:
        if model.period:
            raise
        return Clock(model.first_year, model.first_year + model.years_until(LAST_WEIGHT))
    last = max([model.first_year, *_constraint_years(model)])
    if horizon is None and last > (clock.settled if clock else model.first_year):
        return Clock(model.first_year, last, clock.period if clock else 0.0)
    return clock


def _constraint_years(model: Model) -> list[int]:
    return [year for each in model.constraints.values() if each.years for year in (each.years[0], each.years[1] + 1)]


def _knots(model: Model, clock: Clock | None) -> tuple[float, ...]:
    """Close together after the start and before each change, for which a policy prepares."""
    if clock is None:
        return ()
    first, settled, shortest = clock.first, clock.settled, 1.0 if model.graph.discrete else 1 / 16
    changes: list[float] = [
        year for year in {*numbers.change_years(model), *_constraint_years(model)} if first < year < settled
    ]
    changes += [settled] if clock.ends or settled < first + model.years_until(LAST_WEIGHT) else []
    # Those that matter most come first.
    wanted = [first, settled, *changes]
    for power in range(16):
        wanted += [first + 2**power, *(year - shortest * 2**power for year in sorted(changes))]
    knots = list(dict.fromkeys(year for year in wanted if first <= year <= settled))[:MOST_KNOTS]
    return tuple(sorted(map(float, knots)))
