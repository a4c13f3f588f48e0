"""Nash equilibria by diagonalization: the agents take turns to play their best reply."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from optfish.engines.agents import Agent
from optfish.engines.nlp.backends import Backend
from optfish.engines.nlp.newton import solve_conditions
from optfish.engines.nlp.optimum import Solution, best_reply, cold_start, fit_scaling, require_feasible
from optfish.engines.nlp.problem import Point, Problem
from optfish.errors import NotSolvedError

LEAST_STEP = 1 / 16
# Rounds without a fall in the change, at the smallest step, before the replies count as cycling.
PATIENCE = 12


def equilibrium(
    problem: Problem, agents: Sequence[Agent], backend: Backend, start: Solution | Point | None = None
) -> Solution:
    """Iterate to a fixed point, then certify it by giving each agent a fresh best reply."""
    points = dict(start.points) if isinstance(start, Solution) else {}
    z = (start or problem.first_point()).z
    rounds = 0
    for _ in range(3):
        z, rounds, step = _diagonalize(problem, agents, backend, z, points, rounds)
        if start is None and fit_scaling(problem, z):
            z, rounds, step = _diagonalize(problem, agents, backend, z, points, rounds)
        for agent in agents:
            require_feasible(problem.task(agent), z)
        replies = {agent: _fresh_reply(problem, agent, backend, z, points[agent]) for agent in agents}
        gains = {agent: _gain(problem, agent, z, reply.z) for agent, reply in replies.items()}
        tempted = max(agents, key=gains.__getitem__)
        if gains[tempted] <= problem.profile.nash.deviation_tolerance:
            named = {"+".join(agent.runs): gain for agent, gain in gains.items()}
            return Solution(problem, z, points, {"deviation_gains": named, "rounds": rounds, "damping": step})
        z, points[tempted] = replies[tempted].z, replies[tempted]
    raise NotSolvedError(
        f"The best replies cycle: wherever they come to rest, {tempted.name} gains by moving far away "
        f"({gains[tempted]:.2g} of its payoff). The game may have no equilibrium in pure strategies. "
        "Try --starts 5, or a cost that rises with effort."
    )


def _diagonalize(
    problem: Problem, agents: Sequence[Agent], backend: Backend, z: np.ndarray, points: dict[Agent, Point], done: int
) -> tuple[np.ndarray, int, float]:
    """Gauss-Seidel rounds. The step towards each reply is halved whenever the changes stop falling.

    Players who share a stock can take hundreds of rounds to settle, so after rounds 1, 2, 4, 8, ... Newton's
    method tries to finish the job.
    """
    settings, layout = problem.profile.nash, problem.transcription
    # A change in a distant year matters as little as that year does, and is found as roughly.
    importance = problem.discounting.max(axis=1)[layout.step_of] / problem.scale
    step, history = 1.0, []
    for count in range(1, settings.max_rounds + 1):
        changes, waiting = {}, list(agents)
        for turn, agent in enumerate(waiting):
            start = dataclasses.replace(points[agent], z=z) if agent in points else Point(z)
            try:
                points[agent] = best_reply(problem.task(agent), start, backend)
            except NotSolvedError:
                # An agent with no reply to the rivals' first guess may have one once they have moved.
                if agent in points or turn >= len(agents) - 1:
                    raise
                waiting.append(agent)
                continue
            changes[agent] = np.abs(points[agent].z - z) * importance
            z = z + step * (points[agent].z - z) if step < 1 else points[agent].z
        history.append(max(change.max() for change in changes.values()))
        if history[-1] < settings.tolerance:
            return z, done + count, step
        if settings.newton and count.bit_count() == 1 and (finished := solve_conditions(problem, agents, z, points)):
            points.update(finished)
            return finished[agents[0]].z, done + count, step
        if len(history) >= 4 and history[-1] > 0.99 * history[-3] and step > LEAST_STEP:
            step, history = step / 2, history[-1:]
        elif len(history) > PATIENCE and min(history[-PATIENCE:]) > 0.999 * min(history[:-PATIENCE]):
            break
    raise _unsettled(problem, changes, count, cycling=count < settings.max_rounds)


def _unsettled(problem: Problem, changes: dict[Agent, np.ndarray], rounds: int, *, cycling: bool) -> NotSolvedError:
    index = problem.transcription.control_index
    agent = max(changes, key=lambda each: changes[each][index].max())
    step, control = np.unravel_index(changes[agent][index].argmax(), index.shape)
    label, year = problem.graph.controls.labels[control], problem.timeline.years[step]
    where = f"{agent.name} still changes {label!r} in year {year:g}"
    if cycling:
        return NotSolvedError(
            f"The best replies cycle, even with damping: after {rounds} rounds {where}. The game may have no "
            "equilibrium in pure strategies. Try --starts 5, a cost that rises with effort, or a shorter horizon."
        )
    return NotSolvedError(
        f"The best replies reached the limit of {rounds} rounds without settling: {where}. "
        "Try --profile accurate, a higher nash.max_rounds, or a cost that rises with effort."
    )


def _fresh_reply(problem: Problem, agent: Agent, backend: Backend, z: np.ndarray, last: Point) -> Point:
    """From the first guess, so that a better reply far from the equilibrium can be found."""
    task = problem.task(agent)
    try:
        return best_reply(task, cold_start(task, z), backend)
    except NotSolvedError:
        return best_reply(task, dataclasses.replace(last, z=z), backend)


def _gain(problem: Problem, agent: Agent, z: np.ndarray, deviation: np.ndarray) -> float:
    """As a share of the agent's payoff, or of a typical year's where the payoff is near zero."""
    task = problem.task(agent)
    payoff = task.objective(z)
    return max(task.objective(deviation) - payoff, 0.0) / max(abs(payoff), task.payoff_size)
