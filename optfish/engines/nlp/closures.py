"""The steps in which a control has no room at any stock, as under the bounds ``[0, "stock * is_open"]``.

A bound that moves with the stock is a row of the problem, and an interior-point method needs room inside its rows.
"""

import casadi as ca
import numpy as np

from optfish.engines.stepping import INSIDE, Timeline
from optfish.model.declaration import Model
from optfish.model.evaluation import by_rows
from optfish.model.facts import SpanReader
from optfish.model.graph import depends


def closures(model: Model, timeline: Timeline) -> np.ndarray:
    """Shape (steps, controls): the one value that such a control may take in a step, and otherwise NaN."""
    graph, exact = model.graph, model.graph.exact
    found = np.full((timeline.steps, graph.controls.size), np.nan)

    def build() -> tuple[ca.Function, np.ndarray]:
        room = ca.densify(exact.control_upper - exact.control_lower)
        moving = np.array([depends(entry, graph.x) for entry in room.nonzeros()])
        return ca.Function("room", [graph.x, graph.p, graph.year], [room]), moving

    room, moving = graph.cached("room", build)
    if not moving.any():
        return found
    reader, bounds = SpanReader(model), {"lower": exact.control_lower, "upper": exact.control_upper}
    states = np.tile(model.initial_state, (timeline.steps, 1))
    for share in (0,) if graph.discrete else (INSIDE, 1 - INSIDE):
        years = timeline.years[:-1] + share * timeline.lengths
        suspects = (by_rows(room, states, timeline.parameters[:-1], years)[0] == 0) & moving
        # No room at the start's stocks is only a hint. The graph must show it for all.
        for step in np.flatnonzero((suspects & np.isnan(found)).any(axis=1)):
            lower, upper = reader.read("both bounds", lambda: bounds, (years[step], years[step])).values()
            for control in np.flatnonzero(suspects[step]):
                if lower[control].low == upper[control].high:
                    found[step, control] = lower[control].low
    return found
