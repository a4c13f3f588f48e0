"""Values that behave like numpy numbers and arrays, and record a CasADi graph as they are used.

Raw CasADi symbols broadcast along the wrong axis and turn into NaN under ``math.exp``; these do neither.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from optfish.errors import OptfishError

# Added to a stock or control under a division, a root, a power or a logarithm. It changes no number above
# 1e-34, and keeps values and second derivatives finite at an extinct stock or a closed fishery.
TINY = 1e-50
# What an equation computes with: a number or an array, plain or made of symbols. Numpy dispatches on it at run time,
# in ways that its stubs cannot follow.
Traced: TypeAlias = Any


class UntraceableError(OptfishError, TypeError):
    """Python asked a symbol for its value."""


class Symbol:
    """One traced number. ``varies`` is true when it depends on a state or a control."""

    __slots__ = ("sx", "varies")

    def __init__(self, sx: ca.SX, varies: bool = False) -> None:
        self.sx = sx
        self.varies = varies

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Callable, types: Any, args: tuple, options: dict) -> Any:
        return _apply_function(function, args, options)

    def __bool__(self) -> bool:
        raise UntraceableError(
            "a model's value cannot decide an `if`, `min` or `max`", "use np.where, np.minimum or np.maximum"
        )

    def __float__(self) -> float:
        raise UntraceableError(
            "a model's value cannot become a plain float",
            "use numpy's functions rather than math's, "
            "and build arrays with np.array([...]) or np.concatenate rather than by filling np.zeros",
        )


class SymbolArray(np.ndarray):
    """An array of :class:`Symbol` and plain numbers."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Callable, types: Any, args: Any, options: Any) -> Any:
        return _apply_function(function, args, options)


def as_symbol(value: Any) -> Symbol:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Symbol):
        return value
    if not isinstance(value, int | float | np.number | np.bool_):
        raise TypeError(f"expected a number, not {type(value).__name__}")
    return Symbol(ca.SX(float(value)))


def from_sx(column: ca.SX, *, scalar: bool, varies: bool) -> Any:
    symbols = [Symbol(entry, varies) for entry in ca.vertsplit(column)]
    return symbols[0] if scalar else _wrap(np.array(symbols, dtype=object))


def to_sx(value: Any) -> ca.SX:
    """A traced number or list of numbers as a dense column."""
    entries = _plain(value)
    if entries.ndim > 1 or entries.size == 0:
        raise TypeError("expected a number or a list of numbers")
    return ca.densify(ca.vertcat(*(as_symbol(entry).sx for entry in entries.ravel())))


def _plain(value: Any) -> np.ndarray:
    return np.asarray(value, dtype=object)


