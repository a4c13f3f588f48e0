"""A model run on what was observed, with some of its parameters left as symbols."""

import dataclasses
from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np

from optfish.engines.fitting.likelihood import Unknown
from optfish.model.declaration import Model
from optfish.model.numbers import given_parameters, parameter_resolver

NEWTON_STEPS = 12


@dataclasses.dataclass(frozen=True)
class Fishing:
    """A row for each of the consecutive ``years`` and a column for each control; NaN where unknown."""

    years: np.ndarray
    amounts: np.ndarray
    as_catch: np.ndarray
    """For each control, whether its column holds the output that measures its catch rather than the control."""


@dataclasses.dataclass(frozen=True)
class Stocks:
    """The states in each year of the fishing, and what is unknown of them."""

    states: np.ndarray
    slopes: np.ndarray
    """In the unknowns, of the shape (years, states, unknowns)."""
    covariances: np.ndarray
    """If the unknowns were known, of the shape (years, states, states)."""

    @classmethod
    def without_noise(cls, states: np.ndarray, slopes: np.ndarray) -> "Stocks":
        return cls(states, slopes, np.zeros((*states.shape, states.shape[1])))


def catches(model: Model) -> ca.SX:
    """What each control lands."""
    graph = model.graph
    landed = [
        graph.exact.outputs[graph.outputs[control.catch]] if control.catch else graph.u[graph.controls[name]]
        for name, control in model.controls.items()
    ]
    return graph.without_noise(graph.without_next(ca.vertcat(*landed)))


def newton(gap: ca.SX, unknown: ca.SX, start: ca.SX, steps: int = NEWTON_STEPS) -> ca.SX:
    """A root of ``gap`` as an expression that can be differentiated; one step where ``gap`` is linear."""
    slope = ca.jacobian(gap, unknown)
    step, root = unknown - ca.solve(slope, gap), start
    for _ in range(steps if ca.depends_on(slope, unknown) else 1):
        root = ca.substitute(step, unknown, root)
    return root


class Observed:
    def __init__(self, model: Model, unknowns: Sequence[Unknown], fishing: Fishing) -> None:
        self.model, self.unknowns, self.fishing = model, unknowns, fishing
        self.symbols = ca.SX.sym("unknown", len(unknowns))
        self.by_name: Mapping[str, ca.SX] = {unknown.name: self.symbols[at] for at, unknown in enumerate(unknowns)}
        self.controls = self._control_function()

    def parameters(self, year: float) -> ca.SX:
        layout = self.model.graph.parameters
        given = ca.SX(ca.DM(given_parameters(self.model, np.array([year]))[0]))
        for name, symbol in self.by_name.items():
            if name in layout:
                given[layout[name]] = symbol
        return parameter_resolver(self.model)(given, year)

    def arguments(self, state: ca.SX | np.ndarray, row: int) -> list[ca.SX]:
        """The ``x``, ``u``, ``p`` and ``year`` of one row of the data."""
        year = float(self.fishing.years[row])
        x = ca.SX(ca.DM(state) if isinstance(state, np.ndarray) else state)
        p = self.parameters(year)
        return [x, self.controls(x, self.fishing.amounts[row], p, year), p, ca.SX(year)]

    def function(self, *expressions: ca.SX) -> ca.Function:
        graph = self.model.graph
        return ca.Function("observed", [graph.x, graph.u, graph.p, graph.year], list(expressions))

    def following_controls(self, amounts: ca.SX) -> ca.SX:
        """The controls near ``graph.u``, which lands these amounts. Two steps make three derivatives exact."""
        if not self.fishing.as_catch.any():
            return amounts
        graph = self.model.graph
        near = ca.SX.sym("near", graph.controls.size)
        return ca.substitute(newton(self._measured() - amounts, graph.u, near, steps=2), near, graph.u)

    def _measured(self) -> ca.SX:
        """What each column of the fishing holds."""
        landed, u = catches(self.model), self.model.graph.u
        return ca.vertcat(*(landed[at] if flag else u[at] for at, flag in enumerate(self.fishing.as_catch)))

    def _control_function(self) -> ca.Function:
        """The controls that land the observed catches; NaN if none do."""
        graph = self.model.graph
        amounts = ca.SX.sym("amounts", graph.controls.size)
        controls = amounts
        if self.fishing.as_catch.any():
            measured = self._measured()
            root = newton(measured - amounts, graph.u, ca.SX.zeros(graph.controls.size))
            missed = ca.norm_1(ca.substitute(measured, graph.u, root) - amounts)
            controls = root + ca.if_else(missed <= 1e-8 * ca.norm_1(amounts), 0, np.nan)
        return ca.Function("controls", [graph.x, amounts, graph.p, graph.year], [controls])
