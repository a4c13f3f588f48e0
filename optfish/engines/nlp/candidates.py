"""A feasible path of a game, with the best deviation that was found for each agent."""

import dataclasses
import functools

import numpy as np

from optfish.engines.agents import Agent
from optfish.engines.nlp.backends import Backend
from optfish.engines.nlp.certificates import SolverCertificate, Temptation
from optfish.engines.nlp.deviations import (
    best_of,
    deviation_gains,
    distant_replies,
    gains_by_name,
    relative_gain,
    temptation,
)
from optfish.engines.nlp.optimum import Solution, require_feasible
from optfish.engines.nlp.problem import PrimalDualPoint, Problem


@dataclasses.dataclass(frozen=True)
class Candidate:
    problem: Problem
    z: np.ndarray
    points: dict[Agent, PrimalDualPoint]
    replies: dict[Agent, PrimalDualPoint]
    at_rest: bool
    """Every agent's optimality conditions hold."""
    record: SolverCertificate
    """How it was reached."""

    @classmethod
    def tested(
        cls,
        problem: Problem,
        z: np.ndarray,
        points: dict[Agent, PrimalDualPoint],
        backend: Backend,
        record: SolverCertificate,
        *,
        at_rest: bool,
    ) -> "Candidate":
        """Raises if the path is not feasible for some agent, or if none of an agent's replies converges."""
        for agent in points:
            require_feasible(problem.subproblem(agent), z)
        if at_rest:
            return cls(problem, z, points, deviation_gains(problem, z, points, backend)[1], at_rest, record)
        near, far = (deviation_gains(problem, z, points, backend, from_afar=afar)[1] for afar in (False, True))
        replies = {agent: best_of(problem.subproblem(agent), near[agent], far[agent]) for agent in points}
        # Each agent's multipliers are judged at the common path, and not at its own reply.
        points = {agent: dataclasses.replace(point, z=z) for agent, point in points.items()}
        return cls(problem, z, points, replies, at_rest, record)

    def tested_widely(self, backend: Backend, to_beat: float) -> "Candidate":
        """With deviations from many more starts. The test stops once the gap is ``to_beat`` or more."""
        found = self
        for agent in sorted(self.gains, key=self.gains.__getitem__, reverse=True):
            subproblem = self.problem.subproblem(agent)
            replies = distant_replies(subproblem, self.z, backend)
            while found.gap < to_beat and (reply := next(replies, None)):
                best = best_of(subproblem, found.replies[agent], reply)
                found = dataclasses.replace(found, replies=found.replies | {agent: best})
        return found

    @functools.cached_property
    def gains(self) -> dict[Agent, float]:
        return {agent: relative_gain(self.problem, agent, self.z, reply.z) for agent, reply in self.replies.items()}

    @functools.cached_property
    def temptation(self) -> Temptation:
        return temptation(self.problem, self.z, self.replies)

    @property
    def tempted(self) -> Agent:
        return max(self.gains, key=self.gains.__getitem__)

    @property
    def exact(self) -> bool:
        return self.at_rest and self.gains[self.tempted] <= self.problem.profile.nash.deviation_tolerance

    @property
    def gap(self) -> float:
        """The largest gain as a share of the stakes; 0 for an exact equilibrium."""
        return 0.0 if self.exact else self.temptation["gain_over_stakes"]

    @property
    def acceptable(self) -> bool:
        return self.exact or self.gap < self.problem.profile.nash.approximate_tolerance

    def solution(self) -> Solution:
        certificate: SolverCertificate = {"deviation_gains": gains_by_name(self.gains), **self.record}
        if not self.exact:
            certificate = {**certificate, "approximate": "local" if self.at_rest else "cycling", **self.temptation}
        return Solution(self.problem, self.z, self.points, certificate)
