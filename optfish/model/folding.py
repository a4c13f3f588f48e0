"""Constant folding with interval arithmetic: what is left of a graph once some of its inputs are known.

Each node becomes a :class:`Term` whose interval holds every value that it can take. So a term that folds to a number
is that number everywhere, and an input that it has lost cannot affect it. The converse may fail: ``sin(x)^2 +
cos(x)^2`` still depends on ``x``.
"""

import dataclasses
import math
import operator
from collections.abc import Callable, Sequence

import numpy as np

from optfish.model.instructions import Node, needed_by

Interval = tuple[float, float]
EVERYTHING: Interval = (-math.inf, math.inf)
# An exponential that dies away never gets to zero, though rounding would take it there.
_SMALLEST = 1e-150
_INCREASING: dict[str, Callable[..., float]] = {
    **{name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "sqrt", "tanh", "floor", "sign")},
    "twice": lambda a: 2 * a,
}
_EXACT: dict[str, Callable[..., float]] = {
    **_INCREASING,
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "lt", "le", "eq", "ne")},
    **{name: getattr(np, name) for name in ("sin", "cos", "fabs", "fmin", "fmax", "copysign")},
    **{name: getattr(np, f"logical_{name}") for name in ("not", "and", "or")},
    "div": np.divide,
    "pow": np.power,
    "constpow": np.power,
    "sq": lambda a: a * a,
    "inv": lambda a: np.divide(1, a),
    "if_else_zero": lambda test, a: a if test else 0,
}
_TESTS = ("lt", "le", "eq", "ne", "not", "and", "or")
_STEPS = (*_TESTS, "if_else_zero", "floor", "sign")
_ZERO_AT_ZERO = ("neg", "twice", "sq", "sqrt", "fabs", "sin", "tanh", "expm1", "log1p", "div", "pow", "constpow")


@dataclasses.dataclass(eq=False, slots=True)
class Term:
    """One :class:`Folder` gives the same formula the same object, so terms are compared with ``is``."""

    operation: str
    operands: tuple["Term", ...]
    low: float
    high: float
    inputs: frozenset[str] = frozenset()
    """The names of the unknowns that are left in it."""
    can_vanish: bool = False
    """Whether it may be zero over a whole region, as ``max(x - 500, 0)`` is."""

    @property
    def is_number(self) -> bool:
        return self.operation == "const"

    @property
    def is_zero(self) -> bool:
        return self.is_number and self.low == 0

    @property
    def is_never_zero(self) -> bool:
        return self.low > 0 or self.high < 0


class Folder:
    def __init__(self) -> None:
        self._terms: dict[tuple, Term] = {}

    def number(self, value: float) -> Term:
        value = float(value)
        key = ("const", "nan" if math.isnan(value) else value)
        if key not in self._terms:
            self._terms[key] = Term("const", (), value, value, can_vanish=value == 0)
        return self._terms[key]

    def unknown(self, name: str, entry: int = 0, interval: Interval = EVERYTHING) -> Term:
        return self._terms.setdefault(("input", name, entry, interval), Term("input", (), *interval, frozenset([name])))

    def fold(self, nodes: Sequence[Node], results: Sequence[int], arguments: Sequence[Sequence[Term]]) -> list[Term]:
        """The terms of the nodes ``results``, given one for each entry of each of the graph's arguments."""
        terms: dict[int, Term] = {}
        with np.errstate(all="ignore"):
            for index in needed_by(nodes, results):
                operation, operands, value = nodes[index]
                if operation == "const":
                    terms[index] = self.number(value)
                elif operation == "input":
                    terms[index] = arguments[operands[0]][operands[1]]
                else:
                    terms[index] = self._apply(operation, tuple(terms[operand] for operand in operands))
        return [terms[index] for index in results]

    def _apply(self, operation: str, operands: tuple[Term, ...]) -> Term:
        key = (operation, *(sorted(operands, key=id) if operation in ("add", "mul") else operands))
        if key not in self._terms:
            self._terms[key] = self._simplified(operation, operands[0], operands[-1]) or self._new(operation, operands)
        return self._terms[key]

    def _simplified(self, operation: str, a: Term, b: Term) -> Term | None:
        one = self.number(1)
        match operation:
            case "mul" | "and" | "if_else_zero" if a.is_zero or b.is_zero:
                return self.number(0)
            case "add" | "sub" if b.is_zero:
                return a
            case "add" if a.is_zero:
                return b
            case "add" if _are_branches(a, b) and a.operands[1] is b.operands[1]:
                return a.operands[1]
            case "sub" if a is b:
                return self.number(0)
            case "mul" | "div" | "pow" | "constpow" if b is one:
                return a
            case "mul" if a is one:
                return b
            case "div" if a.is_zero and not b.is_number:
                return a
            case "pow" | "constpow" if a is one or b.is_zero:
                return one
            case "if_else_zero" if a.is_never_zero:
                return b
            case "fmin" | "fmax" if a is b or a.high <= b.low:
                return a if operation == "fmin" else b
            case "fmin" | "fmax" if b.high <= a.low:
                return b if operation == "fmin" else a
        return None

    def _new(self, operation: str, operands: tuple[Term, ...]) -> Term:
        a, b = operands[0], operands[-1]
        if a.is_number and b.is_number and operation in _EXACT:
            return self.number(_EXACT[operation](*(operand.low for operand in operands)))
        low, high = _interval(operation, a, b)
        if low == high and math.isfinite(low):
            return self.number(low)
        if not low < high:
            low, high = EVERYTHING
        vanishes = low <= 0 <= high and _can_vanish(operation, a, b)
        return Term(operation, operands, float(low), float(high), a.inputs | b.inputs, vanishes)


