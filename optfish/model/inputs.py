"""What the keys of a model may be given, and the immutable form in which that is kept."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import AfterValidator, FiniteFloat, PlainValidator

from optfish.errors import InputError
from optfish.model.expressions import evaluate
from optfish.model.symbols import Traced

MAX_LIST_LENGTH = 1000


def _number(value: object) -> float:
    if not isinstance(value, int | float | np.number | np.bool_):
        raise InputError(f"expected a number, not {value!r:.60}")
    if isinstance(value, int) and value.bit_length() > 1000:
        raise InputError("the number is too large")
    if math.isnan(value):
        raise InputError("nan is not a usable number")
    return float(value)


def _numbers(value: object) -> float | tuple[float, ...]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return _number(value)
    if not 0 < len(value) <= MAX_LIST_LENGTH:
        raise InputError(f"a list needs 1 to {MAX_LIST_LENGTH} numbers")
    return tuple(map(_number, value))


def _closed(expression: str) -> str:
    """With the line of a last comment ended, so that the expression can be made part of another."""
    return f"{expression}\n" if "#" in expression.rpartition("\n")[2] else expression


def as_equation(value: object) -> Equation:
    if isinstance(value, str):
        return _closed(value)
    if callable(value):
        return value
    if isinstance(value, list | tuple) and any(isinstance(entry, str) for entry in value):
        return f"[{', '.join(_closed(str(entry)) for entry in value)}]"
    return _numbers(value)


def _in_order(years: tuple[int, int]) -> tuple[int, int]:
    if years[0] > years[1]:
        raise InputError(f"expected [first, last], but {years[0]} is after {years[1]}")
    return years


def _distinct(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(values) == 1 or len(set(values)) < len(values) or len(values) > MAX_LIST_LENGTH:
        raise InputError(f"expected a list of 2 to {MAX_LIST_LENGTH} different numbers")
    return tuple(sorted(values))


Numbers = Annotated[float | tuple[float, ...], PlainValidator(_numbers)]
# A number, a list of numbers, an expression, or a function of one argument that holds the model's values.
Equation = Annotated[float | tuple[float, ...] | str | Callable[[Traced], Traced], PlainValidator(as_equation)]
Years = Annotated[tuple[int, int], AfterValidator(_in_order)]
DiscreteValues = Annotated[tuple[FiniteFloat, ...], AfterValidator(_distinct)]

# What a caller may give for each of them.
NumbersLike: TypeAlias = float | np.number | Sequence[float] | np.ndarray
EquationLike: TypeAlias = NumbersLike | str | Sequence[float | str] | Callable[[Traced], Traced]
# Type checkers take a dict of unlike parts for one of objects, so no narrower type admits every valid table.
TableLike: TypeAlias = Mapping[str, object]


def is_numeric(equation: Equation | None) -> bool:
    return isinstance(equation, float | tuple)


def combined(formula: str, *equations: Any) -> Equation:
    """``formula`` with an equation in place of each ``{}``: an expression, unless one of them is a function."""
    if not any(map(callable, equations)):
        return formula.format(*(f"({list(each) if isinstance(each, tuple) else each})" for each in equations))
    names = [f"part{index}" for index in range(len(equations))]
    return lambda v: evaluate(formula.format(*names), dict(zip(names, map(v, equations), strict=True)))