def _wrap(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.item() if value.ndim == 0 else value.view(SymbolArray)
    return value


def _guarded(symbol: Symbol) -> ca.SX:
    return symbol.sx + TINY if symbol.varies else symbol.sx


def _power(base: Symbol, exponent: Symbol) -> ca.SX:
    whole = exponent.sx.is_constant() and float(exponent.sx).is_integer() and float(exponent.sx) >= 0
    if whole or not base.varies:
        return base.sx**exponent.sx
    # Written so that a positive power of zero is exactly zero, and an extinct stock stays so.
    return (base.sx + TINY * (exponent.sx <= 0)) * _guarded(base) ** (exponent.sx - 1)


def _traced(operation: Callable[..., ca.SX]) -> Callable[..., Symbol]:
    def apply(*values: Any) -> Symbol:
        symbols = [as_symbol(value) for value in values]
        return Symbol(operation(*symbols), any(symbol.varies for symbol in symbols))

    return apply


def _direct(operation: Callable[..., ca.SX]) -> Callable[..., Symbol]:
    return _traced(lambda *symbols: operation(*(symbol.sx for symbol in symbols)))


_DIRECT: list[tuple[list[np.ufunc], Callable[..., ca.SX]]] = [
    ([np.add], operator.add),
    ([np.subtract], operator.sub),
    ([np.multiply], operator.mul),
    ([np.negative], operator.neg),
    ([np.exp], ca.exp),
    ([np.expm1], ca.expm1),
    ([np.log1p], ca.log1p),
    ([np.sin], ca.sin),
    ([np.cos], ca.cos),
    ([np.tanh], ca.tanh),
    ([np.floor], ca.floor),
    ([np.sign], ca.sign),
    ([np.absolute, np.fabs], ca.fabs),
    ([np.maximum, np.fmax], ca.fmax),
    ([np.minimum, np.fmin], ca.fmin),
    ([np.less], operator.lt),
    ([np.less_equal], operator.le),
    ([np.greater], operator.gt),
    ([np.greater_equal], operator.ge),
    ([np.equal], operator.eq),
    ([np.not_equal], operator.ne),
    ([np.logical_and, np.bitwise_and], ca.logic_and),
    ([np.logical_or, np.bitwise_or], ca.logic_or),
    ([np.logical_not, np.invert], ca.logic_not),
]
_OPERATIONS: dict[np.ufunc, Callable[..., Symbol]] = {
    np.true_divide: _traced(lambda a, b: a.sx / _guarded(b)),
    np.power: _traced(_power),
    np.float_power: _traced(_power),
    np.sqrt: _traced(lambda a: a.sx / ca.sqrt(_guarded(a)) if a.varies else ca.sqrt(a.sx)),
    np.log: _traced(lambda a: ca.log(_guarded(a))),
    np.log10: _traced(lambda a: ca.log(_guarded(a)) / np.log(10)),
    np.square: _direct(lambda a: a * a),
    np.positive: _direct(lambda a: a),
} | {ufunc: _direct(operation) for ufuncs, operation in _DIRECT for ufunc in ufuncs}
_where = np.frompyfunc(_direct(ca.if_else), 3, 1)


def _apply_ufunc(ufunc: np.ufunc, method: str, inputs: tuple, options: dict) -> Any:
    (target,) = options.pop("out", (None,))
    if ufunc is np.matmul:
        result = np.matmul(*map(_plain, inputs))
    elif ufunc in _OPERATIONS:
        elementwise = np.frompyfunc(_OPERATIONS[ufunc], ufunc.nin, 1)
        kept = {key: options[key] for key in ("axis", "keepdims") if key in options}
        with np.errstate(all="ignore"):
            result = getattr(elementwise, method)(*map(_plain, inputs), **kept)
    else:
        raise TypeError(f"np.{ufunc.__name__} cannot be used in a model's equations")
    if target is not None:
        target[...] = result
        return target
    return _wrap(result)


def _apply_function(function: Callable, args: tuple, options: dict) -> Any:
    if function is np.where:
        return _wrap(_where(*map(_plain, args)))
    if function is np.clip:
        value, low, high = args
        value = value if low is None else np.maximum(value, low)
        return value if high is None else np.minimum(value, high)
    return _wrap(np.empty(0).__array_function__(function, (np.ndarray,), args, options))


def _method(ufunc: np.ufunc, reflected: bool = False) -> Callable[..., Any]:
    def apply(*values: Any) -> Any:
        values = values[::-1] if reflected else values
        if any(isinstance(value, np.ndarray | list | tuple) for value in values):
            return _apply_ufunc(ufunc, "__call__", values, {})
        return _OPERATIONS[ufunc](*values)

    return apply


def _install_methods() -> None:
    ufunc: np.ufunc
    arithmetic = {"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.true_divide, "pow": np.power}
    others: dict[str, np.ufunc] = {
        "lt": np.less,
        "le": np.less_equal,
        "gt": np.greater,
        "ge": np.greater_equal,
        "eq": np.equal,
    }
    others |= {"ne": np.not_equal, "neg": np.negative, "pos": np.positive, "abs": np.absolute, "invert": np.invert}
    for name, ufunc in (arithmetic | {"and": np.logical_and, "or": np.logical_or}).items():
        setattr(Symbol, f"__{name}__", _method(ufunc))
        setattr(Symbol, f"__r{name}__", _method(ufunc, reflected=True))
    for name, ufunc in others.items():
        setattr(Symbol, f"__{name}__", _method(ufunc))
    # numpy calls these on the entries of an array that a user built with np.array([...]).
    for ufunc in _OPERATIONS:
        if ufunc.nin == 1:
            setattr(Symbol, ufunc.__name__, _method(ufunc))


_install_methods()
