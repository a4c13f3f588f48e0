"""Pyomo's solvers in optfish's vocabulary, and the bundled IPOPT as one of them."""

import io
from typing import Any, Self

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from optfish.engines.nlp.backends import Termination
from optfish.engines.pyomo.translation import Translation
from optfish.errors import InputError, OptfishError

BUNDLED = "optfish_ipopt"
_CONDITIONS = {
    Termination.SOLVED: TerminationCondition.optimal,
    Termination.INFEASIBLE: TerminationCondition.infeasible,
    Termination.ITERATION_LIMIT: TerminationCondition.maxIterations,
    Termination.UNBOUNDED: TerminationCondition.unbounded,
    Termination.INVALID_NUMBER: TerminationCondition.invalidProblem,
    Termination.STALLED: TerminationCondition.solverFailure,
}
_STATUSES = {condition: status for status, condition in _CONDITIONS.items()} | {
    TerminationCondition.locallyOptimal: Termination.SOLVED,
    TerminationCondition.globallyOptimal: Termination.SOLVED,
}


@pyo.SolverFactory.register(BUNDLED, doc="The IPOPT inside CasADi, which needs no executable")
class BundledIpopt:
    """Takes IPOPT's options, honours ``scaling_factor``, fills ``dual``, and always loads its last point."""

    def __init__(self, options: dict[str, Any] | None = None) -> None:
        self.options = dict(options or {})

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def solve(
        self,
        model: pyo.ConcreteModel,
        *,
        tee: bool = False,
        options: dict[str, Any] | None = None,
        load_solutions: bool = True,
    ) -> SolverResults:
        defaults = {"sb": "yes", "print_level": 5 if tee else 0, "bound_relax_factor": 0.0, "mu_strategy": "adaptive"}
        status, iterations = Translation(model).solve(defaults | self.options | (options or {}))
        results = SolverResults()
        results.solver.name, results.solver.iterations = BUNDLED, iterations
        results.solver.status = SolverStatus.ok if status is Termination.SOLVED else SolverStatus.warning
        results.solver.termination_condition = _CONDITIONS[status]
        return results


def find_solver(name: str) -> Any:
    # Pyomo logs a traceback for a name that it does not know.
    with LoggingIntercept(io.StringIO(), "pyomo"):
        solver = pyo.SolverFactory(name) if name else None
        if solver is None or not solver.available(exception_flag=False):
            raise InputError(
                f"Pyomo finds no solver named {name!r}.",
                "Put its executable on the PATH, or name no solver to use the IPOPT that comes with optfish.",
            )
    return solver


def run_solver(name: str, concrete: pyo.ConcreteModel, ipopt_options: dict[str, Any]) -> Termination:
    """IPOPT is given the profile's limits. Any other solver keeps its own."""
    solver = find_solver(name)
    if "ipopt" in name:
        solver.options.update(
            {key: ipopt_options[key] for key in ("tol", "max_iter", "bound_relax_factor", "mu_strategy")}
        )
        if name != BUNDLED:
            solver.options["nlp_scaling_method"] = "user-scaling"
    concrete.dual.clear()
    with LoggingIntercept(io.StringIO(), "pyomo"):
        try:
            results = solver.solve(concrete, load_solutions=False)
            if len(results.solution) and results.solver.status != SolverStatus.error:
                concrete.solutions.load_from(results)
        except OptfishError:
            raise
        except Exception as error:
            # Each of Pyomo's interfaces has errors of its own.
            reason = " ".join(str(error).split())[:200].rstrip(".")
            raise InputError(
                f"Pyomo's solver {name!r} could not take this problem: {reason}.",
                "It must be a working nonlinear solver.",
            ) from error
    return _STATUSES.get(results.solver.termination_condition, Termination.STALLED)
