"""NLP solvers behind one interface and one vocabulary of outcomes. Each is imported when it is first used."""

import dataclasses
import enum
import importlib
from collections.abc import Callable
from typing import Any

from optfish.engines.nlp.problem import Point, Task
from optfish.engines.nlp.program import Attempt
from optfish.errors import unknown_name

BACKENDS = {"casadi": "bundled_ipopt"}


class Status(enum.Enum):
    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    ITERATION_LIMIT = "iteration limit"
    UNBOUNDED = "unbounded"
    INVALID_NUMBER = "invalid number"
    STALLED = "stalled"


@dataclasses.dataclass(frozen=True)
class Outcome:
    status: Status
    point: Point


Backend = Callable[[Task, Point, Attempt], Outcome]


def load_backend(name: str) -> Backend:
    if name not in BACKENDS:
        raise unknown_name("backend", name, BACKENDS)
    return importlib.import_module(f"{__name__}.{BACKENDS[name]}").solve


def ipopt_options(task: Task, attempt: Attempt, *, warm: bool) -> dict[str, Any]:
    settings = task.problem.profile.paths
    options = {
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
        "mu_strategy": "monotone" if warm or attempt.cautious else "adaptive",
    }
    if warm:
        pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
        options |= {f"warm_start_{push}": 1e-9 for push in pushes}
        options |= {"warm_start_init_point": "yes", "mu_init": 1e-7, "max_iter": min(settings.max_iterations, 200)}
    return options
