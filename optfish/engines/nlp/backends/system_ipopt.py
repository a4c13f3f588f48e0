"""The machine's own IPOPT, through cyipopt, with CasADi's exact sparse derivatives."""

import casadi as ca
import cyipopt
import numpy as np

from optfish.engines.nlp.backends import (
    Outcome,
    Termination,
    foreign_exception,
    ipopt_options,
    kept_sparse,
    out_of_memory,
)
from optfish.engines.nlp.problem import PrimalDualPoint, Subproblem
from optfish.engines.nlp.program import Attempt, NonlinearProgram, ScaledSubproblem, program_for
from optfish.interrupts import interruptible
from optfish.model.evaluation import call_flat

# IPOPT's ApplicationReturnStatus.
_STATUSES = {
    0: Termination.SOLVED,
    1: Termination.SOLVED,
    6: Termination.SOLVED,
    2: Termination.INFEASIBLE,
    -10: Termination.INFEASIBLE,
    -1: Termination.ITERATION_LIMIT,
    4: Termination.UNBOUNDED,
    -13: Termination.INVALID_NUMBER,
}
_FAULTS = {-101: foreign_exception, -102: out_of_memory}


class _Callbacks:
    """The methods that cyipopt looks for, under its names."""

    def __init__(self, program: NonlinearProgram, given: np.ndarray) -> None:
        self.program, self.given = program, given
        self.iterations = 0

    def _call(self, function: ca.Function, y: np.ndarray, *more: np.ndarray) -> np.ndarray:
        values = call_flat(function, y, self.given, *more)[-1]
        if not np.isfinite(values).all():
            # IPOPT then shortens its step. A NaN that reached the linear solver could crash it.
            raise cyipopt.CyIpoptEvaluationError
        return values

    def objective(self, y: np.ndarray) -> float:
        return float(self._call(self.program.objective, y).sum())

    def gradient(self, y: np.ndarray) -> np.ndarray:
        return self._call(self.program.gradient, y)

    def constraints(self, y: np.ndarray) -> np.ndarray:
        return self._call(self.program.rows, y)

    def jacobian(self, y: np.ndarray) -> np.ndarray:
        return self._call(self.program.jacobian, y)

    def jacobianstructure(self) -> tuple[list[int], list[int]]:
        rows, columns = self.program.jacobian.sparsity_out(1).get_triplet()
        return rows, columns

    def hessian(self, y: np.ndarray, multipliers: np.ndarray, objective_factor: float) -> np.ndarray:
        return self._call(self.program.hessian, y, np.array(objective_factor), multipliers)

    def hessianstructure(self) -> tuple[list[int], list[int]]:
        """CasADi holds the upper triangle, and cyipopt wants the lower."""
        rows, columns = self.program.hessian.sparsity_out(0).get_triplet()
        return columns, rows

    def intermediate(self, _mode: int, iteration: int, *_: float) -> bool:
        self.iterations = iteration
        return True


@interruptible()
@kept_sparse
def solve(subproblem: Subproblem, start: PrimalDualPoint, attempt: Attempt) -> Outcome:
    scaled = ScaledSubproblem(subproblem, start, attempt)
    callbacks = _Callbacks(program_for(subproblem), scaled.given)
    solver = cyipopt.Problem(
        n=len(subproblem.free),
        m=len(subproblem.rows),
        problem_obj=callbacks,
        lb=scaled.lower,
        ub=scaled.upper,
        cl=scaled.row_lower,
        cu=scaled.row_upper,
    )
    for name, value in ipopt_options(subproblem, attempt, warm=scaled.warm).items():
        solver.add_option(name, value)
    on_lower = np.maximum(-scaled.bound_multipliers, 0)
    on_upper = np.maximum(scaled.bound_multipliers, 0)
    y, found = solver.solve(scaled.start, lagrange=scaled.multipliers, zl=on_lower, zu=on_upper)
    if found["status"] in _FAULTS:
        raise _FAULTS[found["status"]]()
    point = scaled.point(y, found["mult_g"], found["mult_x_U"] - found["mult_x_L"], callbacks.iterations)
    return Outcome(_STATUSES.get(found["status"], Termination.STALLED), point)
