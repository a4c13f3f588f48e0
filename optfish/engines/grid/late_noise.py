"""Shocks that act only after the year's decision, on the state ``y`` that it leaves: next = y * scale(w) + shift(w).

Their expectation, W(y) = E V(next), is then taken once for each value function rather than once for each choice tried.
"""

import dataclasses
import functools
import itertools
import operator
from collections.abc import Callable

import casadi as ca
import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from optfish.engines.grid.axes import Grid, state_bounds
from optfish.engines.grid.quadrature import Quadrature
from optfish.engines.grid.switches import switches_in
from optfish.engines.grid.transitions import Transition
from optfish.model.declaration import Model
from optfish.model.evaluation import by_rows
from optfish.model.graph import Graph, depends
from optfish.native.interpolation import AxisMove


@dataclasses.dataclass(frozen=True)
class Separation:
    """What the graph shows, whatever the parameters."""

    noise: ca.Function
    """Each state's scale and shift, from the shocks, the parameters and the year."""
    scaled: np.ndarray
    shifted: np.ndarray
    groups: np.ndarray
    """States with the same number share a shock."""
    uses: np.ndarray
    """Shape (states, shocks): whether each state has each shock."""


def separate(graph: Graph, step: Transition) -> Separation | None:
    if not step.shocks.numel() or depends(ca.vertcat(step.payoffs, step.chances), step.shocks):
        return None
    splitter, scales, shifts = _ShockSplitter(graph, step.shocks), [], []
    for following in step.following.nonzeros():
        try:
            scale = splitter.factor(following)
            shift = ca.SX(0) if scale is not None else splitter.term(following)
        except RecursionError:
            return None
        if shift is None:
            return None
        scales.append(ca.SX(1) if scale is None else scale)
        shifts.append(shift)
    uses = np.array([[depends(row, shock) for shock in step.shocks.nonzeros()] for row in step.following.nonzeros()])
    columns = [ca.densify(ca.vertcat(*each)) for each in (scales, shifts)]
    scaled, shifted = (np.array([depends(entry, step.shocks) for entry in each]) for each in (scales, shifts))
    if (scaled | shifted)[list(graph.state_values)].any() or not _commutes_with_events(graph, scaled, shifted):
        return None
    noise = ca.Function("noise", [step.shocks, graph.p, graph.year], columns)
    return Separation(noise, scaled, shifted, connected_components(uses @ uses.T)[1], uses)


def _commutes_with_events(graph: Graph, scaled: np.ndarray, shifted: np.ndarray) -> bool:
    """Whether it makes no difference if the events come before the noise: they scale what it scales, or shift alike."""
    noisy = ca.vertcat(ca.SX(0, 1), *(graph.x[int(index)] for index in np.flatnonzero(scaled | shifted)))
    for event, index in itertools.product(range(len(graph.events)), range(graph.states.size)):
        landing, x = graph.exact.event_landings[index, event], graph.x[index]
        rest = ca.substitute(landing, x, 0) if scaled[index] or shifted[index] else landing
        slope = ca.jacobian(landing, x) if scaled[index] or shifted[index] else ca.SX(0)
        if depends(ca.vertcat(rest, slope), noisy, graph.w) or switches_in(landing, noisy):
            return False
        if (scaled[index] and not rest.is_zero()) or (shifted[index] and not slope.is_one()):
            return False
    return True


class _ShockSplitter:
    """Splits an expression into a part without shocks and a part without states or controls; None if it has to mix."""

    def __init__(self, graph: Graph, shocks: ca.SX) -> None:
        self._shocks, self._choices = shocks, ca.vertcat(graph.x, graph.u)

    def factor(self, node: ca.SX) -> ca.SX | None:
        if not depends(node, self._shocks):
            return ca.SX(1)
        if not depends(node, self._choices):
            return node
        if node.op() in (ca.OP_NEG, ca.OP_TWICE):
            return self.factor(node.dep(0))
        if node.op() == ca.OP_EXP and (term := self.term(node.dep(0))) is not None:
            return ca.exp(term)
        if node.op() in (ca.OP_MUL, ca.OP_DIV) and (parts := self._of_both(self.factor, node)):
            return parts[0] * parts[1] if node.op() == ca.OP_MUL else parts[0] / parts[1]
        return None

    def term(self, node: ca.SX) -> ca.SX | None:
        if not depends(node, self._shocks):
            return ca.SX(0)
        if not depends(node, self._choices):
            return node
        if node.op() in (ca.OP_ADD, ca.OP_SUB) and (parts := self._of_both(self.term, node)):
            return parts[0] + parts[1] if node.op() == ca.OP_ADD else parts[0] - parts[1]
        return None

    @staticmethod
    def _of_both(part: Callable[[ca.SX], ca.SX | None], node: ca.SX) -> tuple[ca.SX, ca.SX] | None:
        first = part(node.dep(0))
        second = None if first is None else part(node.dep(1))
        return None if second is None else (first, second)


