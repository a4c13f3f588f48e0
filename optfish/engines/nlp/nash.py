"""Nash equilibria by diagonalization: the agents take turns to play their best reply."""

import contextlib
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
RESTARTS = 2
# A reply that takes this many iterations is far from concave: Newton's method seldom finishes from there, and a
# search for a better equilibrium would only find another local one.
HARD_REPLY = 45
ADVICE = (
    "Try --starts 5, a shorter horizon, or a cost that rises with effort. A rival's fixed catch can make a stock "
    "unstable: let the players choose efforts, give each stock an `owner`, or use `policy --regime nash`."
)


def equilibrium(
    problem: Problem, agents: Sequence[Agent], backend: Backend, start: Solution | Point | None = None
) -> Solution:
    """Iterate to a fixed point, then certify it by giving each agent a fresh best reply."""
    points = dict(start.points) if isinstance(start, Solution) else {}
    z = (start or problem.first_point()).z
    rounds = 0
    for attempt in range(RESTARTS + 1):
        z, rounds, step = _diagonalize(problem, agents, backend, z, points, rounds)
        if start is None and attempt == 0 and fit_scaling(problem, z):
            z, rounds, step = _diagonalize(problem, agents, backend, z, points, rounds)
        for agent in agents:
            require_feasible(problem.task(agent), z)
        gains, replies = deviation_gains(problem, z, {agent: points[agent] for agent in agents}, backend)
        tempted = max(agents, key=gains.__getitem__)
        certificate = {"deviation_gains": gains_by_name(gains), "rounds": rounds, "damping": step}
        solution = Solution(problem, z, {agent: points[agent] for agent in agents}, certificate)
        if gains[tempted] <= problem.profile.nash.deviation_tolerance:
            return solution
        laborious = max(reply.iterations for reply in replies.values()) > HARD_REPLY
        if (laborious or attempt == RESTARTS) and _is_nearly_global(problem, z, replies):
            return dataclasses.replace(solution, certificate=certificate | {"local_only": True})
        z, points[tempted] = replies[tempted].z, replies[tempted]
    raise NotSolvedError(
        f"The best replies cycle: wherever they come to rest, {tempted.name} gains by moving far away "
        f"({gains[tempted]:.2g} of its payoff). The game may have no equilibrium in pure strategies. "
        f"{ADVICE}"
    )


def _is_nearly_global(problem: Problem, z: np.ndarray, replies: dict[Agent, Point]) -> bool:
    """Against all that is at stake, since one player's own payoff can be near zero."""
    gains = (
        problem.task(agent).objective(reply.z) - problem.task(agent).objective(z) for agent, reply in replies.items()
    )
    return max(gains) < problem.profile.nash.local_tolerance * np.abs(problem.payoffs(z)).sum()


def _diagonalize(
    problem: Problem, agents: Sequence[Agent], backend: Backend, z: np.ndarray, points: dict[Agent, Point], done: int
) -> tuple[np.ndarray, int, float]:
    """Gauss-Seidel rounds. The step towards each reply is halved whenever the changes stop falling.

    Players who share a stock can take hundreds of rounds to settle, so every few rounds Newton's
    method tries to finish the job.
    """
    settings, layout = problem.profile.nash, problem.transcription
    # A change in a distant year matters as little as that year does, and is found as roughly.
    importance = problem.discounting.max(axis=1)[layout.step_of] / problem.scale
    step, history, tried = 1.0, [], 0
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
        easy = max(points[agent].iterations for agent in agents) <= HARD_REPLY
        due = settings.newton and (count - tried >= min(count // 2, 3) if easy else count >= max(2 * tried, 2))
        tried = count if due else tried
        if due and (finished := solve_conditions(problem, agents, z, points)):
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
            f"equilibrium in pure strategies. {ADVICE}"
        )
    return NotSolvedError(
        f"The best replies reached the limit of {rounds} rounds without settling: {where}. "
        "Try --profile accurate, a higher nash.max_rounds, or a cost that rises with effort."
    )


def deviation_gains(
    problem: Problem, z: np.ndarray, points: dict[Agent, Point], backend: Backend, *, from_afar: bool = True
) -> tuple[dict[Agent, float], dict[Agent, Point]]:
    """Each agent's gain from a fresh best reply, and that reply. From the first guess it can find a distant one."""
    replies = {}
    for agent, last in points.items():
        task = problem.task(agent)
        if from_afar:
            with contextlib.suppress(NotSolvedError):
                replies[agent] = best_reply(task, cold_start(task, z), backend)
        if agent not in replies:
            replies[agent] = best_reply(task, dataclasses.replace(last, z=z), backend)
    return {agent: _gain(problem, agent, z, reply.z) for agent, reply in replies.items()}, replies


def gains_by_name(gains: dict[Agent, float]) -> dict[str, float]:
    return {"+".join(agent.runs): gain for agent, gain in gains.items()}


def _gain(problem: Problem, agent: Agent, z: np.ndarray, deviation: np.ndarray) -> float:
    """As a share of the agent's payoff, or of a typical year's where the payoff is near zero."""
    task = problem.task(agent)
    payoff = task.objective(z)
    return max(task.objective(deviation) - payoff, 0.0) / max(abs(payoff), task.payoff_size)
