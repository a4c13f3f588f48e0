"""Immutable validated values whose errors name the key at fault and the nearest valid one."""

from __future__ import annotations

import typing
from collections.abc import Mapping
from typing import Annotated, NoReturn, Self, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from optfish.errors import InputError, unknown_name, within

Key = TypeVar("Key")
Value = TypeVar("Value")


class FrozenDict(dict[Key, Value]):
    def _refuse(self, *args: object, **options: object) -> NoReturn:
        raise TypeError("a model cannot be changed; make a new one with with_parameters, with_start or extend")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict]]:
        return FrozenDict, (dict(self),)


FrozenMapping = Annotated[Mapping[Key, Value], AfterValidator(FrozenDict)]


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, validate_default=True)

    def __init__(self, /, **fields: object) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise _explain(type(self), error) from None

    # Tells pydantic to validate nested parts itself, so that an error keeps its whole path of keys.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    def replace(self, **changes: object) -> Self:
        """A validated copy with some fields changed.

        Parameters
        ----------
        **changes
            The new value of each field. A table is replaced whole.

        Returns
        -------
        Self
            The same in all other fields.

        Examples
        --------
        >>> optfish.Parameter(value=1000, unit="kt").replace(value=800).unit
        'kt'
        """
        return type(self)(**{name: getattr(self, name) for name in self.model_fields_set} | changes)


def _explain(root: type[BaseModel], error: ValidationError) -> InputError:
    # A misspelt key also shows up as a missing one; the misspelling is the cause.
    problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    path = [str(step) for step in problem["loc"]]
    if problem["type"] == "extra_forbidden":
        return unknown_name("key", path[-1], _owner(root, path[:-1]).model_fields, ".".join(path[:-1]))
    if isinstance(cause := problem.get("ctx", {}).get("error"), InputError):
        return within(".".join(path), cause) if path else cause
    if problem["type"] == "missing" and not path[-1].isdigit():
        path, message = path[:-1], f"the key {path[-1]!r} is missing"
    elif problem["type"] == "value_error":
        message = str(cause)
    elif problem["type"] in ("missing", "too_long", "tuple_type"):
        path = [step for step in path if not step.isdigit()]
        message = "expected a list such as [low, high]"
    elif problem["type"] in ("model_type", "dict_type", "mapping_type"):
        message = f"expected a table of keys, not {problem['input']!r:.60}"
    else:
        message = f"{problem['msg'].replace('Input should', 'must')}, not {problem['input']!r:.60}"
    return InputError(f"{'.'.join(path)}: {message}" if path else message)


def _owner(root: type[BaseModel], path: list[str]) -> type[BaseModel]:
    """The class that a path of keys leads to."""
    if not path:
        return root
    annotation = root.model_fields[path[0]].annotation
    inner = next(
        option
        for option in (annotation, *typing.get_args(annotation))
        if isinstance(option, type) and issubclass(option, BaseModel)
    )
    return _owner(inner, path[2 if typing.get_origin(annotation) is Mapping else 1 :])
