"""Looks further for an equilibrium where best replies gave none, or only an approximate one.

It follows the smoothed conditions of :mod:`homotopy`, which need no reply to settle, and then plays best replies from
the most promising paths. Whatever has the smallest gain so far must also stand a wider test of deviations, since the
least of many gains is otherwise just the one that was most underrated. A budget of work ends the search.
"""

import contextlib
import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

from optfish.engines.agents import Agent
from optfish.engines.nlp.backends import Backend
from optfish.engines.nlp.candidates import Candidate
from optfish.engines.nlp.certificates import SolverCertificate
from optfish.engines.nlp.diagonalization import Play
from optfish.engines.nlp.homotopy import HomotopyCurve
from optfish.engines.nlp.newton import solve_conditions
from optfish.engines.nlp.problem import PrimalDualPoint, Problem
from optfish.engines.nlp.rivals import is_small
from optfish.engines.nlp.work import Budget, OutOfWorkError
from optfish.errors import NotSolvedError

# Iterations times unknowns: a few seconds.
BUDGET = 4_000_000
# In a game with more unknowns than this, the budget would not cover one curve and its tests.
MOST_UNKNOWNS = 4000
# A curve that needs more Newton steps than this is winding through one timing of pulses after another.
MOST_STEPS = 1200
# With less smoothing than this, a point on the curve is too like its end to be worth a test.
DISTINCT_SMOOTHING = 3e-4
MOST_MOVES, ROUNDS_A_MOVE = 24, 4
# What a try of Newton's method from a nearby point is charged.
NEWTON_STEPS = 30


def _unknowns(problem: Problem, agents: Sequence[Agent]) -> int:
    """About the size of the stacked conditions."""
    return problem.transcription.size + sum(len(problem.subproblem(agent).rows) for agent in agents)


def is_searchable(problem: Problem, agents: Sequence[Agent]) -> bool:
    """With many states each iteration costs far more than the count of unknowns says."""
    return is_small(problem) and _unknowns(problem, agents) <= MOST_UNKNOWNS


class GameSearch:
    def __init__(self, problem: Problem, agents: Sequence[Agent], backend: Backend) -> None:
        self.problem, self.agents, self.budget = problem, agents, Budget(backend, BUDGET)
        self.unknowns = _unknowns(problem, agents)
        self.leader: Candidate | None = None
        self.unexplored: list[tuple[Candidate, Agent]] = []
        self.visited: list[np.ndarray] = []
        self.rounds = self.steps = 0

    def best(self, seen: Iterable[Candidate]) -> Candidate | None:
        """The candidate with the smallest gain, among those ``seen`` before and those that the search finds."""
        discounting = self.problem.discounting[:-1].max(axis=1)
        with contextlib.suppress(OutOfWorkError):
            for candidate in sorted(seen, key=lambda each: each.gap):
                if candidate.problem is self.problem and self._is_new(candidate.z):
                    self.rounds = max(self.rounds, candidate.record["rounds"])
                    self._enter(candidate)
            # The two curves often end at different points, and one may be short where the other is not.
            for weights in (discounting, np.ones_like(discounting)):
                if not self._done:
                    self._follow(weights)
            for _ in range(MOST_MOVES):
                if self.unexplored and not self._done:
                    self.unexplored.sort(key=lambda each: each[0].gap)
                    self._move(*self.unexplored.pop(0))
        if self.leader is None:
            return None
        record: SolverCertificate = {"damping": 1.0, "rounds": self.rounds, "continuation_steps": self.steps}
        return dataclasses.replace(self.leader, record=record | self.leader.record)

    @property
    def _done(self) -> bool:
        return self.leader is not None and self.leader.exact

    def _is_new(self, z: np.ndarray) -> bool:
        new = all(np.abs((z - other) / self.problem.scale).max() > 1e-4 for other in self.visited)
        self.visited.append(z)
        return new

    def _enter(self, candidate: Candidate) -> None:
        to_beat = self.leader.gap if self.leader else np.inf
        candidate = candidate.tested_widely(self.budget, to_beat)
        if candidate.gap < to_beat:
            self.leader = candidate
        tolerance = self.problem.profile.nash.deviation_tolerance
        tempted = sorted(self.agents, key=candidate.gains.__getitem__, reverse=True)
        self.unexplored += [(candidate, agent) for agent in tempted if candidate.gains[agent] > tolerance]

    def _test(self, z: np.ndarray, points: dict[Agent, PrimalDualPoint], *, at_rest: bool) -> None:
        if not self._done and self._is_new(z):
            with contextlib.suppress(NotSolvedError):
                self._enter(Candidate.tested(self.problem, z, points, self.budget, {}, at_rest=at_rest))

    def _follow(self, weights: np.ndarray) -> None:
        curve, first = HomotopyCurve(self.problem, self.agents, weights), self.agents[0]
        waypoints = list(curve.follow(min(MOST_STEPS, int(self.budget.iterations_left(self.unknowns) / 3))))
        self.steps += curve.factorisations
        self.budget.spend(curve.factorisations + NEWTON_STEPS, self.unknowns)
        for last in waypoints[-1:]:
            if end := solve_conditions(self.problem, self.agents, last.points[first].z, last.points):
                self._test(end[first].z, end, at_rest=True)
        for waypoint in reversed(waypoints):
            if waypoint.smoothing > DISTINCT_SMOOTHING:
                self._test(waypoint.points[first].z, waypoint.points, at_rest=False)

    def _move(self, candidate: Candidate, agent: Agent) -> None:
        """The agent deviates, and all reply for a few rounds."""
        play = Play(self.problem, self.agents, self.budget, candidate.z, dict(candidate.points))
        play.move(agent, candidate.replies[agent])
        with contextlib.suppress(NotSolvedError):
            settled = play.settles_within(ROUNDS_A_MOVE)
            self.rounds += play.rounds
            self.budget.spend(play.rounds * NEWTON_STEPS // 2, self.unknowns)
            self._test(play.z, play.points, at_rest=settled)
