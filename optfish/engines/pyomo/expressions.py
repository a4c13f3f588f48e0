"""A CasADi graph as Pyomo expressions."""

import collections
import operator
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import Expr_ifExpression, NPV_Expr_ifExpression
from pyomo.core.expr.numvalue import is_potentially_variable

from optfish.errors import InputError
from optfish.model.instructions import unroll

# Pyomo's expressions are trees, so a shared part of more operations than this is given a name.
LARGEST_REPEATED = 8
FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "floor", "ceil")


def _if(condition: Any, then: Any, otherwise: Any) -> Any:
    """Pyomo takes a comparison of Params for a variable, which no bound may hold and its writers stumble on."""
    if isinstance(condition, bool) or is_potentially_variable(condition):
        return pyo.Expr_if(condition, then, otherwise)
    if is_potentially_variable(then) or is_potentially_variable(otherwise):
        return pyo.Expr_if(NPV_Expr_ifExpression((condition, 1.0, 0.0)), then, otherwise)
    return NPV_Expr_ifExpression((condition, then, otherwise))


def _choose(truth: Any, then: Any, otherwise: Any) -> Any:
    """``truth`` is a number, as conditions are in CasADi."""
    if isinstance(truth, float):
        return then if truth else otherwise
    if isinstance(truth, Expr_ifExpression) and all(isinstance(branch, float) for branch in truth.args[1:]):
        condition, *branches = truth.args
        return _if(condition, *(then if branch else otherwise for branch in branches))
    return _if(truth == 0, otherwise, then)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": operator.pow,
    "constpow": operator.pow,
    "fabs": abs,
    "sq": lambda a: a**2,
    "twice": lambda a: 2 * a,
    "inv": lambda a: 1 / a,
    "log1p": lambda a: pyo.log(1 + a),
    "expm1": lambda a: pyo.exp(a) - 1,
    "fmin": lambda a, b: _if(a <= b, a, b),
    "fmax": lambda a, b: _if(a <= b, b, a),
    "sign": lambda a: _if(a > 0, 1.0, 0.0) - _if(a < 0, 1.0, 0.0),
    "lt": lambda a, b: _if(a < b, 1.0, 0.0),
    "le": lambda a, b: _if(a <= b, 1.0, 0.0),
    "eq": lambda a, b: _if(a == b, 1.0, 0.0),
    "ne": lambda a, b: _if(a == b, 0.0, 1.0),
    "not": lambda a: _choose(a, 0.0, 1.0),
    "and": lambda a, b: _choose(a, _choose(b, 1.0, 0.0), 0.0),
    "or": lambda a, b: _choose(a, 1.0, _choose(b, 1.0, 0.0)),
    "if_else_zero": lambda a, b: _choose(a, b, 0.0),
    **{name: getattr(pyo, name) for name in FUNCTIONS},
}


def _apply(operation: str, operands: list[Any]) -> Any:
    if all(isinstance(operand, float) for operand in operands):
        # Unlike Python, CasADi lets a branch that is not taken divide by zero.
        fold = ca.DM.unary if len(operands) == 1 else ca.DM.binary
        return float(fold(getattr(ca, f"OP_{operation.upper()}"), *operands))
    if operation not in _OPERATIONS:
        raise InputError(
            f"Pyomo has no function {operation!r}.", "Write the equation without it, or use another backend."
        )
    result = _OPERATIONS[operation](*operands)
    return float(result) if isinstance(result, int | float) else result


class PyomoFormulas:
    """Columns of a graph, ready to be written out once for each year."""

    def __init__(self, inputs: Sequence[ca.SX], outputs: Sequence[ca.SX]) -> None:
        self.nodes, self.results = unroll(inputs, outputs)
        uses = collections.Counter(at for node in self.nodes if node.operation != "input" for at in node.operands)
        self._shared: set[int] = set()
        sizes: list[int] = []
        for index, node in enumerate(self.nodes):
            size = 0 if node.operation in ("input", "const") else 1 + sum(sizes[at] for at in node.operands)
            if uses[index] > 1 and size > LARGEST_REPEATED:
                self._shared.add(index)
                size = 0
            sizes.append(size)

    def write(
        self, read: Callable[[int, int], Any], name: Callable[[int, Any, bool], Any] | None = None
    ) -> list[list[Any]]:
        """``read(argument, entry)`` gives an input. ``name(node, expression, shared)`` may replace a part."""
        values: list[Any] = []
        for index, node in enumerate(self.nodes):
            if node.operation == "const":
                value = node.value
            elif node.operation == "input":
                value = read(*node.operands)
            else:
                value = _apply(node.operation, [values[at] for at in node.operands])
                if name and not isinstance(value, float) and value.is_potentially_variable():
                    value = name(index, value, index in self._shared)
            values.append(value)
        return [[values[at] for at in column] for column in self.results]
