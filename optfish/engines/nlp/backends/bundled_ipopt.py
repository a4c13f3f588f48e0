"""The IPOPT that ships inside CasADi."""

from typing import Any

import casadi as ca

from optfish.engines.nlp.backends import (
    Outcome,
    Termination,
    foreign_exception,
    ipopt_options,
    kept_sparse,
    out_of_memory,
)
from optfish.engines.nlp.problem import PrimalDualPoint, Subproblem
from optfish.engines.nlp.program import Attempt, ScaledSubproblem, program_for
from optfish.interrupts import interruptible

QUIET = {"print_time": False, "show_eval_warnings": False, "no_nlp_grad": True, "calc_lam_p": False}
_STATUSES = {
    "Solve_Succeeded": Termination.SOLVED,
    "Solved_To_Acceptable_Level": Termination.SOLVED,
    "Feasible_Point_Found": Termination.SOLVED,
    "Infeasible_Problem_Detected": Termination.INFEASIBLE,
    "Not_Enough_Degrees_Of_Freedom": Termination.INFEASIBLE,
    "Maximum_Iterations_Exceeded": Termination.ITERATION_LIMIT,
    "Diverging_Iterates": Termination.UNBOUNDED,
    "Invalid_Number_Detected": Termination.INVALID_NUMBER,
}


def status_of(statistics: dict[str, Any]) -> Termination:
    status = statistics["return_status"]
    if status == "User_Requested_Stop":
        # CasADi asks for a stop only when it has swallowed Ctrl-C.
        raise KeyboardInterrupt
    if status == "NonIpopt_Exception_Thrown":
        raise foreign_exception()
    if status == "Insufficient_Memory":
        raise out_of_memory()
    return _STATUSES.get(status, Termination.STALLED)


@interruptible()
@kept_sparse
def solve(subproblem: Subproblem, start: PrimalDualPoint, attempt: Attempt) -> Outcome:
    program, scaled = program_for(subproblem), ScaledSubproblem(subproblem, start, attempt)
    options = ipopt_options(subproblem, attempt, warm=scaled.warm)
    key = tuple(options.items())
    if key not in program.solvers:
        derivatives = {"grad_f": program.gradient, "jac_g": program.jacobian, "hess_lag": program.hessian}
        program.solvers[key] = ca.nlpsol("path", "ipopt", program.symbols, QUIET | derivatives | {"ipopt": options})
    solver = program.solvers[key]
    found = solver(
        x0=scaled.start,
        p=scaled.given,
        lbx=scaled.lower,
        ubx=scaled.upper,
        lbg=scaled.row_lower,
        ubg=scaled.row_upper,
        lam_x0=scaled.bound_multipliers,
        lam_g0=scaled.multipliers,
    )
    statistics = solver.stats()
    y, multipliers, bound_multipliers = (found[name].full().ravel() for name in ("x", "lam_g", "lam_x"))
    return Outcome(
        status_of(statistics), scaled.point(y, multipliers, bound_multipliers, statistics.get("iter_count", 0))
    )
