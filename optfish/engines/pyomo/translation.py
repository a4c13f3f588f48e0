"""A live Pyomo model as a scaled CasADi problem, which gives it exact derivatives and the bundled IPOPT."""

import dataclasses
import functools
import operator
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.numeric_types import native_types
from pyomo.core import expr

from optfish.engines.nlp.backends import Termination
from optfish.engines.nlp.backends.bundled_ipopt import QUIET, status_of
from optfish.errors import InputError
from optfish.interrupts import interruptible


def _ordered(strict: bool, left: ca.SX, right: ca.SX) -> ca.SX:
    return left < right if strict else left <= right


_RULES: dict[type, Any] = {
    expr.SumExpression: lambda node, *terms: functools.reduce(operator.add, terms, ca.SX(0)),
    expr.ProductExpression: lambda node, a, b: a * b,
    expr.DivisionExpression: lambda node, a, b: a / b,
    expr.PowExpression: lambda node, a, b: a**b,
    expr.NegationExpression: lambda node, a: -a,
    expr.AbsExpression: lambda node, a: ca.fabs(a),
    expr.UnaryFunctionExpression: lambda node, a: getattr(ca, node.getname())(a),
    expr.Expr_ifExpression: lambda node, *parts: ca.if_else(*parts),
    expr.InequalityExpression: lambda node, a, b: _ordered(node.strict, a, b),
    expr.RangedExpression: lambda node, a, b, c: _ordered(node.strict[0], a, b) * _ordered(node.strict[1], b, c),
    expr.EqualityExpression: lambda node, a, b: a == b,
}


class _CasadiVisitor(expr.StreamBasedExpressionVisitor):
    """Free variables become unknowns. Mutable Params and fixed variables become numbers to be given later."""

    def __init__(self) -> None:
        super().__init__()
        self.free, self.given = ComponentMap(), ComponentMap()
        # Holding each node keeps its id from being used again.
        self._known: dict[int, tuple[Any, ca.SX]] = {}

    def initializeWalker(self, root: Any) -> tuple[bool, Any]:
        return self.beforeChild(None, root, 0)

    def beforeChild(self, node: Any, child: Any, index: int) -> tuple[bool, Any]:
        if known := self._known.get(id(child)):
            return False, known[1]
        if type(child) in native_types:
            return False, ca.SX(float(child))
        if child.is_expression_type():
            return True, None
        if child.is_constant():
            return False, ca.SX(float(pyo.value(child)))
        free = child.is_variable_type() and not child.fixed
        if free and not child.is_continuous():
            raise InputError(f"{child.name} is not continuous, and IPOPT cannot choose whole numbers")
        symbol = (self.free if free else self.given)[child] = ca.SX.sym("leaf")
        self._known[id(child)] = child, symbol
        return False, symbol

    def exitNode(self, node: Any, operands: list[ca.SX]) -> ca.SX:
        if node.is_named_expression_type():
            result = operands[0]
        elif rule := next((_RULES[kind] for kind in type(node).__mro__ if kind in _RULES), None):
            result = rule(node, *operands)
        else:
            raise InputError(f"the Pyomo model uses {node.getname()}, which optfish cannot differentiate")
        self._known[id(node)] = node, result
        return result


@dataclasses.dataclass(frozen=True)
class Residuals:
    constraint: float
    """The largest violation of a constraint or bound, relative to its typical size."""
    violated: str
    """Which one that is."""
    gain: float
    """The largest gain in the scaled objective from a typical step in one variable, or from using up one slack."""


