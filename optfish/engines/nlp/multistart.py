"""Solves from random paths and simple plans, to find out whether an optimum or an equilibrium is the only one."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from optfish.engines.agents import Agent
from optfish.engines.nlp.certificates import LocalOptimum
from optfish.engines.nlp.diagnosis import BadStartError
from optfish.engines.nlp.optimum import Solution
from optfish.engines.nlp.plans import Follower
from optfish.engines.nlp.problem import PrimalDualPoint, Problem
from optfish.errors import InputError, NotSolvedError, within
from optfish.wording import argument

MAX_STARTS = 1000
DISTINCT = 1e-6


def _other_starts(problem: Problem, closed: tuple[str, ...], random: np.random.Generator) -> Iterator[PrimalDualPoint]:
    """By turns a random path, and a simple plan of the next kind."""
    follower = Follower(problem.subproblem(Agent.planner(problem.model, closed=closed)), problem.first_point(closed).z)
    for turn in itertools.count():
        rival = follower.follow(follower.random_plan(turn, random))
        if np.isfinite(rival.value) and np.isfinite(rival.path.states).all():
            yield PrimalDualPoint(follower.start_from(rival), local=True)
        yield problem.first_point(closed, random)


def multistart(
    problem: Problem,
    solve_from: Callable[[PrimalDualPoint | None], Solution],
    starts: int,
    seed: int,
    closed: tuple[str, ...] = (),
) -> Solution:
    """The best solution found. Its certificate lists every distinct one, and how many starts reached it."""
    if not 1 <= starts <= MAX_STARTS:
        raise InputError(f"the number of starts must be from 1 to {MAX_STARTS}, not {starts}")
    if starts == 1:
        try:
            return solve_from(None)
        except BadStartError as error:
            raise NotSolvedError(error.reason, f"{error.advice} Or try {argument('starts', 5)}.") from None
    others = _other_starts(problem, closed, np.random.default_rng(seed))
    solutions, failures = [], []
    for index in range(starts):
        try:
            solutions.append(solve_from(next(others) if index else None))
        except NotSolvedError as error:
            failures.append(error)
    if not solutions:
        raise within(f"None of {starts} starts led to a solution. From the first", failures[0])
    solutions = [solution for solution in solutions if not solution.approximate] or solutions
    solutions.sort(key=lambda solution: -solution.objective)
    optima: list[LocalOptimum] = []
    for value in (solution.objective for solution in solutions):
        if optima and optima[-1]["total"] - value <= DISTINCT * max(abs(value), problem.payoff_sizes.sum()):
            optima[-1]["starts"] += 1
        else:
            optima.append({"total": value, "starts": 1})
    return solutions[0].certified({"local_optima": optima, "failed_starts": starts - len(solutions)})
