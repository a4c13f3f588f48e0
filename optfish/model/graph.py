"""A model's equations as one CasADi graph, from which every engine derives what it needs."""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from optfish.errors import InputError
from optfish.model.distributions import LISTED, PROBABILITIES, all_keys, distribution_of, equation_of, traced_mean
from optfish.model.events import Event
from optfish.model.fields import Declaration
from optfish.model.inputs import Equation, combined, is_numeric
from optfish.model.kinks import SOLVING
from optfish.model.layout import Layout
from optfish.model.parts import Control, Part, Shock, State
from optfish.model.tracer import Tracer, length_of

Built = TypeVar("Built")
MAX_CACHED = 64
IMPLICIT_ITERATIONS = 10


@dataclasses.dataclass(frozen=True)
class Equations:
    """Columns in the graph's symbols, ordered by its layouts."""

    dynamics: ca.SX
    """The drift, or next year's state."""
    diffusion: ca.SX
    correlation: ca.SX
    """A square matrix over the states, with ones on its diagonal."""
    disposal: ca.SX
    """Non-zero where next year's state may be less than ``dynamics``."""
    state_lower: ca.SX
    state_upper: ca.SX
    control_lower: ca.SX
    control_upper: ca.SX
    constraint_values: ca.SX
    constraint_lower: ca.SX
    constraint_upper: ca.SX
    payoffs: ca.SX
    terminal_values: ca.SX
    discount_factors: ca.SX
    """What a unit of payoff one year later is worth to each player, in either kind of time."""
    outputs: ca.SX
    statistics: ca.SX
    shocks_without_noise: ca.SX
    event_chances: ca.SX
    event_landings: ca.SX
    """A column for each event: the states after it, where ``x`` stands for those just before."""


def depends(expression: ca.SX, *symbols: ca.SX) -> bool:
    """Whether any of the symbols appears, in a comparison too."""
    return any(symbol.numel() and ca.depends_on(expression, symbol) for symbol in symbols)


