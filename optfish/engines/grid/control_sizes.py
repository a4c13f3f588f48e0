"""How much of each control it takes to move a state, measured by finite steps rather than by a slope."""

import casadi as ca
import numpy as np

from optfish.engines.grid.axes import Grid
from optfish.engines.grid.problem import ControlSpace
from optfish.model.declaration import Model
from optfish.model.graph import Graph
from optfish.native import lanes
from optfish.native.routines import Routines

# An effort's effect levels off before the stock is gone, so the size is taken from this share of the way.
NOTABLE_SHARE = 0.25
LARGEST, POWERS_OF_TEN, BISECTIONS = 1e30, 60, 10
NODES_AT_ONCE = 20_000


def measured_sizes(model: Model, control_space: ControlSpace, grid: Grid) -> np.ndarray:
    """A row for each control with its size at each node; no rows if the effects are linear."""
    if control_space.linear or not len(control_space.search_directions):
        return np.zeros((0, grid.size))
    graph, pieces = model.graph, []
    routines = graph.cached("control sizes", lambda: _bisection(graph))
    constants = routines.constants(model.parameter_vector, model.first_year)[0]
    for nodes in np.array_split(np.arange(grid.size), -(-grid.size // NODES_AT_ONCE)):
        brackets = np.tile(np.repeat([-POWERS_OF_TEN, 0.0, 0.0], graph.controls.size), (len(nodes), 1))
        work = lanes.from_rows(np.hstack([grid.states_at(nodes), grid.extents_at(nodes), brackets]))
        for _ in range(BISECTIONS):
            lanes.run(routines.addresses[0], work, constants)
        pieces.append(lanes.to_rows(work[:, -graph.controls.size :])[: len(nodes)].T)
    return np.ascontiguousarray(np.hstack(pieces))


def _bisection(graph: Graph) -> Routines:
    """One halving of the brackets on the steps' logarithms. A control that never moves a state far has no size."""
    count, exact = graph.controls.size, graph.exact
    extents, too_little, enough = (ca.SX.sym("given", size) for size in (graph.states.size, count, count))
    motion = graph.without_noise(graph.following if graph.discrete else exact.dynamics)
    resting = graph.within_bounds(ca.SX.zeros(count))
    at_rest, found = ca.substitute(motion, graph.u, resting), ca.SX(count, 3)
    for control in range(count):
        down, up = resting[control] - exact.control_lower[control], exact.control_upper[control] - resting[control]
        widest, power = ca.fmin(ca.fmax(down, up), LARGEST), (too_little[control] + enough[control]) / 2
        controls = ca.SX(resting)
        controls[control] += ca.if_else(up >= down, 1, -1) * widest * ca.exp(np.log(10) * power)
        slight = ca.mmin(ca.fabs(ca.substitute(motion, graph.u, controls) - at_rest) < NOTABLE_SHARE * extents)
        low, high = ca.if_else(slight, power, too_little[control]), ca.if_else(slight, enough[control], power)
        # A jump at the resting point moves the state for any step at all, and says nothing of a size either.
        bracketed = ca.logic_and(low > -POWERS_OF_TEN, high < 0)
        size = ca.if_else(bracketed, widest * ca.exp(np.log(10) * high) / NOTABLE_SHARE, np.inf)
        found[control, :] = ca.horzcat(low, high, size)
    inputs = {0: ca.vertcat(graph.x, extents, too_little, enough)}
    return Routines(inputs, ca.vertcat(graph.p, graph.year), [{2 * graph.states.size: ca.vec(found)}], lanes.LANES)
