"""NLP solvers behind one interface and one vocabulary of outcomes. Each is imported when it is first used."""

import dataclasses
import enum
import functools
import importlib
import importlib.util
from collections.abc import Callable

from optfish.engines.nlp.lifting import lifting_of
from optfish.engines.nlp.problem import PrimalDualPoint, Subproblem
from optfish.engines.nlp.program import Attempt
from optfish.errors import InputError, NotSolvedError, unknown_name
from optfish.interrupts import raise_if_interrupted
from optfish.progress import busy
from optfish.wording import argument

# Each module has a function `solve`.
BACKENDS = {
    "casadi": f"{__name__}.bundled_ipopt",
    "pyomo": "optfish.engines.pyomo.backend",
    "cyipopt": f"{__name__}.system_ipopt",
}


class Termination(enum.Enum):
    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    ITERATION_LIMIT = "iteration limit"
    UNBOUNDED = "unbounded"
    INVALID_NUMBER = "invalid number"
    STALLED = "stalled"


@dataclasses.dataclass(frozen=True)
class Outcome:
    status: Termination
    point: PrimalDualPoint


Backend = Callable[[Subproblem, PrimalDualPoint, Attempt], Outcome]


def kept_sparse(solve: Backend) -> Backend:
    """The same backend, which is given a problem with many states in its lifted form, and shows signs of life."""

    @functools.wraps(solve)
    def solve_lifted(subproblem: Subproblem, start: PrimalDualPoint, attempt: Attempt) -> Outcome:
        with busy(f"optimising for {subproblem.agent.name}"):
            if not (lifting := lifting_of(subproblem.problem, subproblem.start_from(start.z))):
                return solve(subproblem, start, attempt)
            outcome = solve(lifting.subproblem(subproblem), lifting.up(subproblem.agent, start), attempt)
            return Outcome(outcome.status, lifting.down(outcome.point))

    return solve_lifted


def out_of_memory() -> NotSolvedError:
    return NotSolvedError(
        "IPOPT ran out of memory.", f"Try a shorter {argument('horizon')}, or fewer steps a year in the profile."
    )


def foreign_exception() -> NotSolvedError:
    """IPOPT reports Ctrl-C in the same way, and that is raised here."""
    raise_if_interrupted()
    return NotSolvedError(
        "IPOPT was stopped by an error in the code that it calls (NonIpopt_Exception_Thrown).",
        f"Try another {argument('backend')}.",
    )


def load_backend(name: str) -> Backend:
    """One of ``BACKENDS``, or ``pyomo:SOLVER`` for a solver that Pyomo finds."""
    family, colon, solver = name.partition(":")
    if family not in BACKENDS or (colon and family != "pyomo"):
        raise unknown_name("backend", name, [*BACKENDS, "pyomo:SOLVER"])
    if family == "cyipopt":
        _require_cyipopt()
    module = importlib.import_module(BACKENDS[family])
    return module.with_solver(solver) if colon else module.solve


def installed_backends() -> list[str]:
    """The backends whose packages are present. None of them is imported."""
    return [name for name in BACKENDS if importlib.util.find_spec(name)]


def _require_cyipopt() -> None:
    try:
        importlib.import_module("cyipopt")
    except ImportError as error:
        raise InputError(
            f"the backend cyipopt cannot be loaded ({error}).",
            "Install IPOPT's headers and a compiler (on Debian, "
            '`apt install coinor-libipopt-dev pkg-config build-essential`), then `pip install ".[cyipopt]"` '
            "in optfish's folder. The backends casadi and pyomo need nothing more.",
        ) from None


def ipopt_options(subproblem: Subproblem, attempt: Attempt, *, warm: bool) -> dict[str, str | float]:
    settings = subproblem.problem.profile.paths
    options: dict[str, str | float] = {
        "sb": "yes",
        "print_level": 0,
        "tol": settings.tolerance,
        "acceptable_tol": 100 * settings.tolerance,
        "max_iter": settings.max_iterations,
        "nlp_scaling_method": "none",
        # A relaxed bound lets an effort go below zero, where its cost is undefined.
        "bound_relax_factor": 0.0,
        "diverging_iterates_tol": 1e12,
        # The problem is already scaled and banded in time; these halve the cost of a factorisation.
        "mumps_permuting_scaling": 0,
        "mumps_scaling": 0,
        "mumps_pivot_order": 2,
        "mumps_mem_percent": 100,
        "mu_strategy": "monotone" if warm or attempt is not Attempt.BOLD else "adaptive",
    }
    if subproblem.problem.transcription.stage.sums and not subproblem.problem.graph.discrete:
        # Each collocation point has its own sums. This ordering (QAMD) puts such nearly dense rows last.
        options["mumps_pivot_order"] = 6
    if attempt is Attempt.LOCAL:
        options |= {"mu_init": 1e-4, "bound_push": 1e-5, "bound_frac": 1e-5, "bound_mult_init_method": "mu-based"}
        options |= {"max_iter": min(settings.max_iterations, 300)}
    if attempt is Attempt.ROUGH:
        options |= {"tol": max(settings.tolerance, 1e-5), "acceptable_tol": max(settings.tolerance, 1e-5)}
    if warm:
        pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
        options |= {f"warm_start_{push}": 1e-9 for push in pushes}
        options |= {"warm_start_init_point": "yes", "mu_init": 1e-7, "max_iter": min(settings.max_iterations, 200)}
    return options
