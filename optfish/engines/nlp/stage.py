"""One step of a path as payoffs and constraint rows: a year, or a Radau collocation interval.

A year has the ``n`` rows ``x_{k+1} - f(x_k, u_k) = 0``, or ``<= 0`` where a state may be disposed of.

In continuous time the control is held for a step of length ``h``, and the state is the cubic through ``X_0 = x_k``
and ``X_1, X_2, X_3 = x_{k+1}`` at the Radau fractions ``tau_j`` of the step (Biegler 2010). Its ``3 n`` rows and its
payoff are

    sum_l C_lj X_l - h f(X_j, u_k, t_k + tau_j h) = 0,    j = 1, 2, 3
    F = h sum_j b_j beta^(tau_j h) payoff(X_j, u_k, t_k + tau_j h),

where ``C``, ``(4, 3)``, differentiates the cubic, ``b``, ``(3,)``, integrates it, and ``beta`` is the yearly discount
factor. The model's constraints, and the bounds that move with the state, follow as further rows.
"""

import dataclasses
import math

import casadi as ca
import numpy as np

from optfish.engines.stepping import INSIDE
from optfish.model.declaration import Model
from optfish.model.graph import Graph, depends

COLLOCATION_DEGREE = 3


@dataclasses.dataclass(frozen=True)
class RowKind:
    """What one row of every step stands for."""

    name: str
    label: str
    state: int | None = None
    """For a row of the dynamics, the entry of the state that it moves. It is -1 for a sum's row."""
    player: str | None = None
    years: tuple[int, int] | None = None
    final: bool = False
    at_end: bool = False
    """The row holds at the step's end, so it belongs to the year that follows."""


