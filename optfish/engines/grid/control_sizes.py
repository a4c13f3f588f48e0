"""How much of each control it takes to move a state, measured by finite steps rather than by a slope."""

import numpy as np

from optfish.engines.grid.axes import Grid
from optfish.engines.grid.problem import ControlSpace
from optfish.engines.stepping import at_states
from optfish.model.declaration import Model

# An effort's effect levels off before the stock is gone, so the size is taken from this share of the way.
NOTABLE_SHARE = 0.25
LARGEST, POWERS_OF_TEN, BISECTIONS = 1e30, 60, 10
NODES_AT_ONCE = 20_000


def measured_sizes(model: Model, control_space: ControlSpace, grid: Grid) -> np.ndarray:
    """A row for each control with its size at each node; no rows if the effects are linear."""
    if control_space.linear:
        return np.zeros((0, grid.size))
    pieces = np.array_split(np.arange(grid.size), -(-grid.size // NODES_AT_ONCE))
    return np.hstack([_measure(model, grid.states_at(nodes), grid.extents_at(nodes)) for nodes in pieces])


def _measure(model: Model, states: np.ndarray, extents: np.ndarray) -> np.ndarray:
    """Bisection on the logarithm of the step. A control that never moves a state that far gets no finite size."""
    unused = np.zeros((len(states), model.graph.controls.size))
    lower, upper = at_states(model, ("control_lower", "control_upper"), states, unused)
    resting = np.minimum(np.maximum(0, lower), upper)
    at_rest, sizes = at_states(model, ("dynamics",), states, resting)[0], []
    for control, (down, up) in enumerate(zip((resting - lower).T, (upper - resting).T, strict=True)):
        widest = np.minimum(np.maximum(down, up), LARGEST)
        too_little, enough = np.full(len(states), -float(POWERS_OF_TEN)), np.zeros(len(states))
        for _ in range(BISECTIONS):
            power, controls = (too_little + enough) / 2, resting.copy()
            controls[:, control] += np.where(up >= down, 1, -1) * widest * 10**power
            (moved,) = at_states(model, ("dynamics",), states, controls)
            with np.errstate(all="ignore"):
                slight = (np.abs(moved - at_rest) < NOTABLE_SHARE * extents).all(axis=1)
            too_little, enough = np.where(slight, power, too_little), np.where(slight, enough, power)
        # A jump at the resting point moves the state for any step at all, and says nothing of a size either.
        found = (too_little > -POWERS_OF_TEN) & (enough < 0)
        sizes.append(np.where(found, widest * 10**enough / NOTABLE_SHARE, np.inf))
    return np.array(sizes)
