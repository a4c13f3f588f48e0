"""Whether a model has any meaning when a state is on its lower bound, read from its graph.

The logarithm of a catch has none when the stock is gone. A guard keeps such numbers finite (see ``symbols.TINY``), but
what it gives there is arbitrary, and no answer may rest on it.
"""

import math

import casadi as ca

from optfish.model.declaration import Model
from optfish.model.folding import Folder, Term
from optfish.model.instructions import Node, unroll
from optfish.model.symbols import TINY


def singular_floors(model: Model) -> list[bool]:
    """For each entry of the state, in the first year."""
    floors = model.evaluate("state_lower").tolist()
    return [math.isfinite(floor) and _AtFloor(model, floors, index).is_singular() for index, floor in enumerate(floors)]


class _AtFloor:
    def __init__(self, model: Model, floors: list[float], index: int) -> None:
        self._graph, self._index, self._floor = model.graph, index, floors[index]
        self._folder = folder = Folder()
        self._nodes, self._results = model.graph.cached("guarded nodes", self._unrolled)
        self._guard = folder.unknown("guard", 0, (TINY, 2 * TINY))
        self._states = [folder.unknown("state", entry, (floor, math.inf)) for entry, floor in enumerate(floors)]
        self._states[index] = folder.number(floors[index])
        shocks = [folder.unknown("shock", entry) for entry in range(model.graph.shocks.size)]
        self._given = [shocks, list(map(folder.number, model.parameter_vector)), [folder.number(model.first_year)]]

    def _unrolled(self) -> tuple[list[Node], dict[str, list[int]]]:
        """The guard becomes one more input."""
        graph, exact = self._graph, self._graph.exact
        columns = {"motion": exact.dynamics, "payoffs": exact.payoffs, "upper": exact.control_upper}
        columns["resting"] = graph.within_bounds(ca.SX.zeros(graph.controls.size))
        written_out = [graph.without_next(column) if graph.discrete else column for column in columns.values()]
        nodes, results = unroll([graph.x, graph.u, graph.w, graph.p, graph.year], written_out)
        nodes = [Node("input", (5, 0)) if node == Node("const", (), TINY) else node for node in nodes]
        return nodes, dict(zip(columns, results, strict=True))

    def _fold(self, name: str, controls: list[Term]) -> list[Term]:
        arguments = [self._states, controls, *self._given, [self._guard]]
        return self._folder.fold(self._nodes, self._results[name], arguments)

    def is_singular(self) -> bool:
        """Under any controls that an empty stock allows."""
        free = [self._folder.unknown("control", entry, (0, math.inf)) for entry in range(self._graph.controls.size)]
        resting, stays = self._fold("resting", free), self._folder.number(self._floor if self._graph.discrete else 0)
        recovers = self._fold("motion", resting)[self._index] is not stays
        controls = list(resting)
        for entry, upper in enumerate(self._fold("upper", free)):
            motion = self._fold("motion", [*resting[:entry], free[entry], *resting[entry + 1 :]])[self._index]
            if upper is not resting[entry] and (recovers or motion.low >= stays.low):
                controls[entry] = free[entry]
        return self._rests_on_guard([*self._fold("motion", controls), *self._fold("payoffs", controls)])

    def _rests_on_guard(self, pending: list[Term]) -> bool:
        seen = set()
        while pending:
            if (term := pending.pop()) not in seen:
                seen.add(term)
                if self._guard in term.operands and term.operation in ("log", "div", "inv", "pow", "constpow", "sqrt"):
                    return True
                pending += term.operands
        return False
