"""Carries a solution over to shorter steps, and solves it there."""

import contextlib
import dataclasses

import numpy as np

from optfish.engines.agents import Agent
from optfish.engines.nlp.backends import Backend
from optfish.engines.nlp.diagonalization import Play
from optfish.engines.nlp.newton import solve_conditions
from optfish.engines.nlp.optimum import Solution, best_reply, require_feasible
from optfish.engines.nlp.problem import PrimalDualPoint, Problem
from optfish.engines.nlp.work import Budget, OutOfWorkError
from optfish.engines.stepping import Timeline
from optfish.errors import NotSolvedError

# From so near a start, replies that need more rounds than this are not settling.
MOST_ROUNDS = 12
# Iterations times unknowns, for all those rounds.
MOST_WORK = 5_000_000


def divided(problem: Problem, parts: np.ndarray) -> Timeline:
    """The timeline with each step cut into that many equal parts."""
    timeline = problem.timeline
    steps = np.repeat(np.arange(timeline.steps), parts)
    within = np.arange(len(steps)) - np.repeat(np.cumsum(parts) - parts, parts)
    return timeline.through(problem.model, timeline.years[steps] + timeline.lengths[steps] * within / parts[steps])


def carried_over(solution: Solution, timeline: Timeline) -> Solution:
    """The same path and prices on the shorter steps: a start, and not yet a solution there."""
    coarse = solution.problem
    fine = coarse.with_steps(timeline, solution.z)
    old, new = coarse.transcription, fine.transcription
    parents = coarse.timeline.step_at(timeline.years[:-1])
    shares = (timeline.lengths / coarse.timeline.lengths[parents])[:, None]
    z = np.empty(new.size)
    z[new.control_index] = solution.z[old.control_index][parents]
    for entry in range(coarse.graph.states.size):
        z[new.state_of == entry] = np.interp(_moments(fine), _moments(coarse), solution.z[old.state_of == entry])
    # The dynamics' multipliers are prices. Those of limits are rents, which a step earns in proportion to its length.
    dynamics = np.array([kind.state is not None for kind in old.stage.kinds])
    points = {}
    for agent, point in solution.points.items():
        assert point.multipliers is not None and point.bound_multipliers is not None
        on_rows = point.multipliers.reshape(old.steps, -1)[parents] * np.where(dynamics, 1, shares)
        on_bounds = point.bound_multipliers[-old.steps * old.stride :].reshape(old.steps, -1)[parents] * shares
        points[agent] = PrimalDualPoint(
            z, on_rows.ravel(), np.r_[np.zeros(coarse.graph.states.size), on_bounds.ravel()]
        )
    return dataclasses.replace(solution, problem=fine, z=z, points=points)


def _moments(problem: Problem) -> np.ndarray:
    """The start, and every collocation point."""
    timeline, fractions = problem.timeline, problem.transcription.stage.fractions
    return np.r_[timeline.years[0], (timeline.years[:-1, None] + timeline.lengths[:, None] * fractions).ravel()]


def solved_on(solution: Solution, timeline: Timeline, backend: Backend, *, newton: bool = True) -> Solution:
    """The nearby optimum or equilibrium on the shorter steps. Failure raises."""
    return solved_from(carried_over(solution, timeline), solution, backend, newton=newton)


def solved_from(start: Solution, solution: Solution, backend: Backend, *, newton: bool) -> Solution:
    """``start`` is the ``solution``, carried over to shorter steps."""
    problem, agents = start.problem, list(start.points)
    points = solve_conditions(problem, agents, start.z, start.points, close=True, shared=False) if newton else None
    if len(agents) == 1:
        subproblem = problem.subproblem(agents[0])
        # More freedom cannot lower an optimum, so Newton's method may then have stopped at a saddle.
        if not points or subproblem.objective(points[agents[0]].z) < solution.objective - 1e-6 * subproblem.payoff_size:
            points = {agents[0]: best_reply(subproblem, PrimalDualPoint(start.z, local=True), backend)}
    elif not points:
        points = _by_replies(start, backend)
    z = points[agents[-1]].z
    for agent in agents:
        require_feasible(problem.subproblem(agent), z)
    return dataclasses.replace(start, z=z, points=points)


def _by_replies(start: Solution, backend: Backend) -> dict[Agent, PrimalDualPoint]:
    play = Play(start.problem, list(start.points), Budget(backend, MOST_WORK), start.z, dict(start.points))
    with contextlib.suppress(OutOfWorkError):
        if play.settle(MOST_ROUNDS):
            return {agent: dataclasses.replace(point, z=play.z) for agent, point in play.points.items()}
    raise NotSolvedError("the best replies do not settle on shorter steps")


def replied_on(solution: Solution, timeline: Timeline, backend: Backend) -> Solution | None:
    """One round of best replies on the shorter steps: a rough stand-in where no equilibrium is found there."""
    start = carried_over(solution, timeline)
    z = start.z
    with contextlib.suppress(NotSolvedError):
        for agent in start.points:
            z = best_reply(start.problem.subproblem(agent), PrimalDualPoint(z, local=True), backend).z
        return dataclasses.replace(start, z=z)
    return None