class Graph:
    """Symbols ``x`` (states), ``u`` (controls), ``x_next``, ``w`` (shocks), ``p`` (parameters) and ``year``.

    No value of a parameter or of the start is in here, so models that differ only in those share one graph,
    and with it everything that engines keep through :meth:`cached`.
    """

    def __init__(self, model: Declaration) -> None:
        self._tracer = tracer = Tracer(model)
        self._cache: dict[Hashable, Any] = {}
        self.discrete = model.time == "discrete"
        self.players = list(model.players)
        self.parameters = self._layout(model.parameters)
        self.shocks = self._layout(model.shocks)
        self.states = self._layout(model.states)
        self.controls = self._layout(model.controls)
        self.outputs = self._layout(model.outputs)
        self.events = list(model.events)
        self.state_values = _listed_values(self.states, model.states)
        self.control_values = _listed_values(self.controls, model.controls)
        """By the entry's number, the values of each discrete state and control."""
        self.p, self.w = tracer.stack(model.parameters), tracer.stack(model.shocks)
        self.x, self.u = tracer.stack(model.states), tracer.stack(model.controls)
        self.x_next, self.year = tracer.stack(model.states, following=True), tracer.year
        self.constraints = Layout(
            {
                name: length_of(tracer.trace(constraint.value, f"constraints.{name}.value"))
                for name, constraint in model.constraints.items()
            }
        )
        traced = list(vars(self._trace_equations(model)).values())
        self.has_kinks = any(depends(column, SOLVING) for column in traced)
        self.exact = Equations(*(ca.substitute(column, SOLVING, 0) for column in traced))
        self.smooth = Equations(*(ca.substitute(c, SOLVING, 1) for c in traced)) if self.has_kinks else self.exact

    def cached(self, key: Hashable, build: Callable[[], Built]) -> Built:
        """Build something from the graph once. The least recently used entries make way."""
        built = self._cache.pop(key) if key in self._cache else build()
        self._cache[key] = built
        if len(self._cache) > MAX_CACHED:
            del self._cache[next(iter(self._cache))]
        return built

    def trace(self, equation: Equation, place: str, length: int | None = None, *, allowed: str = "xunw") -> ca.SX:
        """One more equation in the exact form. ``allowed`` lists what it may use besides parameters and the year:
        ``x`` states, ``u`` controls, ``n`` next year's states, ``w`` shocks."""
        return ca.substitute(self._column(equation, place, length, allowed), SOLVING, 0)

    def within_bounds(self, controls: ca.SX) -> ca.SX:
        return ca.fmax(ca.fmin(controls, self.exact.control_upper), self.exact.control_lower)

    def without_noise(self, expression: ca.SX) -> ca.SX:
        return ca.substitute(expression, self.w, self.exact.shocks_without_noise) if self.w.numel() else expression

    def event_probabilities(self, length: ca.SX | float) -> ca.SX:
        """That each event happens in a year's step or, in continuous time, within ``length`` years."""
        chances = ca.fmax(self.exact.event_chances, 0)
        return ca.fmin(chances, 1) if self.discrete else -ca.expm1(-length * chances)

    def after_events(self, states: ca.SX, happens: ca.SX) -> ca.SX:
        """The states once the events that happen have been applied in turn. None leaves its bounds."""
        for number, landing in enumerate(ca.horzsplit(self.exact.event_landings) if self.events else []):
            kept = ca.fmin(ca.fmax(landing, self.exact.state_lower), self.exact.state_upper)
            moved = [index for index in range(self.states.size) if not ca.is_equal(landing[index], self.x[index])]
            states, landed = ca.SX(states), ca.substitute(kept, self.x, states)
            for index in moved:
                states[index] = ca.if_else(happens[number], landed[index], states[index])
        return states

    @property
    def implicit(self) -> bool:
        """Whether next year's state is the solution of a system rather than a formula."""
        return self._explicit_step is None

    def without_next(self, expression: ca.SX) -> ca.SX:
        """The expression with ``next.STATE`` written out."""
        return ca.substitute(expression, self.x_next, self.following)

    @functools.cached_property
    def motion(self) -> ca.SX:
        """The dynamics, with ``next.STATE`` left in only where the step is implicit."""
        return self.exact.dynamics if self.implicit else self._explicit_step

    @functools.cached_property
    def following(self) -> ca.SX:
        """Next year's state as a formula. For an implicit model that is Newton's method written out, which suits
        the few states of a grid."""
        if not self.implicit:
            return self._explicit_step
        residual = self.x_next - self.exact.dynamics
        improved = self.x_next - ca.solve(ca.jacobian(residual, self.x_next), residual)
        step = self.x
        for _ in range(IMPLICIT_ITERATIONS):
            step = ca.substitute(improved, self.x_next, step)
        return step

    @functools.cached_property
    def _explicit_step(self) -> ca.SX | None:
        step = self.exact.dynamics
        if not depends(step, self.x_next):
            return step
        uses = np.array(
            [[depends(step[row], symbol) for symbol in ca.vertsplit(self.x_next)] for row in range(step.numel())]
        )
        if np.linalg.matrix_power(uses, len(uses)).any():
            return None
        while depends(step, self.x_next):
            step = ca.substitute(step, self.x_next, self.exact.dynamics)
        return step

    def _layout(self, parts: Mapping[str, Part]) -> Layout:
        return Layout(
            {name: length_of(self._tracer.values[name]) for name in parts},
            {name: getattr(part, "first_age", 0) for name, part in parts.items()},
        )

    def _column(self, equation: Equation, place: str, length: int | None = None, allowed: str = "xunw") -> ca.SX:
        column = self._tracer.column(equation, place, length)
        if is_numeric(equation):
            return column
        if not self.discrete:
            allowed = allowed.replace("n", "")
        kinds = {"x": self.x, "u": self.u, "n": self.x_next, "w": self.w}
        names = {"x": "a state", "u": "a control", "n": "next.STATE", "w": "a shock"}
        for kind, symbols in kinds.items():
            if kind not in allowed and depends(column, symbols):
                raise InputError(f"{place}: cannot depend on {names[kind]}")
        return column

    def _trace_equations(self, model: Declaration) -> Equations:
        def gather(section: str, key: str, pick: Callable[[Any], Any] | None = None, allowed: str = "xunw") -> ca.SX:
            layout = getattr(self, section) if section in ("states", "controls", "constraints", "shocks") else None
            return _stack(
                self._column(
                    pick(part) if pick else getattr(part, key),
                    f"{section}.{name}.{key}",
                    layout.lengths[name] if layout else None,
                    allowed,
                )
                for name, part in getattr(model, section).items()
            )

        rates = gather("players", "discount_rate", lambda player: player.discount_rate or 0.0, "")
        factors = gather("players", "discount_factor", lambda player: _either(player.discount_factor, 1.0), "")
        return Equations(
            dynamics=_stack(self._dynamics(name, state) for name, state in model.states.items()),
            diffusion=gather("states", "diffusion", lambda state: state.diffusion or 0.0, "xu"),
            correlation=self._correlation(model),
            disposal=gather("states", "disposal", allowed=""),
            state_lower=_stack(self._state_lower(name, state) for name, state in model.states.items()),
            state_upper=gather(
                "states", "bounds", lambda state: state.bounds[1] if state.bounds and not state.values else np.inf, ""
            ),
            control_lower=gather("controls", "bounds", lambda control: _control_bounds(control)[0], "x"),
            control_upper=gather("controls", "bounds", lambda control: _control_bounds(control)[1], "x"),
            constraint_values=gather("constraints", "value"),
            constraint_lower=gather("constraints", "min"),
            constraint_upper=gather("constraints", "max"),
            payoffs=gather("players", "payoff"),
            terminal_values=gather("players", "terminal_value", allowed="x"),
            discount_factors=factors * (1 / (1 + rates) if self.discrete else ca.exp(-rates)),
            outputs=_stack(
                self._column(operator.itemgetter(name), f"outputs.{name}", length)
                for name, length in self.outputs.lengths.items()
            ),
            statistics=gather("statistics", "value"),
            shocks_without_noise=_stack(self._without_noise(name, shock) for name, shock in model.shocks.items()),
            event_chances=gather("events", "chance"),
            event_landings=ca.horzcat(
                ca.SX(self.states.size, 0), *map(self._landing, model.events, model.events.values())
            ),
        )

    def _dynamics(self, name: str, state: State) -> ca.SX:
        key = "next" if self.discrete else "drift"
        unchanged = operator.itemgetter(name) if self.discrete else 0.0
        return self._column(_either(getattr(state, key), unchanged), f"states.{name}.{key}", self.states.lengths[name])

    def _landing(self, name: str, event: Event) -> ca.SX:
        landing, allowed = ca.SX(self.x), "xuw" if self.discrete else "x"
        for state, equation in event.sets.items():
            place = f"events.{name}.sets.{state}"
            landing[self.states[state]] = self._column(equation, place, self.states.lengths[state], allowed)
        return landing

    def _state_lower(self, name: str, state: State) -> ca.SX:
        """Zero, unless the state has values or bounds of its own, or its range reaches below zero."""
        length = self.states.lengths[name]
        if state.values:
            return self._column(-np.inf, f"states.{name}.values", length)
        if state.bounds:
            return self._column(state.bounds[0], f"states.{name}.bounds", length, "")
        lowest = self._column(state.range[0] if state.range else 0.0, f"states.{name}.range", length, "")
        return ca.if_else(lowest < 0, -np.inf, 0)

    def _without_noise(self, name: str, shock: Shock) -> ca.SX:
        def column(key: str) -> ca.SX:
            length = len(shock.values) if key == PROBABILITIES else shock.size
            return self._column(equation_of(shock, key), f"shocks.{name}.{key}", length, "")

        # A key that the distribution ignores is traced too, so that a fault in it is refused.
        for key in all_keys():
            if key != LISTED and getattr(shock, key) is not None:
                column(key)
        mean = traced_mean(distribution_of(shock, column))
        return ca.SX.ones(shock.size or 1) * _either(shock.without_noise, mean)

    def _correlation(self, model: Declaration) -> ca.SX:
        matrix = ca.densify(ca.SX.eye(self.states.size))
        for name, state in model.states.items():
            for other, equation in state.correlation.items():
                value = self._column(equation, f"states.{name}.correlation.{other}", allowed="")
                matrix[self.states[name], self.states[other]] = value
                matrix[self.states[other], self.states[name]] = value
        return matrix


def _listed_values(layout: Layout, parts: Mapping[str, State | Control]) -> dict[int, tuple[float, ...]]:
    return {index: parts[name].values for index, name in enumerate(layout.names) if parts[name].values}


def _control_bounds(control: Control) -> tuple[Equation, Equation]:
    if not control.values:
        return control.bounds
    low, high = control.bounds if control.bounds != Control.model_fields["bounds"].default else (-np.inf, np.inf)
    return combined("max({}, {})", low, control.values[0]), combined("min({}, {})", high, control.values[-1])


def _stack(columns: Iterable[ca.SX]) -> ca.SX:
    return ca.densify(ca.vertcat(ca.SX(0, 1), *columns))


def _either(value: Equation | None, default: Equation | ca.SX) -> Equation | ca.SX:
    return default if value is None else value
