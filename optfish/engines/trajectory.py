"""Everything that follows from a path's states and controls in the exact model."""

import casadi as ca
import numpy as np

from optfish.engines.statistics import Reducer
from optfish.engines.stepping import Rollout, Timeline
from optfish.model.declaration import Model
from optfish.model.evaluation import by_rows
from optfish.model.graph import Graph


def outputs_and_statistics(
    model: Model, timeline: Timeline, states: np.ndarray, controls: np.ndarray
) -> tuple[np.ndarray, dict[str, float]]:
    """The outputs with a row for each step, and the statistics that the path defines."""
    graph = model.graph

    def build() -> ca.Function:
        results = [graph.without_noise(column) for column in (graph.exact.outputs, graph.exact.statistics)]
        return ca.Function("series", [graph.x, graph.u, graph.x_next, graph.p, graph.year], results)

    arguments = states[:-1], controls, states[1:], timeline.parameters[:-1], timeline.years[:-1]
    outputs, series = by_rows(graph.cached("series", build), *arguments)
    reduced = Reducer(model, timeline.years[:-1]).reduce(series.T[:, :, None])
    if timeline.refined:
        # Sums and means need steps of one length.
        per_year = timeline.steps_per_year
        even = Reducer(model, Timeline.of(model, per_year).years[:-1])
        for name, values in even.reduce(timeline.even_means(series, per_year).T[:, :, None]).items():
            if model.statistics[name].take not in ("min", "max", "last", "first_year"):
                reduced[name] = values
    return outputs, {name: float(values[0]) for name, values in reduced.items() if np.isfinite(values[0])}


def terminal_values(graph: Graph, timeline: Timeline, states: np.ndarray) -> np.ndarray:
    """What each row of states is worth to each player at the horizon."""
    terminal = graph.cached(
        "terminal", lambda: ca.Function("terminal", [graph.x, graph.p, graph.year], [graph.exact.terminal_values])
    )
    states = np.atleast_2d(states)
    last = np.full(len(states), -1)
    return by_rows(terminal, states, timeline.parameters[last], timeline.years[last])[0]


def present_values(graph: Graph, timeline: Timeline, path: Rollout) -> np.ndarray:
    left = terminal_values(graph, timeline, path.states[-1])
    return (np.vstack([path.flows, left]) * timeline.discount_weights(graph)).sum(axis=0)
