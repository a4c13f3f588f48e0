"""What a policy sees, and how its decision ``d`` becomes the controls.

A decision is the control itself or, under ``quota``, the control's catch. The control that lands a catch comes from
Newton's method, which rises to it from below since a catch is concave in its control.
"""

import dataclasses
import functools

import casadi as ca
import numpy as np

from optfish.engines.simulation.steps import resting_controls
from optfish.model.clock import Clock
from optfish.model.graph import Graph
from optfish.model.symbols import TINY

NEWTON_STEPS, MOMENTS = 7, 12


@dataclasses.dataclass(frozen=True)
class Limit:
    """A constraint of the model that holds a control, or its catch, between two levels in some years."""

    constraint: str
    control: int
    on_catch: bool
    first: float
    last: float


@dataclasses.dataclass(frozen=True)
class View:
    sees: tuple[str, ...]
    """Expressions of the states and the shocks. Without any the policy sees every state."""
    catches: tuple[str, ...]
    """For each control, the output that is its catch, if it has one."""
    quota: bool
    closed: tuple[int, ...]
    """The controls that must rest."""
    limits: tuple[Limit, ...]
    clock: Clock | None
    knots: tuple[float, ...]
    """The times between which the policy changes linearly."""
    period: float
    """Of the seasons, or 0."""

    def observed(self, graph: Graph) -> ca.SX:
        if not self.sees:
            return graph.x
        return ca.vertcat(*(traced(graph, each, "what the policy sees", "xw") for each in self.sees))

    def times(self, graph: Graph) -> ca.SX:
        """A hat function for each knot, and for each of up to twelve moments of a cycle."""
        found = _hats(graph.year, np.array(self.knots))
        if self.period:
            cycles = graph.year / self.period
            count = int(min(self.period, MOMENTS)) if graph.discrete else MOMENTS
            found = ca.vertcat(found, _hats(cycles - ca.floor(cycles + 1e-9), np.linspace(0, 1, count + 1)))
        return found

    def catch(self, graph: Graph, control: int) -> ca.SX:
        """In the graph's symbols. A control that names no catch is taken for one."""
        name = self.catches[control]
        return traced(graph, name, name, "xunw") if name else graph.u[control]

    def sets_catch(self, control: int) -> bool:
        return self.quota and bool(self.catches[control])

    def rest(self, graph: Graph) -> ca.SX:
        """The decision nearest to no fishing."""
        resting = resting_controls(graph)
        return ca.vertcat(*(0 if self.sets_catch(j) else resting[j] for j in range(graph.controls.size)))

    def controls(self, graph: Graph, decision: ca.SX, roots: ca.SX | None = None) -> tuple[ca.SX, ca.SX]:
        """The controls within their bounds, and Newton's roots. Given those, one step has the right slopes."""
        controls, found = graph.within_bounds(decision), ca.SX.zeros(graph.controls.size)
        for j in range(graph.controls.size):
            limits = [limit for limit in self.limits if limit.control == j]
            if self.sets_catch(j) or any(limit.on_catch for limit in limits):
                catch = self.catch(graph, j)
                asked = decision[j] if self.sets_catch(j) else ca.substitute(catch, graph.u[j], controls[j])
                target, binds = asked, ca.SX(self.sets_catch(j))
                for limit in (limit for limit in limits if limit.on_catch):
                    target, changed = _held(graph, limit, target)
                    binds = ca.logic_or(binds, changed)
                step = functools.partial(_newton_step, graph, j, catch, target)
                root = resting_controls(graph)[j] if roots is None else roots[j]
                for _ in range(NEWTON_STEPS if roots is None else 0):
                    root = step(root)
                found[j], controls[j] = root, ca.if_else(binds, step(root), controls[j])
            for limit in (limit for limit in limits if not limit.on_catch):
                controls[j] = _held(graph, limit, controls[j])[0]
        for j in self.closed:
            controls[j] = resting_controls(graph)[j]
        return controls, found


def traced(graph: Graph, expression: str, place: str, allowed: str) -> ca.SX:
    """A number or a list, with next year's states written out."""
    layouts = (layout for layout in (graph.states, graph.outputs) if expression in layout)
    column = graph.trace(expression, place, next((each.lengths[expression] for each in layouts), None), allowed=allowed)
    return graph.without_next(column) if graph.discrete and "n" in allowed else column


def _hats(time: ca.SX, knots: np.ndarray) -> ca.SX:
    if len(knots) < 2:
        return ca.SX(0, 1)
    ramps = ca.fmin(ca.fmax((time - ca.DM(knots[:-1])) / np.diff(knots), 0), 1)
    return ca.vertcat(1, ramps) - ca.vertcat(ramps, 0)


def _held(graph: Graph, limit: Limit, value: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The value within the limit, and whether that changes it."""
    where, exact = graph.constraints[limit.constraint], graph.exact
    low, high = exact.constraint_lower[where], exact.constraint_upper[where]
    in_force = ca.logic_and(graph.year >= limit.first, graph.year < limit.last + 1)
    binds = ca.logic_and(in_force, ca.logic_or(value < low, value > high))
    return ca.if_else(binds, ca.fmin(ca.fmax(value, low), high), value), binds


def _newton_step(graph: Graph, j: int, catch: ca.SX, target: ca.SX, root: ca.SX) -> ca.SX:
    landed, slope = ca.substitute([catch, ca.jacobian(catch, graph.u[j])], [graph.u[j]], [root])
    moved = root + (target - landed) / ca.fmax(slope, TINY)
    return ca.fmax(ca.fmin(moved, graph.exact.control_upper[j]), graph.exact.control_lower[j])
