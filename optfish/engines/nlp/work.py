"""Limits a search by the work that it has done, so that it stops at the same point on any machine."""

from optfish.engines.nlp.backends import Backend, Outcome
from optfish.engines.nlp.problem import PrimalDualPoint, Subproblem
from optfish.engines.nlp.program import Attempt

# An iteration costs about as much as this many more unknowns would, and a call as this many more iterations.
PER_ITERATION, PER_CALL = 200, 5


class OutOfWorkError(Exception):
    """Not a ``NotSolvedError``: a test that was cut short must not pass for one that found nothing."""


class Budget:
    """A backend that counts iterations times unknowns, and refuses to start once they are spent."""

    def __init__(self, backend: Backend, work: float) -> None:
        self.backend, self.left = backend, work

    def __call__(self, subproblem: Subproblem, start: PrimalDualPoint, attempt: Attempt) -> Outcome:
        if self.left <= 0:
            raise OutOfWorkError
        outcome = self.backend(subproblem, start, attempt)
        self.spend(outcome.point.iterations + PER_CALL, len(subproblem.free))
        return outcome

    def spend(self, iterations: int, unknowns: int) -> None:
        self.left -= iterations * (unknowns + PER_ITERATION)

    def iterations_left(self, unknowns: int) -> float:
        return self.left / (unknowns + PER_ITERATION)
