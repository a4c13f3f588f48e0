"""Solves a problem with plain kinks as a series of smooth ones, each rounded less and started from the last.

What is reported is the exact model's replay of the last path. Its ``smoothing`` error includes how much that replay's
payoffs still changed in the last narrowing.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from optfish.engines.nlp.diagnosis import NoMaximumError
from optfish.engines.nlp.kinks import Kinks
from optfish.engines.nlp.optimum import Solution
from optfish.engines.nlp.problem import Problem
from optfish.engines.stepping import roll_out
from optfish.engines.trajectory import present_values
from optfish.errors import NotSolvedError
from optfish.progress import still_working

# As shares of each kink's size.
WIDTHS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)


def despite_kinks(problem: Problem, solve: Callable[[Problem, Solution | None], Solution]) -> Solution:
    """``solve`` on the problem as it is or, if that fails, with its kinks rounded. It may be given a near solution."""
    try:
        return solve(problem, None)
    except NoMaximumError:
        raise
    except NotSolvedError:
        if (found := _narrowed(problem, solve)) is None:
            raise
        return found


def _narrowed(problem: Problem, solve: Callable[[Problem, Solution | None], Solution]) -> Solution | None:
    """None unless two widths were solved, since one alone tells nothing of the error."""
    kinks = Kinks(problem, problem.first_point().z)
    solutions: list[Solution] = []
    for share in WIDTHS if len(kinks.sizes) else ():
        still_working("rounding off the kinks")
        last = solutions[-1] if solutions else None
        try:
            solutions.append(solve((last.problem if last else problem).with_graph(kinks.rounded(share)), last))
        except NotSolvedError:
            if solutions:
                break
    if len(solutions) < 2:
        return None
    before, found = solutions[-2:]
    change = float(np.abs(_exact_payoffs(found) - _exact_payoffs(before)).sum())
    if not np.isfinite(change):
        return None
    found.problem.rounding_error = change
    note = (
        "The optimiser could not settle on a kink (max, min, abs or a condition), so it saw the kinks slightly "
        "rounded. The path and the payoffs shown are those of the exact model."
    )
    return dataclasses.replace(found, notes=(*found.notes, note))


def _exact_payoffs(solution: Solution) -> np.ndarray:
    problem = solution.problem
    path = roll_out(problem.model, problem.timeline, solution.z[problem.transcription.control_index])
    return present_values(problem.model.graph, problem.timeline, path)