class Translation:
    """The equations are read once. Values, Params, bounds and scaling are read anew at each use."""

    def __init__(self, concrete: pyo.ConcreteModel) -> None:
        objectives = list(concrete.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(f"the Pyomo model needs one active objective, and has {len(objectives)}")
        self.concrete, self.objective, reader = concrete, objectives[0], _CasadiVisitor()
        self.rows = list(concrete.component_data_objects(pyo.Constraint, active=True))
        cost, *bodies = map(reader.walk_expression, [self.objective.expr, *(row.body for row in self.rows)])
        self.variables, self._given = list(reader.free), list(reader.given)
        x, given = (ca.vertcat(ca.SX(0, 1), *leaves.values()) for leaves in (reader.free, reader.given))
        self._unscaled = ca.Function("model", [x, given], [cost, ca.vertcat(ca.SX(0, 1), *bodies)])
        y, sizes = (ca.SX.sym(name, x.numel()) for name in ("y", "sizes"))
        factor, row_factors = ca.SX.sym("factor"), ca.SX.sym("row_factors", len(bodies))
        cost, rows = self._unscaled(y * sizes, given)
        numbers = ca.vertcat(given, sizes, factor, row_factors)
        self._symbols = {"x": y, "p": numbers, "f": factor * cost, "g": ca.densify(row_factors * rows)}
        self._solvers: dict[tuple, ca.Function] = {}
        self._derivatives: dict[str, ca.Function] = {}

    @functools.cached_property
    def _slopes(self) -> ca.Function:
        y, numbers, cost, rows = self._symbols.values()
        return ca.Function("slopes", [y, numbers], [ca.gradient(cost, y), rows, ca.jacobian(rows, y)])

    def _read(self) -> tuple[dict[str, np.ndarray], np.ndarray, float, np.ndarray]:
        """The solver's arguments; and the variables' sizes, the objective's factor and the rows' factors."""
        scaling = self.concrete.component("scaling_factor") or {}
        sizes = np.array([1 / scaling.get(variable, 1.0) for variable in self.variables])
        factor = scaling.get(self.objective, 1.0) * (1 if self.objective.is_minimizing() else -1)
        start = np.array([variable.value or 0.0 for variable in self.variables]) / sizes
        given = np.r_[[pyo.value(leaf) for leaf in self._given], sizes, factor]
        row_factors = np.array([scaling.get(row, np.nan) for row in self.rows])
        if (unscaled := np.isnan(row_factors)).any():
            # A user's own constraint is in any units, so its steepest slope is made 1.
            slopes = self._slopes(start, np.r_[given, np.ones(len(self.rows))])[2]
            steepest = np.zeros(len(self.rows))
            np.fmax.at(steepest, np.array(slopes.sparsity().row(), dtype=int), np.abs(slopes.nonzeros()))
            row_factors[unscaled] = 1 / np.where((steepest > 1e-8) & np.isfinite(steepest), steepest, 1)[unscaled]
        (lbx, ubx), (lbg, ubg) = _limits(self.variables) / sizes, _limits(self.rows) * row_factors
        arguments = {"x0": start, "p": np.r_[given, row_factors], "lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg}
        return arguments, sizes, factor, row_factors

    def _multipliers(self, factor: float, row_factors: np.ndarray) -> np.ndarray:
        """A dual is the objective's slope in the constraint's limit, as in AMPL."""
        duals = self.concrete.component("dual") or {}
        return -factor * np.array([duals.get(row, 0.0) for row in self.rows]) / row_factors

    @interruptible()
    def solve(self, options: dict[str, Any], bound_duals: np.ndarray | None = None) -> tuple[Termination, int]:
        """Leaves the last point and its duals in the model, and gives the status and the count of iterations."""
        arguments, sizes, factor, row_factors = self._read()
        if (arguments["lbx"] > arguments["ubx"]).any() or (arguments["lbg"] > arguments["ubg"]).any():
            return Termination.INFEASIBLE, 0
        if bound_duals is not None:
            arguments |= {"lam_g0": self._multipliers(factor, row_factors), "lam_x0": -factor * bound_duals * sizes}
        solver = self._solver(options)
        found = solver(**arguments)
        status = status_of(solver.stats())
        for variable, value in zip(self.variables, (found["x"].full().ravel() * sizes).tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        if (duals := self.concrete.component("dual")) is not None:
            duals.clear()
            duals.update(zip(self.rows, (-found["lam_g"].full().ravel() * row_factors / factor).tolist(), strict=True))
        return status, solver.stats().get("iter_count", 0)

    def _solver(self, options: dict[str, Any]) -> ca.Function:
        key = tuple(options.items())
        if key not in self._solvers:
            solver = ca.nlpsol("pyomo", "ipopt", self._symbols, QUIET | self._derivatives | {"ipopt": options})
            if solver.has_function("nlp_hess_l"):
                names = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
                self._derivatives = {option: solver.get_function(name) for option, name in names.items()}
            self._solvers[key] = solver
        return self._solvers[key]

    def residuals(self) -> Residuals:
        """How well the model's present values and duals solve it, whoever found them."""
        arguments, _, factor, row_factors = self._read()
        y, multipliers = arguments["x0"], self._multipliers(factor, row_factors)
        gradient, rows, jacobian = self._slopes(y, arguments["p"])
        values = np.r_[y, rows.full().ravel()]
        lower = np.r_[arguments["lbx"], arguments["lbg"]]
        upper = np.r_[arguments["ubx"], arguments["ubg"]]
        violations = np.nan_to_num(np.maximum(lower - values, values - upper), nan=np.inf, posinf=np.inf)
        slopes = np.r_[-(gradient + jacobian.T @ ca.DM(multipliers)).full().ravel(), multipliers]
        gains = np.nan_to_num(np.abs(slopes) * room(slopes, values, lower, upper), nan=np.inf)
        worst = [*self.variables, *self.rows][violations.argmax()].name if len(values) else ""
        return Residuals(float(violations.max(initial=0)), worst, float(gains.max(initial=0)))


def room(slopes: np.ndarray, values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """How much of a unit step each value can take in the direction of its slope."""
    return np.clip(np.where(slopes > 0, upper - values, values - lower), 0, 1)


def _limits(parts: list[Any]) -> np.ndarray:
    ends = np.array([(part.lb, part.ub) for part in parts], dtype=float).reshape(-1, 2)
    return np.where(np.isnan(ends), [-np.inf, np.inf], ends).T