def _are_branches(a: Term, b: Term) -> bool:
    """CasADi writes ``where(test, x, y)`` as ``if_else_zero(test, x) + if_else_zero(not test, y)``."""
    if not a.operation == b.operation == "if_else_zero":
        return False
    return b.operands[0].operation == "not" and b.operands[0].operands[0] is a.operands[0]


def _interval(operation: str, a: Term, b: Term) -> Interval:
    """``b`` is ``a`` again where the operation takes one number."""
    if operation in _TESTS:
        always, never = _truth(operation, a, b)
        return float(always), float(not never)
    nearest, furthest = max(a.low, -a.high, 0), max(-a.low, a.high)
    match operation:
        case "add" if _are_branches(a, b):
            return min(a.operands[1].low, b.operands[1].low), max(a.operands[1].high, b.operands[1].high)
        case "add":
            return a.low + b.low, a.high + b.high
        case "sub":
            return a.low - b.high, a.high - b.low
        case "neg":
            return -a.high, -a.low
        case "mul":
            return _product((a.low, a.high), (b.low, b.high))
        case "div" if b.is_never_zero:
            return _product((a.low, a.high), (1 / b.high, 1 / b.low))
        case "inv" if a.is_never_zero:
            return 1 / a.high, 1 / a.low
        case "fabs":
            return nearest, furthest
        case "sq":
            return nearest * nearest, furthest * furthest
        case "fmin":
            return min(a.low, b.low), min(a.high, b.high)
        case "fmax":
            return max(a.low, b.low), max(a.high, b.high)
        case "if_else_zero":
            return min(b.low, 0), max(b.high, 0)
        case "sin" | "cos":
            return -1, 1
        case "exp":
            return np.exp(a.low), max(np.exp(a.high), _SMALLEST)
        case "pow" | "constpow" if a.low >= 0:
            corners = np.power.outer([a.low, a.high], [b.low, b.high])
            return corners.min(), max(corners.max(), _SMALLEST if a.high > 0 else 0)
        case _ if operation in _INCREASING:
            return _INCREASING[operation](a.low), _INCREASING[operation](a.high)
    return EVERYTHING


def _product(a: Interval, b: Interval) -> Interval:
    corners = [one * other if one and other else 0.0 for one in a for other in b]
    return EVERYTHING if any(map(math.isnan, corners)) else (min(corners), max(corners))


def _truth(test: str, a: Term, b: Term) -> tuple[bool, bool]:
    """Whether a test always holds, and whether it never does."""
    apart = a.high < b.low or b.high < a.low
    return {
        "lt": (a.high < b.low, a.low >= b.high),
        "le": (a.high <= b.low, a.low > b.high),
        "eq": (a is b, apart),
        "ne": (apart, a is b),
        "not": (a.is_zero, a.is_never_zero),
        "and": (a.is_never_zero and b.is_never_zero, a.is_zero or b.is_zero),
        "or": (a.is_never_zero or b.is_never_zero, a.is_zero and b.is_zero),
    }[test]


def _can_vanish(operation: str, a: Term, b: Term) -> bool:
    if operation in ("add", "sub"):
        # Two terms cancel over a region only if one switches there, as in x - min(x, 500).
        return (a.can_vanish and b.can_vanish) or not {a.operation, b.operation}.isdisjoint((*_STEPS, "fmin", "fmax"))
    if operation in ("mul", "fmin", "fmax"):
        return a.can_vanish or b.can_vanish
    return operation in _STEPS or (operation in _ZERO_AT_ZERO and a.can_vanish)
