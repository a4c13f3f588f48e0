"""What must hold wherever a model goes: chances are valid, and discrete quantities keep to their values.

These depend on the states and the controls, so each engine tests them at the points that it visits.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence

import casadi as ca
import numpy as np

from optfish.errors import InputError
from optfish.model.distributions import ROUNDING
from optfish.model.evaluation import by_rows
from optfish.model.graph import Graph, depends
from optfish.model.numbers import TracedModel

# A number this close to a listed value, as a share of the least gap between two of them, counts as that value.
NEAR_A_VALUE = 1e-6


@dataclasses.dataclass(frozen=True)
class Condition:
    """``value`` and ``broken`` are in the graph's symbols."""

    place: str
    complaint: str
    advice: str
    value: ca.SX
    broken: ca.SX

    def refusal(self, value: float, where: str) -> InputError:
        return InputError(f"{self.place}: is {value:.4g} {where}, {self.complaint}.", self.advice)


def listed(values: Sequence[float]) -> str:
    shown = [f"{value:g}" for value in values]
    return ", ".join(shown if len(shown) <= 8 else [*shown[:3], "...", shown[-1]])


def conditions(model: TracedModel) -> list[Condition]:
    return model.graph.cached("conditions", lambda: [*_chances(model.graph), *_values(model)])


def _chances(graph: Graph) -> Iterator[Condition]:
    for name, chance in zip(graph.events, graph.exact.event_chances.nonzeros(), strict=True):
        most, kind = (1, "probability must be from 0 to 1") if graph.discrete else (np.inf, "rate cannot be negative")
        advice = f"Keep it in range, as with {'min(max(..., 0), 1)' if graph.discrete else 'max(..., 0)'}."
        valid = ca.logic_and(chance >= -ROUNDING, chance <= most + ROUNDING)
        yield Condition(f"events.{name}.chance", f"but a {kind}", advice, chance, ca.logic_not(valid))


def _values(model: TracedModel) -> Iterator[Condition]:
    graph = model.graph

    def among(place: str, value: ca.SX, values: tuple[float, ...], counts: ca.SX | bool = True) -> Condition:
        near = ca.mmin(ca.fabs(value - ca.DM(values))) <= NEAR_A_VALUE * np.diff(values).min()
        complaint = f"which is not among its values ({listed(values)})"
        return Condition(place, complaint, "", value, ca.logic_and(counts, ca.logic_not(near)))

    for index, values in graph.control_values.items():
        yield among(f"controls.{graph.controls.labels[index]}", graph.u[index], values)
    for index, values in graph.state_values.items():
        name, stepped = graph.states.names[index], graph.x_next if graph.discrete else graph.x
        if model.states[name].next is not None:
            yield among(f"states.{name}.next", graph.exact.dynamics[index], values)
        for number, (event, part) in enumerate(model.events.items()):
            if name in part.sets:
                landing = ca.substitute(graph.exact.event_landings[index, number], graph.x, stepped)
                yield among(f"events.{event}.sets.{name}", landing, values, graph.exact.event_chances[number] > 0)


def broken_at(
    model: TracedModel, states: np.ndarray, controls: np.ndarray, shocks: np.ndarray
) -> Iterator[tuple[Condition, np.ndarray, np.ndarray]]:
    """Each condition that fails at some of these rows in the first year, the numbers of those rows, and its values."""
    graph, found = model.graph, conditions(model)
    if not found:
        return

    def build() -> ca.Function:
        columns = [ca.vertcat(*(getattr(each, key) for each in found)) for key in ("broken", "value")]
        columns = [ca.densify(graph.without_next(column) if graph.discrete else column) for column in columns]
        return ca.Function("conditions", [graph.x, graph.u, graph.w, graph.p, graph.year], columns)

    given = np.tile(model.parameter_vector, (len(states), 1)), np.full(len(states), model.first_year)
    broken, values = by_rows(graph.cached("broken conditions", build), states, controls, shocks, *given)
    for condition, flags, column in zip(found, broken.T, values.T, strict=True):
        if len(rows := np.flatnonzero(flags)):
            yield condition, rows, column[rows]


def check_start(model: TracedModel) -> None:
    """The start's discrete states, and the conditions that hold there whatever is chosen or drawn."""
    graph, start = model.graph, model.initial_state
    for index, values in graph.state_values.items():
        if start[index] not in values:
            raise InputError(
                f"states.{graph.states.labels[index]}: the start {start[index]:g} is not among its values "
                f"({listed(values)})"
            )
    if graph.events or graph.state_values:
        unused = np.zeros((1, graph.controls.size)), model.evaluate("shocks_without_noise")[None]
        for condition, _, values_found in broken_at(model, start[None], *unused):
            if not depends(condition.broken, graph.u, graph.w, graph.x_next):
                raise condition.refusal(values_found[0], "at the start")
