"""Nash equilibria: found by diagonalization or else by a wider search, and certified by the gains from deviating."""

import contextlib
import dataclasses
import math
from collections.abc import Sequence

from optfish.engines.agents import Agent
from optfish.engines.nlp.backends import Backend
from optfish.engines.nlp.candidates import Candidate
from optfish.engines.nlp.diagnosis import BadStartError, NoMaximumError
from optfish.engines.nlp.diagonalization import HARD_REPLY, Play
from optfish.engines.nlp.game_advice import game_advice
from optfish.engines.nlp.game_search import GameSearch, is_searchable
from optfish.engines.nlp.optimum import Solution, fit_scaling
from optfish.engines.nlp.problem import PrimalDualPoint, Problem
from optfish.engines.nlp.rounding import despite_kinks
from optfish.engines.nlp.work import Budget, OutOfWorkError
from optfish.errors import NotSolvedError
from optfish.progress import progress

RESTARTS = 2
# Iterations times unknowns, after which the best replies of a small game hand over to the search.
REPLIES_BUDGET = 2_000_000


@progress("Equilibrium")
def equilibrium(
    problem: Problem, agents: Sequence[Agent], backend: Backend, start: Solution | PrimalDualPoint | None = None
) -> Solution:
    """A path on which no agent gains from a fresh best reply or, failing that, the one with the smallest gain found.

    The certificate then says ``approximate``, and whether the point is ``local`` or ``cycling``.
    """
    seen: list[Candidate] = []
    searches = problem.profile.nash.newton and len(agents) > 1
    small = searches and is_searchable(problem, agents)

    def by_replies(version: Problem, near: Solution | PrimalDualPoint | None) -> Solution:
        return _by_replies(version, agents, Budget(backend, REPLIES_BUDGET if small else math.inf), near, seen)

    try:
        found = despite_kinks(problem, by_replies) if start is None else by_replies(problem, start)
    except NotSolvedError as error:
        if not searches or isinstance(error, NoMaximumError):
            raise
        if (best := GameSearch(problem, agents, backend).best(seen)) is None:
            raise
        return _accepted(best)
    if found.approximate and small and (best := GameSearch(found.problem, agents, backend).best(seen)):
        return dataclasses.replace(_accepted(best), notes=found.notes)
    return found


def _by_replies(
    problem: Problem,
    agents: Sequence[Agent],
    budget: Budget,
    start: Solution | PrimalDualPoint | None,
    seen: list[Candidate],
) -> Solution:
    """Iterate to a fixed point, and again from a distant reply that gains. Each point tested is added to ``seen``."""
    points = dict(start.points) if isinstance(start, Solution) else {}
    play, first = Play(problem, agents, budget, (start or problem.first_point()).z, points), len(seen)
    try:
        for attempt in range(RESTARTS + 1):
            settled = play.settle()
            if settled and start is None and attempt == 0 and fit_scaling(problem, play.z):
                settled = play.settle()
            if not settled:
                with contextlib.suppress(NotSolvedError):
                    seen.append(play.candidate(budget.backend, at_rest=False))
                break
            seen.append(rest := play.candidate(budget.backend, at_rest=True))
            # After hard replies, more of them would only find another local equilibrium.
            hard = max(reply.iterations for reply in rest.replies.values()) > HARD_REPLY
            if rest.exact or (hard and rest.acceptable):
                break
            play.move(rest.tempted, rest.replies[rest.tempted])
    except OutOfWorkError:
        pass
    except NotSolvedError:
        if not any(candidate.acceptable for candidate in seen[first:]):
            raise
    if not seen[first:]:
        raise BadStartError(f"The best replies do not settle in {play.rounds} rounds.", game_advice(problem.model))
    return _accepted(min(seen[first:], key=lambda candidate: candidate.gap))


def _accepted(best: Candidate) -> Solution:
    if best.acceptable:
        return best.solution()
    name = next(agent.name for agent in best.points if "+".join(agent.runs) == best.temptation["tempted"])
    raise BadStartError(
        f"The best replies cycle. On the best path found, {name} still gains {best.gap:.1%} of all the payoffs by "
        f"deviating, and nash.approximate_tolerance allows {best.problem.profile.nash.approximate_tolerance:.1%}. "
        "The game may have no equilibrium in pure strategies.",
        game_advice(best.problem.model),
    )
