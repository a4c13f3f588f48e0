"""Tests a model's ``requirements`` at a solved grid's nodes, under the policy's controls.

The grid holds a chance within its range, and puts a discrete state on the nearest of its values. That may be needed in
a far corner of the box, and does no harm there. Where the policy goes, it means that the model is at fault.
"""

import numpy as np

from optfish.engines.grid.axes import box_of
from optfish.engines.grid.iteration import GridIterate
from optfish.engines.grid.quadrature import random_shocks
from optfish.engines.grid.transitions import yearly_shocks
from optfish.model.declaration import Model
from optfish.model.graph import depends
from optfish.model.requirements import Condition, broken_at, conditions
from optfish.native.interpolation import interpolate

DRAWS, NODES_AT_ONCE = 16, 50_000
# The share of the discounted time from which a node counts as visited.
VISITED = 1e-4


def check_conditions(model: Model, found: GridIterate, starts: np.ndarray) -> list[str]:
    """Refuses a condition that fails where the policy goes from the ``starts``. Returns warnings of the others."""
    level, grid, warnings = found.level, found.level.grid, []
    for condition, values in _failures(model, found):
        broken = ~np.isnan(values)
        years = [level.accumulate(flow, 0, 1e-6) for flow in (broken.astype(float), np.ones(grid.size))]
        nodes = np.flatnonzero(broken)
        states, box = grid.states_at(nodes), box_of(model)
        nearest = np.abs((states - starts[0]) / np.ptp(box, axis=1)).sum(axis=1).argmin()
        where = ", ".join(f"{name}={x:.4g}" for name, x in zip(model.graph.states.labels, states[nearest], strict=True))
        refusal = condition.refusal(values[nodes[nearest]], f"at {where}")
        if interpolate(years[0] / years[1], grid.lattice, starts).max() > VISITED:
            raise refusal
        if ((states >= box[:, 0]) & (states <= box[:, 1])).all(axis=1).any():
            warnings.append(f"{refusal.reason} The policy does not go there, and the nearest valid number was used.")
    return warnings


def _failures(model: Model, found: GridIterate) -> list[tuple[Condition, np.ndarray]]:
    """Each condition that fails, with its value at each node where it does, and NaN elsewhere."""
    graph, grid, failures = model.graph, found.level.grid, {}
    shocks = model.evaluate("shocks_without_noise")[None]
    if graph.discrete and any(depends(graph.without_next(each.broken), graph.w) for each in conditions(model)):
        shocks = np.repeat(shocks, DRAWS, axis=0)
        shocks[:, yearly_shocks(graph)] = random_shocks(model)(np.random.default_rng(0), DRAWS)
    for nodes in np.array_split(np.arange(grid.size), -(-grid.size // NODES_AT_ONCE)) if conditions(model) else ():
        states, controls = grid.states_at(nodes), found.controls[:, nodes].T
        for draw in shocks:
            for condition, rows, values in broken_at(model, states, controls, np.tile(draw, (len(nodes), 1))):
                if id(condition) not in failures:
                    failures[id(condition)] = condition, np.full(grid.size, np.nan)
                failures[id(condition)][1][nodes[rows]] = np.nan_to_num(values, nan=np.inf, posinf=np.inf)
    return list(failures.values())