class Stage:
    """The variables of a step are its start, its controls, the collocation states and its end, in that order."""

    sums = 0
    """How many variables stand for sums, after the controls. Only :mod:`sums` makes such a step."""

    def __init__(self, model: Model, graph: Graph) -> None:
        self.graph = graph
        self.clock = ca.vertcat(graph.year, ca.SX.sym("length"))
        """The step's year and length. The length is an input, so that the steps of one path may differ."""
        self.length = 1.0 if graph.discrete else self.clock[1]
        size = graph.states.size
        inner = [] if graph.discrete else [ca.SX.sym("inner", size) for _ in range(COLLOCATION_DEGREE - 1)]
        self._points = [*inner, graph.x_next]
        self.points = len(self._points)
        self.variables = ca.vertcat(graph.x, graph.u, *self._points)
        self.kinds: list[RowKind] = []
        self._rows: list[tuple[ca.SX, ca.SX, ca.SX]] = []
        self.flows = self._add_yearly_dynamics() if graph.discrete else self._add_collocation()
        self._add_constraints(model)
        lower, upper = self._add_control_bounds(model)
        self.rows, row_lower, row_upper = (ca.densify(ca.vertcat(*part)) for part in zip(*self._rows, strict=True))
        self.terminal_values = graph.smooth.terminal_values
        # The bounds of the variables that the step owns: all but its start.
        lower = ca.vertcat(lower, ca.repmat(graph.smooth.state_lower, self.points))
        upper = ca.vertcat(upper, ca.repmat(graph.smooth.state_upper, self.points))
        self.bounds = ca.Function("bounds", [graph.p, graph.year], [lower, upper, row_lower, row_upper])
        self.fractions = np.array([1.0] if graph.discrete else ca.collocation_points(COLLOCATION_DEGREE, "radau"))

    def _add(self, kind: RowKind, row: ca.SX, lower: ca.SX | float, upper: ca.SX | float) -> None:
        self.kinds.append(kind)
        self._rows.append((row, ca.SX(lower), ca.SX(upper)))

    def _add_dynamics(self, residuals: ca.SX, lower: ca.SX) -> None:
        layout = self.graph.states
        for index, (name, label) in enumerate(zip(layout.names, layout.labels, strict=True)):
            self._add(RowKind(name, label, state=index), residuals[index], lower[index], 0.0)

    def _add_yearly_dynamics(self) -> ca.SX:
        graph = self.graph
        lower = ca.if_else(graph.smooth.disposal != 0, -math.inf, 0)
        self._add_dynamics(graph.x_next - graph.without_noise(graph.smooth.dynamics), lower)
        return graph.without_noise(graph.smooth.payoffs)

    def _add_collocation(self) -> ca.SX:
        graph, smooth = self.graph, self.graph.smooth
        fractions = ca.collocation_points(COLLOCATION_DEGREE, "radau")
        differences, _, quadrature = ca.collocation_coeff(fractions)
        slopes = ca.horzcat(graph.x, *self._points) @ differences
        flows = ca.SX.zeros(len(graph.players))
        for index, (point, fraction) in enumerate(zip(self._points, fractions, strict=True)):
            elapsed = fraction * self.length
            moment = min(fraction, 1 - INSIDE) * self.length
            drift, payoffs = (self._at(column, point, moment) for column in (smooth.dynamics, smooth.payoffs))
            self._add_dynamics(slopes[:, index] - self.length * drift, ca.SX.zeros(graph.states.size))
            flows += self.length * quadrature[index] * smooth.discount_factors**elapsed * payoffs
        return flows

    def _at(self, expression: ca.SX, state: ca.SX, elapsed: ca.SX | float) -> ca.SX:
        graph = self.graph
        return ca.substitute(expression, ca.vertcat(graph.x, graph.year), ca.vertcat(state, graph.year + elapsed))

    def _add_constraints(self, model: Model) -> None:
        graph, layout = self.graph, self.graph.constraints
        columns = graph.smooth.constraint_values, graph.smooth.constraint_lower, graph.smooth.constraint_upper
        values, lower, upper = map(graph.without_noise, columns)
        for index, (name, label) in enumerate(zip(layout.names, layout.labels, strict=True)):
            part = model.constraints[name]
            kind = RowKind(name, label, player=part.player, years=part.years, final=part.final)
            self._add_limits(kind, values[index], lower[index], upper[index])

    def _add_control_bounds(self, model: Model) -> tuple[ca.SX, ca.SX]:
        """Bounds that move with the state become rows; the others stay bounds."""
        graph, layout = self.graph, self.graph.controls
        lower, upper = ca.SX(graph.smooth.control_lower), ca.SX(graph.smooth.control_upper)
        for index, (name, label) in enumerate(zip(layout.names, layout.labels, strict=True)):
            kind = RowKind(f"{name}_bound", f"the bounds of {label}", player=model.player_of(name))
            if self._moves(lower[index]):
                self._add_path_row(kind, graph.u[index] - lower[index], 0.0, math.inf)
                lower[index] = -math.inf
            if self._moves(upper[index]):
                self._add_path_row(kind, graph.u[index] - upper[index], -math.inf, 0.0)
                upper[index] = math.inf
        return lower, upper

    def _moves(self, expression: ca.SX) -> bool:
        return depends(expression, self.variables)

    def _add_limits(self, kind: RowKind, value: ca.SX, lower: ca.SX, upper: ca.SX) -> None:
        if self._moves(lower):
            self._add_path_row(kind, value - lower, 0.0, math.inf)
            lower = ca.SX(-math.inf)
        if self._moves(upper):
            self._add_path_row(kind, value - upper, -math.inf, 0.0)
            upper = ca.SX(math.inf)
        if not (lower.is_constant() and upper.is_constant() and float(upper) == -float(lower) == math.inf):
            self._add_path_row(kind, value, lower, upper)

    def _add_path_row(self, kind: RowKind, row: ca.SX, lower: ca.SX | float, upper: ca.SX | float) -> None:
        """The start is given, so a limit on states alone holds at the end of each step instead."""
        graph = self.graph
        on_states, on_choice = depends(row, graph.x), depends(row, graph.u, graph.x_next)
        inside = 0.0 if graph.discrete else INSIDE * self.length
        if on_choice or not on_states:
            self._add(kind, self._at(row, graph.x, inside), lower, upper)
        if on_states and not (on_choice and graph.discrete):
            at_end = dataclasses.replace(kind, at_end=not on_choice)
            self._add(at_end, self._at(row, graph.x_next, self.length - inside * on_choice), lower, upper)
