"""Facts read from a model's graph with its parameters' numbers folded in: its noise, and what the year changes."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence

import casadi as ca
import numpy as np

from optfish.model import numbers
from optfish.model.distributions import traced_mean
from optfish.model.expressions import names_in
from optfish.model.folding import Folder, Term
from optfish.model.inputs import Equation, is_numeric
from optfish.model.instructions import unroll
from optfish.model.layout import Layout
from optfish.model.numbers import TracedModel

# A change that an expression makes later than this many years after the horizon is not waited for.
LONGEST_WAIT = 2048
ColumnsByPlace = Mapping[str, ca.SX]
"""Columns of the graph by their place in a model file."""


class SpanReader:
    """Folds columns of a model's graph over a span of years in which no ``by_year`` value changes."""

    def __init__(self, model: TracedModel) -> None:
        self.model, self.folder = model, Folder()

    def spans(self) -> Iterator[tuple[float, float]]:
        """The first and last time of each such span. The last has no end: a simulation may be of any length."""
        first = self.model.first_year
        starts = [first, *(year for year in numbers.change_years(self.model) if year > first)]
        ends = [year - 1 if self.model.graph.discrete else math.nextafter(year, -math.inf) for year in starts[1:]]
        return zip(starts, [*ends, math.inf], strict=True)

    def read(
        self, key: Hashable, build: Callable[[], ColumnsByPlace], span: tuple[float, float], states: Sequence[Term] = ()
    ) -> dict[str, list[Term]]:
        """``build`` runs once for each graph and ``key``. By default the states are unknown."""
        graph = self.model.graph

        def unrolled() -> tuple:
            places = build()
            symbols = [graph.x, graph.u, graph.x_next, graph.w, graph.p, graph.year]
            return list(places), *unroll(symbols, [ca.SX(0, 1), *places.values()])

        places, nodes, (_, *results) = graph.cached(("facts", key), unrolled)
        year = self.folder.number(span[0]) if span[0] == span[1] else self.folder.unknown("year", 0, span)
        arguments = [
            states or self._unknowns(graph.states),
            self._unknowns(graph.controls),
            self._unknowns(graph.states, "next."),
            self._unknowns(graph.shocks),
            self._parameters(span[0], year),
            [year],
        ]
        terms = iter(self.folder.fold(nodes, [node for result in results for node in result], arguments))
        return {place: [next(terms) for _ in result] for place, result in zip(places, results, strict=True)}

    def _unknowns(self, layout: Layout, prefix: str = "") -> list[Term]:
        return [self.folder.unknown(prefix + name, entry) for entry, name in enumerate(layout.names)]

    def _parameters(self, first: float, year: Term) -> list[Term]:
        row = numbers.given_parameters(self.model, np.array([first]))[0]
        given = list(map(self.folder.number, row))
        if not np.isnan(row).any():
            return given
        resolver = numbers.parameter_resolver(self.model)

        def unrolled() -> tuple:
            symbols = resolver.sx_in()
            return resolver, *unroll(symbols, [resolver(*symbols)])

        # The entry holds the resolver, so that no other can take its id.
        _, nodes, (results,) = self.model.graph.cached(("parameter nodes", id(resolver)), unrolled)
        return self.folder.fold(nodes, results, [given, [year]])


def has_events(model: TracedModel) -> bool:
    """Whether any can happen."""
    reader = SpanReader(model)
    return any(
        not term.is_zero
        for span in (reader.spans() if model.events else ())
        for term in reader.read("events", lambda: {"": model.graph.exact.event_chances}, span)[""]
    )


def has_noise(model: TracedModel) -> bool:
    reader = SpanReader(model)
    if has_events(model):
        return True
    if model.graph.discrete:
        return bool((random := _random_shocks(reader)) and random & _used_shocks(reader))
    return any(
        not term.is_zero
        for span in reader.spans()
        for term in reader.read("diffusion", lambda: {"": model.graph.exact.diffusion}, span)[""]
    )


def _random_shocks(reader: SpanReader) -> set[str]:
    """Those whose draws can differ from their value without noise."""
    model, graph = reader.model, reader.model.graph

    def deviations() -> ColumnsByPlace:
        found = {}
        for name in model.shocks:
            distribution = numbers.traced_distribution(model, name)
            calm = graph.exact.shocks_without_noise[graph.shocks[name]]
            found[name] = ca.vertcat(*distribution.deviations(traced_mean(distribution), calm))
        return found

    return {
        name
        for number, span in enumerate(reader.spans())
        for name, terms in reader.read("deviations", deviations, span).items()
        if not all(term.is_zero for term in terms) and (number == 0 or model.shocks[name].drawn == "yearly")
    }


def names_in_rules(model: TracedModel) -> set[str]:
    """The names that the model's rules use. A rule written in Python might use any."""
    equations: list[Equation | None] = []
    for rule in model.rules.values():
        equations += [*rule.sets.values(), *(output.value for output in rule.outputs.values())]
        for state in rule.memory.values():
            equations += [state.initial, state.next, state.drift, state.diffusion]
    if any(map(callable, equations)):
        return set(model.names)
    return {name for equation in equations if isinstance(equation, str) for name in names_in(equation)}