@dataclasses.dataclass(frozen=True)
class _Group:
    axes: np.ndarray
    scales: np.ndarray
    """A row for each node of the group's shocks, and a column for each of its axes."""
    shifts: np.ndarray
    chances: np.ndarray


class LateNoise:
    def __init__(self, groups: list[_Group]) -> None:
        self._groups = groups
        self.size = sum(len(group.chances) * 2 ** len(group.axes) for group in groups)
        """The most entries that a node has in the matrices."""
        self.is_separable = all(len(group.axes) == 1 for group in groups)
        """Whether no two states share a shock. The number of its nodes then hardly affects the work."""

    @classmethod
    def of(
        cls,
        model: Model,
        found: Separation | None,
        rule_for: Callable[[np.ndarray], Quadrature],
        neutral_shocks: np.ndarray,
    ) -> "LateNoise | None":
        """None where the order of events matters: at a bound, which cuts the catch or the state.

        ``rule_for`` gives the quadrature of some of the shocks.
        """
        if found is None:
            return None
        (floor, ceiling), noisy = state_bounds(model).T, found.scaled | found.shifted
        if (noisy & (np.isfinite(ceiling) | (np.isfinite(floor) & (found.shifted | (floor != 0))))).any():
            return None
        groups = []
        for number in np.unique(found.groups[noisy]):
            axes = np.flatnonzero(found.groups == number)
            rule = rule_for(found.uses[axes].max(axis=0))
            shocks = np.vstack([neutral_shocks, rule.shocks])
            given = np.tile(model.parameter_vector, (len(shocks), 1)), np.full(len(shocks), model.first_year)
            scales, shifts = (rows[:, axes] for rows in by_rows(found.noise, shocks, *given))
            if rule.split or not (scales[0].all() and np.isfinite([scales, shifts]).all()):
                return None
            groups.append(_Group(axes, scales[1:] / scales[0], shifts[1:] - shifts[0], rule.chances))
        return cls(groups) if any(len(group.chances) > 1 for group in groups) else None

    def on(self, grid: Grid) -> "Expectation":
        return Expectation(self._groups, grid)


class Expectation:
    """W at a grid's nodes, from rows of V there. With years on the first axis, a row may hold just some years."""

    def __init__(self, groups: list[_Group], grid: Grid) -> None:
        self._grid = grid
        self._factors: list[list[tuple[float, dict[int, AxisMove]]]] = []
        """For each group, a sum of terms. A term has a chance, and moves along some axes."""
        for group in groups:
            axes = group.axes.tolist()
            targets = {at: grid.axes[at] * group.scales[:, [k]] + group.shifts[:, [k]] for k, at in enumerate(axes)}
            if len(axes) == 1:
                # The sum is then taken along the one axis, which is far smaller than the grid.
                terms = [(1.0, {at: AxisMove(grid.axes[at], targets[at], group.chances) for at in axes})]
            else:
                terms = [
                    (chance, {at: AxisMove(grid.axes[at], targets[at][node]) for at in axes})
                    for node, chance in enumerate(group.chances)
                ]
            self._factors.append(terms)

    def by_cubics(self, values: np.ndarray) -> np.ndarray:
        return self._mean(values, AxisMove.by_cubics)

    def by_lines(self, values: np.ndarray) -> np.ndarray:
        return self._mean(values, AxisMove.by_lines)

    def _mean(self, values: np.ndarray, interpolate: Callable[[AxisMove, np.ndarray, int], np.ndarray]) -> np.ndarray:
        table = values.reshape(-1, 1 if 0 in self._grid.discrete else self._grid.shape[0], *self._grid.shape[1:])
        for terms in self._factors:
            total = None
            for chance, moves in terms:
                moved = table
                for axis, move in moves.items():
                    moved = interpolate(move, moved, axis + 1)
                moved *= chance
                total = moved if total is None else np.add(total, moved, out=total)
            table = table if total is None else total
        return np.ascontiguousarray(table).reshape(values.shape)

    @functools.cached_property
    def matrices(self) -> list[scipy.sparse.csr_array]:
        """Their product does what :meth:`by_lines` does."""
        return [
            functools.reduce(operator.add, (chance * _on_grid(self._grid, moves) for chance, moves in terms))
            for terms in self._factors
        ]


def _on_grid(grid: Grid, moves: dict[int, AxisMove]) -> scipy.sparse.csr_array:
    """The matrix that acts along some axes, and leaves the others alone."""
    factors = [
        scipy.sparse.csr_array(moves[axis].linear if axis in moves else scipy.sparse.eye_array(count))
        for axis, count in enumerate(grid.shape)
    ]
    return functools.reduce(functools.partial(scipy.sparse.kron, format="csr"), factors)
