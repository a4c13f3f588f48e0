"""The test of an equilibrium: what each agent gains from a fresh best reply, while the others keep to their plans.

    gain_i(z) = max J_i(z') - J_i(z)    over the paths ``z'`` that agent i can bring about alone.

An agent answers for the bounds of its own controls only, also where they move with the stock. So a deviation may leave
a rival's fixed catch above the rival's bound. It may not take a stock that nobody owns past the stock's own bounds.
Replies are local optima, so each gain is the most that was found, and never a proven limit.
"""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np

from optfish.engines.agents import Agent
from optfish.engines.nlp.backends import Backend
from optfish.engines.nlp.certificates import PlayerGain, Temptation
from optfish.engines.nlp.optimum import best_reply, cold_start
from optfish.engines.nlp.plans import Follower
from optfish.engines.nlp.problem import PrimalDualPoint, Problem, Subproblem
from optfish.engines.nlp.program import Attempt
from optfish.engines.nlp.rivals import Contest, is_small
from optfish.errors import NotSolvedError
from optfish.progress import still_working

# The periods of the pulses from which a wide search starts, in each of their phases, and its random plans.
PERIODS, RANDOM_PLANS = (2, 3, 4), 4
FEASIBLE = 1e-8
# A payoff under this share of the stakes counts as that much, so that a gain can be set against it.
NO_PAYOFF = 1e-6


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
        if (from_afar or simple_plans) and relative_gain(problem, agent, z, replies[agent].z) <= tolerance:
            contest = Contest(subproblem, dataclasses.replace(last, z=z), thorough=is_small(problem))
            if better := contest.better_reply(backend):
                replies[agent] = better[0]
    return {agent: relative_gain(problem, agent, z, reply.z) for agent, reply in replies.items()}, replies


def gains_by_name(gains: dict[Agent, float]) -> dict[str, float]:
    return {"+".join(agent.runs): gain for agent, gain in gains.items()}


def relative_gain(problem: Problem, agent: Agent, z: np.ndarray, deviation: np.ndarray) -> float:
    """As a share of the agent's payoff, or of a typical year's where the payoff is near zero."""
    subproblem = problem.subproblem(agent)
    payoff = subproblem.objective(z)
    return max(subproblem.objective(deviation) - payoff, 0.0) / max(abs(payoff), subproblem.payoff_size)


def best_of(subproblem: Subproblem, *replies: PrimalDualPoint) -> PrimalDualPoint:
    return max(replies, key=lambda reply: subproblem.objective(reply.z))


def distant_replies(subproblem: Subproblem, z: np.ndarray, backend: Backend) -> Iterator[PrimalDualPoint]:
    """Feasible deviations from many more starts. One counts even if the optimiser stalled on it.

    That happens where a reply leaves only just enough for a rival's fixed catch, and growth is not defined beyond.
    """
    follower, random = Follower(subproblem, z), np.random.default_rng(0)
    if not follower.own.any():
        return
    plans = [follower.random_plan(turn, random) for turn in range(RANDOM_PLANS)]
    if subproblem.problem.graph.discrete:
        plans += [follower.pulses(period, 0.8, first) for period in PERIODS for first in range(period)]
    for start in (z, *(follower.start_from(follower.follow(plan)) for plan in plans)):
        if np.isfinite(start).all():
            reached = backend(subproblem, PrimalDualPoint(start, local=True), Attempt.LOCAL).point
            yield from (reply for reply in (reached, PrimalDualPoint(start)) if _is_open_to(subproblem, reply.z))


def _is_open_to(subproblem: Subproblem, z: np.ndarray) -> bool:
    problem = subproblem.problem
    return bool(
        np.isfinite(np.r_[subproblem.objective(z), problem.rows(z)[subproblem.binding]]).all()
        and ((subproblem.lower <= z) & (z <= subproblem.upper))[subproblem.free].all()
        and problem.violations(z)[subproblem.binding].max(initial=0) < FEASIBLE
    )


def temptation(problem: Problem, z: np.ndarray, replies: Mapping[Agent, PrimalDualPoint]) -> Temptation:
    """The largest gain is set against all that is at stake, since one player's own payoff can be near zero."""
    stakes = max(problem.stakes(z), 1e-300)
    gains: dict[str, PlayerGain] = {}
    for agent, reply in replies.items():
        payoff = problem.subproblem(agent).objective(z)
        gain = max(problem.subproblem(agent).objective(reply.z) - payoff, 0.0)
        gains["+".join(agent.runs)] = {
            "gain": gain,
            "gain_over_payoff": gain / max(abs(payoff), NO_PAYOFF * stakes),
            "gain_over_stakes": gain / stakes,
        }
    tempted = max(gains, key=lambda name: gains[name]["gain"])
    most = gains[tempted]
    return {
        "tempted": tempted,
        "gain": most["gain"],
        "gain_over_stakes": most["gain_over_stakes"],
        "player_gains": gains,
    }
