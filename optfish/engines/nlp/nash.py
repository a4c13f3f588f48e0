"""Nash equilibria: found by diagonalization, and certified by what each agent could gain from deviating."""

import contextlib
import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

from optfish.engines.agents import Agent
from optfish.engines.nlp.backends import Backend
from optfish.engines.nlp.certificates import SolverCertificate, Temptation
from optfish.engines.nlp.diagnosis import BadStartError
from optfish.engines.nlp.diagonalization import HARD_REPLY, Play
from optfish.engines.nlp.optimum import Solution, best_reply, cold_start, fit_scaling, require_feasible
from optfish.engines.nlp.problem import PrimalDualPoint, Problem
from optfish.engines.nlp.rivals import Contest, is_small
from optfish.engines.nlp.rounding import despite_kinks
from optfish.errors import NotSolvedError
from optfish.progress import progress, still_working
from optfish.wording import spelled

RESTARTS = 2


def _cycling(how: str) -> NotSolvedError:
    feedback = spelled("policy(regime='nash')", "`policy --regime nash`")
    return BadStartError(
        f"The best replies cycle: {how}. The game may have no equilibrium in pure strategies.",
        "Try a shorter horizon, or a cost that rises with effort. A rival's fixed catch can make a stock unstable: "
        f"let the players choose efforts, give each stock an `owner`, or use {feedback}.",
    )


@progress("Equilibrium")
def equilibrium(
    problem: Problem, agents: Sequence[Agent], backend: Backend, start: Solution | PrimalDualPoint | None = None
) -> Solution:
    """Iterate to a fixed point, then certify it by giving each agent a fresh best reply.

    If a small gain remains, the certificate says ``approximate``, and whether the point is ``local`` or ``cycling``.
    """
    if start is not None:
        return _equilibrium(problem, agents, backend, start)
    return despite_kinks(problem, lambda version, near: _equilibrium(version, agents, backend, near))


def _equilibrium(
    problem: Problem, agents: Sequence[Agent], backend: Backend, start: Solution | PrimalDualPoint | None
) -> Solution:
    settings = problem.profile.nash
    points = dict(start.points) if isinstance(start, Solution) else {}
    play = Play(problem, agents, backend, (start or problem.first_point()).z, points)
    for attempt in range(RESTARTS + 1):
        settled = play.settle()
        if settled and start is None and attempt == 0 and fit_scaling(problem, play.z):
            settled = play.settle()
        if not settled:
            return _on_cycle(play)
        for agent in agents:
            require_feasible(problem.subproblem(agent), play.z)
        gains, replies = deviation_gains(problem, play.z, {agent: points[agent] for agent in agents}, backend)
        tempted = max(agents, key=gains.__getitem__)
        if gains[tempted] <= settings.deviation_tolerance:
            return _solution(play, gains, {})
        # After hard replies, a search for a better equilibrium would only find another local one.
        hard = max(reply.iterations for reply in replies.values()) > HARD_REPLY
        doubts = _doubts(problem, play.z, replies.items())
        if (hard or attempt == RESTARTS) and doubts["gain_over_stakes"] < settings.approximate_tolerance:
            return _solution(play, gains, {"approximate": "local", **doubts})
        play.z, points[tempted] = replies[tempted].z, replies[tempted]
    raise _cycling(
        f"wherever they come to rest, {tempted.name} gains by moving far away ({gains[tempted]:.2g} of its payoff)"
    )


def _on_cycle(play: Play) -> Solution:
    """The point where the replies stopped, if it is feasible for all and no agent can gain much there."""
    problem, z = play.problem, play.z
    with contextlib.suppress(NotSolvedError):
        for agent in play.agents:
            require_feasible(problem.subproblem(agent), z)
        near_gains, near = deviation_gains(problem, z, play.points, play.backend, from_afar=False)
        far_gains, far = deviation_gains(problem, z, play.points, play.backend)
        gains = {agent: max(near_gains[agent], far_gains[agent]) for agent in play.agents}
        doubts = _doubts(problem, z, [*near.items(), *far.items()])
        if doubts["gain_over_stakes"] < problem.profile.nash.approximate_tolerance:
            # Each agent's multipliers are judged at the common path, and not at its own reply.
            play.points.update({agent: dataclasses.replace(point, z=z) for agent, point in play.points.items()})
            return _solution(play, gains, {"approximate": "cycling", **doubts})
    raise _cycling(f"after {play.rounds} rounds {play.last_change()}")


def _solution(play: Play, gains: dict[Agent, float], doubts: Temptation) -> Solution:
    certificate: SolverCertificate = {
        "deviation_gains": gains_by_name(gains),
        "rounds": play.rounds,
        "damping": play.step,
        **doubts,
    }
    return Solution(play.problem, play.z, {agent: play.points[agent] for agent in play.agents}, certificate)


def _doubts(problem: Problem, z: np.ndarray, replies: Iterable[tuple[Agent, PrimalDualPoint]]) -> Temptation:
    """The largest gain is set against all that is at stake, since one player's own payoff can be near zero."""
    gain, players = max(
        (problem.subproblem(agent).objective(reply.z) - problem.subproblem(agent).objective(z), agent.runs)
        for agent, reply in replies
    )
    return {"tempted": "+".join(players), "gain": gain, "gain_over_stakes": gain / max(problem.stakes(z), 1e-300)}


def deviation_gains(
    problem: Problem,
    z: np.ndarray,
    points: dict[Agent, PrimalDualPoint],
    backend: Backend,
    *,
    from_afar: bool = True,
    simple_plans: bool = False,
) -> tuple[dict[Agent, float], dict[Agent, PrimalDualPoint]]:
    """Each agent's gain from a fresh best reply, and that reply.

    ``from_afar`` starts it from the first guess and from simple plans, and so can find a distant one.
    ``simple_plans`` adds the plans alone.
    """
    replies, tolerance = {}, problem.profile.nash.deviation_tolerance
    for agent, last in points.items():
        still_working(f"testing whether {agent.name} can gain")
        subproblem = problem.subproblem(agent)
        if from_afar:
            with contextlib.suppress(NotSolvedError):
                replies[agent] = best_reply(subproblem, cold_start(subproblem, z), backend)
        if agent not in replies:
            replies[agent] = best_reply(subproblem, dataclasses.replace(last, z=z), backend)
        if (from_afar or simple_plans) and _gain(problem, agent, z, replies[agent].z) <= tolerance:
            contest = Contest(subproblem, dataclasses.replace(last, z=z), thorough=is_small(problem))
            if better := contest.better_reply(backend):
                replies[agent] = better[0]
    return {agent: _gain(problem, agent, z, reply.z) for agent, reply in replies.items()}, replies


def gains_by_name(gains: dict[Agent, float]) -> dict[str, float]:
    return {"+".join(agent.runs): gain for agent, gain in gains.items()}


def _gain(problem: Problem, agent: Agent, z: np.ndarray, deviation: np.ndarray) -> float:
    """As a share of the agent's payoff, or of a typical year's where the payoff is near zero."""
    subproblem = problem.subproblem(agent)
    payoff = subproblem.objective(z)
    return max(subproblem.objective(deviation) - payoff, 0.0) / max(abs(payoff), subproblem.payoff_size)
