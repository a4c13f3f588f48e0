"""The model: an immutable, picklable description of a fishery."""

from __future__ import annotations

import functools
import pickle
import uuid
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field

from optfish.errors import InputError, unknown_name
from optfish.files import PathLike
from optfish.model import documents, doubts, facts, numbers
from optfish.model.consistency import check_consistency
from optfish.model.graph import Graph
from optfish.model.parts import (
    Constraint,
    Control,
    Numbers,
    Output,
    Parameter,
    Player,
    Regime,
    Rule,
    Shock,
    State,
    Statistic,
    is_numeric,
)
from optfish.model.ranges import check_numbers
from optfish.model.validation import Frozen, FrozenDict, Table

MAX_HORIZON = 2000
Declared = TypeVar("Declared", bound="Model")

# Lets the copies of one model that reach a worker process share a graph and the solvers built on it.
_RECENT_GRAPHS: dict[str, Graph] = {}


class Model(Frozen):
    """A fishery. The fields are those of a model file, and parts may be given as plain dicts.

    An equation is a number, a list, an expression, or a numpy-style function of one argument that holds
    the model's values by name: ``lambda v: v.r * v.stock * (1 - v.stock / v.K) - v.catch``.
    """

    name: str = "model"
    title: str = ""
    time: Annotated[Literal["discrete", "continuous"], BeforeValidator(lambda given: str(given).lower())]
    horizon: int = Field(default=50, ge=1, le=MAX_HORIZON)
    infinite_horizon: bool = False
    simulation_horizon: int | None = Field(default=None, ge=1, le=MAX_HORIZON)
    first_year: int = Field(default=0, ge=-100_000, le=100_000)
    payoff_unit: str = ""
    paper: str = ""
    standing: str = ""
    family: str | None = None
    parameters: Table[str, Parameter] = Field(default_factory=dict)
    states: Table[str, State]
    controls: Table[str, Control]
    shocks: Table[str, Shock] = Field(default_factory=dict)
    outputs: Table[str, Output] = Field(default_factory=dict)
    constraints: Table[str, Constraint] = Field(default_factory=dict)
    players: Table[str, Player]
    statistics: Table[str, Statistic] = Field(default_factory=dict)
    regimes: Table[str, Regime] = Field(default_factory=dict)
    compared: tuple[str, ...] = ()
    scenarios: Table[str, Table[str, Numbers]] = Field(default_factory=dict)
    rules: Table[str, Rule] = Field(default_factory=dict)
    default_rule: str | None = None
    history: str | None = None
    estimates: Table[str, Any] = Field(default_factory=dict)

    def __init__(self, /, **fields: Any) -> None:
        self._declare(fields)
        doubts.warn_of_declaration(self)

    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    def _declare(self, fields: Mapping[str, Any]) -> None:
        super().__init__(**fields)
        check_consistency(self)
        check_numbers(self)

    @functools.cached_property
    def _structure(self) -> str:
        return uuid.uuid4().hex

    @functools.cached_property
    def graph(self) -> Graph:
        graph = _RECENT_GRAPHS.pop(self._structure, None) or Graph(self)
        _RECENT_GRAPHS[self._structure] = graph
        if len(_RECENT_GRAPHS) > 8:
            del _RECENT_GRAPHS[next(iter(_RECENT_GRAPHS))]
        return graph

    @property
    def names(self) -> list[str]:
        """Everything that an equation may use."""
        return [*self.parameters, *self.states, *self.controls, *self.shocks, *self.outputs]

    def player_of(self, control: str) -> str:
        return self.controls[control].player or next(iter(self.players))

    def is_reported(self, name: str) -> bool:
        part = self.outputs.get(name) or self.states.get(name)
        return part is None or part.report

    @property
    def risks(self) -> list[str]:
        """The statistics that say ``risk = true``, or leave that out and have a name that ends in ``_probability``."""
        return [
            name
            for name, statistic in self.statistics.items()
            if (name.endswith("_probability") if statistic.risk is None else statistic.risk)
        ]

    def unit_of(self, name: str) -> str:
        sections: list[Mapping[str, Any]] = [self.parameters, self.states, self.controls, self.outputs, self.statistics]
        return next((section[name].unit for section in sections if name in section), "")

    def parameter_table(self, years: Sequence[float] | np.ndarray) -> np.ndarray:
        """All parameters as the graph lays them out, one row for each year."""
        return numbers.parameter_table(self, years)

    @functools.cached_property
    def parameter_vector(self) -> np.ndarray:
        """All parameters in the first year."""
        return _read_only(self.parameter_table([self.first_year])[0])

    @property
    def parameter_values(self) -> dict[str, Any]:
        """Each parameter's number, or list of numbers, in the first year."""
        return {name: value.tolist() for name, value in self.graph.parameters.unpack(self.parameter_vector).items()}

    @functools.cached_property
    def initial_state(self) -> np.ndarray:
        lengths = self.graph.states.lengths
        starts = [
            numbers.value_of(self, state.initial, f"states.{name}.initial", lengths[name])
            for name, state in self.states.items()
        ]
        return _read_only(np.concatenate(starts))

    def evaluate(self, equation: str) -> np.ndarray:
        """One of the graph's equations that depends on parameters alone, in the first year."""
        return numbers.equation_by_year(self, equation, [self.first_year])[0]

    @property
    def correlation(self) -> np.ndarray:
        return self.evaluate("correlation").reshape(self.graph.states.size, -1)

    @property
    def correlation_root(self) -> np.ndarray:
        """Turns independent normal numbers into ones with the states' correlations."""
        return numbers.correlation_root(self.correlation)

    @functools.cached_property
    def has_noise(self) -> bool:
        """Whether a diffusion, or a shock that something uses, is other than zero at some state in some year."""
        return facts.has_noise(self)

    def without_noise(self) -> Self:
        """The model with no diffusion, and each shock fixed at its value without noise."""
        return self.extend(**numbers.silencing_changes(self))

    def without_terminal_values(self) -> Self:
        """For a horizon so long that it stands for an infinite one."""
        return self.extend(players={name: {"terminal_value": 0.0} for name in self.players})

    @functools.cached_property
    def varies_by_year(self) -> bool:
        """Whether the dynamics, the noise, a payoff, the discounting, a bound or a constraint ever changes."""
        return facts.varies_by_year(self)

    def years_until(self, weight: float) -> int:
        """The horizon beyond which discounting leaves even the most patient player this weight."""
        return numbers.years_until(self, weight, MAX_HORIZON)

    def with_parameters(self, /, **values: Any) -> Self:
        """The model with other parameter values: numbers, lists, or ``{year: value}``. Nothing is built again."""
        changes = {name: self._parameter_change(name, value, "value") for name, value in values.items()}
        return self._with_numbers(parameters=FrozenDict({**self.parameters, **changes}))

    def with_shock(self, year: int, /, **values: Any) -> Self:
        """The model with parameters changed from ``year`` on."""
        changes = {name: self._parameter_change(name, value, year) for name, value in values.items()}
        return self._with_numbers(parameters=FrozenDict({**self.parameters, **changes}))

    def with_start(self, /, **values: Any) -> Self:
        """The model with other starting stocks."""
        states = dict(self.states)
        for name, value in values.items():
            if name not in states:
                raise unknown_name("state", name, states)
            states[name] = states[name].replace(initial=_fitted(name, value, self.graph.states.lengths[name]))
        return self._with_numbers(states=FrozenDict(states))

    def with_horizon(self, horizon: int | None) -> Self:
        """The model over another number of years. None changes nothing."""
        if horizon is None:
            return self
        if not isinstance(horizon, int | np.integer) or not 1 <= horizon <= MAX_HORIZON:
            raise InputError(f"the horizon must be a whole number of years from 1 to {MAX_HORIZON}, not {horizon}")
        return self._with_numbers(horizon=int(horizon))

    def with_rule(self, name: str, rule: Rule | None = None) -> Self:
        """The model with another default harvest rule: one of its own, or a new one."""
        return self._with_numbers(rules=FrozenDict({**self.rules, name: rule or self.rules[name]}), default_rule=name)

    def extend(self, /, **changes: Any) -> Self:
        """A variant, as ``extends`` makes one in a file: tables are merged key by key."""
        variant = declare(type(self), documents.merge(documents.to_fields(self), changes))
        doubts.warn_of_variant(variant, self)
        return variant

    def save(self, path: PathLike) -> None:
        """Write a model file that :func:`optfish.load` reads back."""
        documents.write(documents.to_document(self), path)

    def _parameter_change(self, name: str, value: Any, when: int | str) -> Parameter:
        if name not in self.parameters:
            raise unknown_name("parameter", name, self.parameters)
        parameter, length = self.parameters[name], self.graph.parameters.lengths[name]
        if isinstance(value, Mapping):
            return parameter.replace(by_year={year: _fitted(name, each, length) for year, each in value.items()})
        value = _fitted(name, value, length)
        if isinstance(when, str):
            return parameter.replace(value=value, source="set by the user")
        earlier = {year: kept for year, kept in parameter.by_year.items() if year < when}
        return parameter.replace(by_year={**earlier, when: value})

    def _with_numbers(self, **fields: Any) -> Self:
        changed = _restore(type(self), self._given() | fields, self._structure)
        vars(changed)["graph"] = self.graph
        check_numbers(changed)
        return changed

    def _given(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in type(self).model_fields}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._given() == other._given()

    def __hash__(self) -> int:
        return hash((self.name, *self.names))

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return _unpickle, (type(self), cloudpickle.dumps(self._given()), self._structure)

    def __deepcopy__(self, memo: Any = None) -> Self:
        return self

    def __repr__(self) -> str:
        listed = "; ".join(f"{part}: {', '.join(getattr(self, part))}" for part in ("states", "controls", "players"))
        return f"<Model {self.name}, {self.time} time; {listed}>"

    __str__ = __repr__


def declare(kind: type[Declared], fields: Mapping[str, Any]) -> Declared:
    """A checked model, for a caller that gives the warnings itself."""
    model = kind.__new__(kind)
    model._declare(fields)
    return model


def _restore(kind: Any, fields: dict[str, Any], structure: str) -> Any:
    model = kind.model_construct(**fields)
    vars(model)["_structure"] = structure
    return model


def _unpickle(kind: type[Model], fields: bytes, structure: str) -> Model:
    return _restore(kind, pickle.loads(fields), structure)


def _read_only(values: np.ndarray) -> np.ndarray:
    values.flags.writeable = False
    return values


def _fitted(name: str, given: Any, length: int | None) -> Any:
    """A new value in the shape of the old one; one number fills a list."""
    try:
        value = Parameter(value=given).value
    except InputError as error:
        raise InputError(f"{name}: {str(error).removeprefix('value: ')}") from None
    if not is_numeric(value):
        raise InputError(f"{name}: expected a number, not {given!r:.60}")
    if isinstance(value, tuple) and len(value) != length:
        raise InputError(f"{name}: expected {f'{length} numbers' if length else 'one number'}, not {len(value)}")
    return (value,) * length if length and not isinstance(value, tuple) else value
