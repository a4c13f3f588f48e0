"""A model that depends on time, as one that does not: the year becomes its first state.

In a yearly model that state is discrete, and goes up by one. In continuous time its drift is 1. At its last value

    the equations stay as they are    it stays there;
    the equations repeat              it returns to the start of the cycle, in continuous time by a very fast event;
    the fishery ends                  the terminal value is paid, and nothing afterwards.

Up to a horizon, players may discount differently or not at all. They all get one positive rate ``rho``, and the payoff
of a player whose own is ``rho_i`` is weighed by ``exp((rho - rho_i) t)``, which changes no choice.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from optfish.errors import InputError
from optfish.model import numbers
from optfish.model.clock import Clock
from optfish.model.declaration import Model, declare
from optfish.model.distributions import DISTRIBUTIONS, LISTED
from optfish.model.documents import to_fields
from optfish.model.facts import SpanReader
from optfish.model.graph import depends
from optfish.model.inputs import MAX_LIST_LENGTH, Equation, is_numeric
from optfish.model.parts import State
from optfish.model.symbols import Traced
from optfish.model.tracer import Values

# In continuous time: the fewest cells on the axis of time and in a cycle, and the rate of return for each cycle.
FEWEST_CELLS, CELLS_IN_A_CYCLE, RETURN_RATE = 64, 64, 1e6
# A node's equations hold until the next node, so they are read just after it, and past any jump on the node itself.
AHEAD = 6e-9
Formula = Callable[[Values], Traced]


class ClockState(State):
    """The year as a state."""

    cells: int = 0
    """How many its axis has in continuous time."""
    first_lasting: int = 0
    """In a yearly model, the number of the first value that is ever returned to."""


@dataclasses.dataclass(frozen=True)
class Clocked:
    model: Model
    clock: Clock
    own_rates: np.ndarray
    """Each player's true discount rate less the one that it has in ``model``."""

    @property
    def label(self) -> str:
        return next(iter(self.model.states))

    def in_current_money(self, years: np.ndarray) -> np.ndarray:
        """Shape (players, years): what turns a value in ``model`` into the true one."""
        return np.exp(np.outer(self.own_rates, years - self.clock.first))


def clocked(model: Model, clock: Clock) -> Clocked:
    _require_constant(model)
    rates = -np.log(model.evaluate("discount_factors"))
    used = np.full_like(rates, max(rates.max(), 1 / (clock.settled - clock.first))) if clock.ends else rates
    return Clocked(declare(Model, _Rewriter(model, clock, rates, used).fields()), clock, rates - used)


def _require_constant(model: Model) -> None:
    graph, exact, reader = model.graph, model.graph.exact, SpanReader(model)
    places = {f"players.{name}: the discounting": exact.discount_factors[at] for at, name in enumerate(model.players)}
    for name in model.states:
        where = graph.states[name]
        places[f"states.{name}: the `bounds`"] = ca.vertcat(exact.state_lower[where], exact.state_upper[where])
        places[f"states.{name}: the `correlation`"] = ca.vec(exact.correlation[where, :])
    readings = [reader.read("held by a grid", lambda: places, span) for span in reader.spans()]
    for place, terms in readings[0].items():
        if any(each[place] != terms or any("year" in term.inputs for term in each[place]) for each in readings):
            raise InputError(f"{place} changes by year, which a grid cannot follow.", "Use `solve` or `simulate`.")