def _used_shocks(reader: SpanReader) -> set[str]:
    model, graph, exact = reader.model, reader.model.graph, reader.model.graph.exact
    used = names_in_rules(model)
    catches = {control.catch for control in model.controls.values()}
    outputs = tuple(name for name in model.outputs if model.is_reported(name) or name in used or name in catches)
    starts = tuple(None if is_numeric(state.initial) else state.initial for state in model.states.values())

    def equations() -> ColumnsByPlace:
        limits = exact.constraint_values, exact.constraint_lower, exact.constraint_upper
        shown = exact.statistics, *(exact.outputs[graph.outputs[name]] for name in outputs)
        return {"": ca.vertcat(exact.dynamics, exact.payoffs, *limits, *shown, numbers.initial_expression(model))}

    for span in reader.spans():
        used = used.union(*(term.inputs for term in reader.read(("all", outputs, starts), equations, span)[""]))
    return used


def motion_places(model: TracedModel) -> dict[str, ca.SX]:
    """What decides where the stocks go under given controls, without noise."""
    graph, exact, places = model.graph, model.graph.exact, {}
    dynamics = graph.without_noise(exact.dynamics)
    for name in model.states:
        where = graph.states[name]
        places[f"states.{name}.{'next' if graph.discrete else 'drift'}"] = dynamics[where]
        places[f"states.{name}.bounds"] = ca.vertcat(exact.state_lower[where], exact.state_upper[where])
    return places


def choice_places(model: TracedModel) -> dict[str, ca.SX]:
    """What else decides the best controls, without noise. Constraints on some years only are left out."""
    graph, exact, places = model.graph, model.graph.exact, {}
    payoffs = graph.without_noise(exact.payoffs)
    for index, (name, player) in enumerate(model.players.items()):
        places[f"players.{name}.payoff"] = payoffs[index]
        key = "discount_factor" if player.discount_rate is None else "discount_rate"
        places[f"players.{name}.{key}"] = exact.discount_factors[index]
    for name in model.states:
        places[f"states.{name}.disposal"] = exact.disposal[graph.states[name]]
    for name in model.controls:
        where = graph.controls[name]
        places[f"controls.{name}.bounds"] = ca.vertcat(exact.control_lower[where], exact.control_upper[where])
    for name, constraint in model.constraints.items():
        if not (constraint.years or constraint.final):
            columns = exact.constraint_values, exact.constraint_lower, exact.constraint_upper
            limits = ca.vertcat(*(column[graph.constraints[name]] for column in columns))
            places[f"constraints.{name}"] = graph.without_noise(limits)
    return places


def policy_places(model: TracedModel) -> dict[str, ca.SX]:
    """All that decides the best controls, with noise and events, but for the shocks' own keys."""
    graph, exact = model.graph, model.graph.exact
    places = motion_places(model) | choice_places(model)
    for name in model.states:
        where = graph.states[name]
        places[f"states.{name}.{'next' if graph.discrete else 'drift'}"] = exact.dynamics[where]
        places[f"states.{name}.diffusion"] = ca.vertcat(exact.diffusion[where], ca.vec(exact.correlation[where, :]))
    for index, name in enumerate(model.players):
        places[f"players.{name}.payoff"] = exact.payoffs[index]
    for index, name in enumerate(model.events):
        places[f"events.{name}"] = ca.vertcat(exact.event_chances[index], exact.event_landings[:, index])
    return places | {"constraints": exact.constraint_values}


def shock_places(model: TracedModel) -> dict[str, ca.SX]:
    """The keys of the shocks that are drawn every year, by the shock's name."""
    return {
        name: ca.vertcat(ca.SX(0, 1), *numbers.traced_distribution(model, name).equations.values())
        for name, shock in model.shocks.items()
        if shock.drawn == "yearly"
    }


def varies_by_year(model: TracedModel) -> bool:
    graph, reader = model.graph, SpanReader(model)
    if any(constraint.years for constraint in model.constraints.values()):
        return True

    def equations() -> ColumnsByPlace:
        return {"": ca.vertcat(*policy_places(model).values())} | shock_places(model)

    first: list[Term] = []
    for span in reader.spans():
        found = reader.read("year", equations, span)
        used = frozenset().union(*(term.inputs for term in found[""]))
        terms = found[""] + [term for name in graph.shocks if name in used for term in found.get(name, ())]
        first = first or terms
        if terms != first or any("year" in term.inputs for term in terms):
            return True
    return False


def settling_year(model: TracedModel, key: Hashable, build: Callable[[], ColumnsByPlace]) -> tuple[float, list[str]]:
    """A year from which these columns no longer change, and the places of those that never stop changing."""
    reader = SpanReader(model)
    earliest = max([model.first_year + model.horizon, *numbers.change_years(model)])

    def changing(year: float) -> list[str]:
        found = reader.read(key, build, (year, math.inf))
        return [place for place, terms in found.items() if any("year" in term.inputs for term in terms)]

    if (at_first := changing(earliest)) and (endless := changing(earliest + LONGEST_WAIT)) != at_first:
        wait = 1
        while changing(earliest + wait) != endless:
            wait *= 2
        return float(earliest + wait), endless
    return float(earliest), at_first


def leaves_floor(model: TracedModel, index: int) -> bool:
    """In continuous time, whether noise or its drift could take this entry of the states from 0 to below it."""
    graph, reader = model.graph, SpanReader(model)
    floors = model.evaluate("state_lower")
    states = [reader.folder.unknown("state", entry, (floor, math.inf)) for entry, floor in enumerate(floors.tolist())]
    states[index] = reader.folder.number(0)

    def equations() -> ColumnsByPlace:
        resting = graph.within_bounds(ca.SX.zeros(graph.controls.size))
        drift = ca.substitute(graph.exact.dynamics[index], graph.u, resting)
        return {"": ca.vertcat(drift, graph.exact.diffusion[index])}

    motions = (reader.read(("floor", index), equations, span, states)[""] for span in reader.spans())
    return any(drift.low < 0 or not diffusion.is_zero for drift, diffusion in motions)
