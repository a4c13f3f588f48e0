"""The model: an immutable, picklable description of a fishery."""

from __future__ import annotations

import functools
import pickle
from collections.abc import Mapping
from typing import Any, Self, TypeVar

import numpy as np

from optfish.errors import InputError, unknown_name, within
from optfish.files import PathLike
from optfish.model import documents, doubts, facts, numbers
from optfish.model.consistency import check_consistency
from optfish.model.fields import MAX_HORIZON
from optfish.model.numbers import TracedModel
from optfish.model.parts import (
    Parameter,
    Rule,
    as_equation,
    is_numeric,
)
from optfish.model.ranges import check_numbers
from optfish.model.validation import FrozenDict

Declared = TypeVar("Declared", bound="Model")


class Model(TracedModel):
    """A fishery. The fields are those of a model file, and parts may be given as plain dicts.

    An equation is a number, a list, an expression, or a numpy-style function of one argument that holds
    the model's values by name: ``lambda v: v.r * v.stock * (1 - v.stock / v.K) - v.catch``.
    """

    def __init__(self, /, **fields: Any) -> None:
        self._declare(fields)
        doubts.warn_of_declaration(self)

    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    def _declare(self, fields: Mapping[str, Any]) -> None:
        super().__init__(**fields)
        check_consistency(self)
        check_numbers(self)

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


def _fitted(name: str, given: Any, length: int | None) -> Any:
    """A new value in the shape of the old one; one number fills a list."""
    try:
        value = as_equation(given)
    except InputError as error:
        raise within(name, error) from None
    if not is_numeric(value):
        raise InputError(f"{name}: expected a number, not {given!r:.60}")
    if isinstance(value, tuple) and len(value) != length:
        raise InputError(f"{name}: expected {f'{length} numbers' if length else 'one number'}, not {len(value)}")
    return (value,) * length if length and not isinstance(value, tuple) else value