class _Rewriter:
    """Parameters that change become outputs, which may depend on the clock as any output may on a state."""

    def __init__(self, model: Model, clock: Clock, rates: np.ndarray, used_rates: np.ndarray) -> None:
        self.model, self.clock, self.rates, self.used_rates = model, clock, rates, used_rates
        self.name = self._free("time")

    def _free(self, name: str) -> str:
        return self._free(f"{name}_") if name in (*self.model.names, *self.model.events) else name

    def timed(self, equation: Equation) -> Formula:
        return lambda v: Values(lambda name: self.year(v) if name == "year" else v[name])(equation)

    def year(self, v: Values) -> Traced:
        return v[self.name] if self.model.graph.discrete else v[self.name] + AHEAD

    def while_open(self, equation: Equation, afterwards: Formula = lambda v: 0.0) -> Formula:
        formula, end = self.timed(equation), self.clock.settled
        return (lambda v: np.where(v[self.name] < end, formula(v), afterwards(v))) if self.clock.ends else formula

    def fields(self) -> dict[str, Any]:
        model = self.model
        outputs = {name: part.replace(value=self.timed(part.value)) for name, part in model.outputs.items()}
        changing, values = self._changing_parameters(), model.parameter_values
        shocks, scaled = self._shocks(changing)
        made = {name: self._parameter(name) for name in changing} | scaled
        controls = {
            name: part if part.bounds == (0, np.inf) else part.replace(bounds=list(map(self.timed, part.bounds)))
            for name, part in model.controls.items()
        }
        return {
            "name": model.name,
            "time": model.time,
            "first_year": model.first_year,
            "payoff_unit": model.payoff_unit,
            "parameters": {name: values[name] for name in model.parameters if name not in changing},
            "states": {self.name: self._clock()} | {name: self._state(name) for name in model.states},
            "controls": {name: part.replace(guess=None) for name, part in controls.items()},
            "shocks": shocks,
            "events": self._events(),
            "outputs": outputs | {name: {"value": value, "report": False} for name, value in made.items()},
            "players": {name: self._player(index, name) for index, name in enumerate(model.players)},
        }

    def _changing_parameters(self) -> list[str]:
        model, resolver = self.model, numbers.parameter_resolver(self.model)
        given, year = resolver.sx_in()
        listed = [model.graph.parameters[name] for name, part in model.parameters.items() if part.by_year]
        resolved, causes = resolver(given, year), ca.vertcat(year, *(given[where] for where in listed))
        return [name for name in model.parameters if depends(resolved[model.graph.parameters[name]], causes)]

    def _parameter(self, name: str) -> Formula:
        part = self.model.parameters[name]

        def formula(v: Values) -> Traced:
            value = self.timed(part.value)(v)
            for year in sorted(part.by_year):
                value = np.where(self.year(v) >= year, np.asarray(part.by_year[year]), value)
            return value

        return formula

    def _shocks(self, changing: list[str]) -> tuple[dict[str, Any], dict[str, Formula]]:
        """A shock whose keys change becomes an output, made from a standard shock."""
        model, graph = self.model, self.model.graph
        shocks: dict[str, Any] = {}
        scaled: dict[str, Formula] = {}
        causes = ca.vertcat(graph.year, *(graph.p[graph.parameters[name]] for name in changing))
        for name, part in model.shocks.items():
            keys = numbers.traced_distribution(model, name).equations
            if part.drawn == "once" or not any(depends(column, causes) for column in keys.values()):
                first = {key: numbers.shock_argument(model, name, key, np.r_[self.clock.first])[0] for key in keys}
                shocks[name] = part.replace(**{key: row if part.size else row[0] for key, row in first.items()})
                continue
            kind, standard = DISTRIBUTIONS[part.distribution], self._free(f"standard_{name}")
            formulas = {key: self.timed(getattr(part, key)) for key in keys}
            form = None if LISTED in kind.key_names() else kind(*keys.values()).standard_form
            if form is None:
                raise InputError(f"shocks.{name}: changes by year, which a grid cannot follow.", "Use `simulate`.")
            shocks[standard] = {"distribution": form.kind.standard_distribution, "size": part.size}
            scaled[name] = functools.partial(_from_standard, kind, formulas, standard)
        return shocks, scaled

    def _clock(self) -> ClockState:
        first, settled, period, ends = dataclasses.astuple(self.clock)
        if not self.model.graph.discrete:
            last = settled + period
            wanted = max(FEWEST_CELLS / (last - first), CELLS_IN_A_CYCLE / period if period else 1)
            cells = math.ceil((last - first) * 2 ** math.ceil(math.log2(wanted)))
            return ClockState(initial=first, bounds=(first, last), range=(first, last), drift=1, cells=cells)
        lasting = settled + ends
        last = lasting + max(period - 1, 0)
        if last - first >= MAX_LIST_LENGTH:
            raise InputError(f"a policy can differ in at most {MAX_LIST_LENGTH - 2} years, not {last - first:g}")
        return ClockState(
            initial=first,
            values=tuple(np.arange(first, last + 1).tolist()),
            next=lambda v: np.where(v[self.name] < last, v[self.name] + 1, lasting),
            first_lasting=int(lasting - first),
        )

    def _state(self, name: str) -> dict[str, Any]:
        model, part, length = self.model, self.model.states[name], self.model.graph.states.lengths[name]

        def fixed(equation: Equation, size: int | None = length) -> Any:
            value = numbers.value_of(model, equation, f"states.{name}", size)
            return value if size else value[0]

        fields = to_fields(part) | {"initial": fixed(part.initial), "disposal": 0}
        fields |= {key: list(map(fixed, getattr(part, key))) for key in ("range", "bounds") if key in fields}
        fields["correlation"] = {other: fixed(value, None) for other, value in part.correlation.items()}
        fields |= {key: self.while_open(fields[key]) for key in ("drift", "diffusion") if key in fields}
        return fields | ({} if part.next is None or is_numeric(part.next) else {"next": self.timed(part.next)})

    def _events(self) -> dict[str, Any]:
        events: dict[str, Any] = {
            name: {
                "chance": self.while_open(part.chance),
                "sets": {key: self.timed(to) for key, to in part.sets.items()},
            }
            for name, part in self.model.events.items()
        }
        if self.clock.period and not self.model.graph.discrete:
            last, rate = self.clock.settled + self.clock.period, RETURN_RATE / self.clock.period
            back = {"chance": lambda v: rate * (v[self.name] >= last), "sets": {self.name: self.clock.settled}}
            events[self._free("new_cycle")] = back
        return events

    def _player(self, index: int, name: str) -> dict[str, Any]:
        part, rate, end = self.model.players[name], self.used_rates[index], self.clock.settled
        terminal, gap = self.timed(part.terminal_value), rate - self.rates[index]
        # In continuous time the last moment lasts for ever, and pays the interest on the terminal value.
        share: Formula = (lambda v: v[self.name] == end) if self.model.graph.discrete else (lambda v: rate)
        payoff = self.while_open(part.payoff, lambda v: share(v) * terminal(v))
        weighed: Formula = lambda v: payoff(v) * np.exp(gap * (v[self.name] - self.clock.first))  # noqa: E731
        return {"payoff": weighed if gap else payoff, "discount_factor": math.exp(-rate)}


def _from_standard(kind: Any, formulas: dict[str, Formula], standard: str, v: Values) -> Traced:
    return kind(*(formula(v) for formula in formulas.values())).standard_form.shocks_at(v[standard])
