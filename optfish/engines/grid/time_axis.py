"""The axis of time in a continuous model (see ``clocked``).

It has a node at every *break*: a moment at which the equations jump or bend, as when a season opens. Between two breaks
the nodes are evenly spaced.
"""

import dataclasses
import itertools

import casadi as ca
import numpy as np

from optfish.engines.grid.clocked import AHEAD, ClockState
from optfish.engines.grid.switches import switches_in
from optfish.model.declaration import Model
from optfish.model.evaluation import by_rows
from optfish.model.graph import depends

# Between two breaks the cells come in multiples of this, so that coarser grids can halve them.
FEWEST_CELLS = 4
SAMPLES_IN_A_CELL, HALVINGS = 16, 45
# As shares of a usual cell: breaks closer than the first are one, and the second is just before a break.
SAME_MOMENT, JUST_BEFORE = 1e-4, 1e-5


@dataclasses.dataclass(frozen=True)
class TimeAxis:
    breaks: tuple[float, ...]
    """With the two ends."""
    cells: tuple[int, ...]
    """Between each two, on the usual grid."""

    @classmethod
    def of(cls, model: Model) -> "TimeAxis | None":
        clock = next(iter(model.states.values()))
        if not isinstance(clock, ClockState) or model.graph.discrete:
            return None
        return model.graph.cached("time axis", lambda: cls._found(model, clock.cells))

    @classmethod
    def _found(cls, model: Model, cells: int) -> "TimeAxis":
        first, last = model.evaluate("state_lower")[0], model.evaluate("state_upper")[0]
        cell, breaks = (last - first) / cells, [first]
        for moment in _switching_moments(model, np.linspace(first, last, cells * SAMPLES_IN_A_CELL + 1)):
            if breaks[-1] + SAME_MOMENT * cell < moment < last - SAME_MOMENT * cell:
                breaks.append(moment)
        lengths = np.diff([*breaks, last])
        return cls((*breaks, last), tuple(FEWEST_CELLS * max(round(each / cell / FEWEST_CELLS), 1) for each in lengths))

    def nodes(self, count: int) -> np.ndarray:
        """About ``count`` of them."""
        fineness = (count - 1) / sum(self.cells)
        spans = zip(itertools.pairwise(self.breaks), self.cells, strict=True)
        pieces = [np.linspace(*ends, max(round(fineness * cells), 1), endpoint=False) for ends, cells in spans]
        return np.concatenate([*pieces, self.breaks[-1:]])

    def with_edges(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One more node just before each break, so that a policy can jump there and need not blend.

        Returns those nodes, and for each the number of the old node whose controls it has.
        """
        at = np.flatnonzero(np.isin(nodes, self.breaks[1:]))
        before = nodes[at] - JUST_BEFORE * (nodes[at] - nodes[at - 1])
        return np.insert(nodes, at, before), np.insert(np.arange(len(nodes)), at, at - 1)


def _switching_moments(model: Model, samples: np.ndarray) -> list[float]:
    """Where a switch that depends on the time alone changes its sign, in order."""
    graph, exact = model.graph, model.graph.exact
    columns = [exact.dynamics, exact.diffusion, exact.payoffs, exact.control_lower, exact.control_upper]
    everything, time = ca.vertcat(*columns, exact.event_chances, ca.vec(exact.event_landings)), graph.x[0]
    switches = [each for each in switches_in(everything, time) if not depends(each, graph.x[1:], graph.u)]
    function = ca.Function("switches", [time, graph.p], [ca.densify(ca.vertcat(1, *switches) > 0)])

    def signs(moments: np.ndarray) -> np.ndarray:
        return by_rows(function, moments, np.tile(model.parameter_vector, (len(moments), 1)))[0]

    rows, columns_changed = np.nonzero(np.diff(sampled := signs(samples), axis=0))
    before, after, old = samples[rows], samples[rows + 1], sampled[rows, columns_changed]
    for _ in range(HALVINGS if len(rows) else 0):
        middle = (before + after) / 2
        unchanged = signs(middle)[np.arange(len(rows)), columns_changed] == old
        before, after = np.where(unchanged, middle, before), np.where(unchanged, after, middle)
    return np.unique((after + AHEAD).round(8)).tolist()
