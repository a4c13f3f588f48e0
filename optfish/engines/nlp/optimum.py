"""One agent's best path, with retries."""

import contextlib
import dataclasses

import numpy as np

from optfish.engines.agents import Agent
from optfish.engines.nlp import diagnosis
from optfish.engines.nlp.backends import Backend, Outcome, Termination
from optfish.engines.nlp.certificates import Approximation, SolverCertificate
from optfish.engines.nlp.problem import PrimalDualPoint, Problem, Subproblem
from optfish.engines.nlp.program import Attempt
from optfish.engines.nlp.stagewise.start import stagewise_start, suits
from optfish.errors import NotSolvedError

# A solution whose sizes are this many times off the first guess's was found with the wrong tolerances.
BADLY_SCALED = 300.0
LARGE_KKT_RESIDUAL = 1e-4


@dataclasses.dataclass(frozen=True)
class StepError:
    """What holding the controls for a step may cost a continuous path."""

    value: float
    """In money."""
    first_controls: np.ndarray
    impulses: list[tuple[float, int, float]] = dataclasses.field(default_factory=list)
    """The year, control and amount of each rate that would grow without limit on ever shorter steps."""
    rough: bool = False
    """The error is a guess, because the path could not be solved on short enough steps."""


@dataclasses.dataclass(frozen=True)
class Solution:
    """A joint optimum or an equilibrium: the path, and each agent's point with its multipliers."""

    problem: Problem
    z: np.ndarray
    points: dict[Agent, PrimalDualPoint]
    certificate: SolverCertificate = dataclasses.field(default_factory=SolverCertificate)
    notes: tuple[str, ...] = ()
    step_error: StepError | None = None

    @property
    def approximate(self) -> Approximation | None:
        """Why this is not quite an equilibrium: ``local`` or ``cycling``."""
        return self.certificate.get("approximate")

    def certified(self, more: SolverCertificate) -> "Solution":
        return dataclasses.replace(self, certificate=self.certificate | more)

    @property
    def objective(self) -> float:
        return sum(self.problem.subproblem(agent).objective(self.z) for agent in self.points)


def best_reply(
    subproblem: Subproblem, start: PrimalDualPoint, backend: Backend, *, retry: bool = True
) -> PrimalDualPoint:
    """The agent's optimum given the rest of ``start``. Failure raises, after more careful retries."""
    outcome = _attempt(subproblem, start, backend, Attempt.LOCAL if start.local else Attempt.BOLD)
    if outcome.status is Termination.STALLED and start.local:
        outcome = _attempt(subproblem, PrimalDualPoint(start.z), backend, Attempt.ROUGH)
    if outcome.status is not Termination.SOLVED and not retry:
        raise diagnosis.explain(subproblem, outcome.status, outcome.point.z)
    if outcome.status is not Termination.SOLVED and (start.multipliers is not None or start.local):
        outcome = _attempt(subproblem, PrimalDualPoint(start.z), backend)
    if outcome.status is not Termination.SOLVED:
        retried = _attempt(subproblem, cold_start(subproblem, start.z), backend, Attempt.CAUTIOUS)
        outcome = retried if retried.status is Termination.SOLVED or outcome.status is Termination.STALLED else outcome
    if outcome.status is Termination.STALLED:
        retried = _attempt(subproblem, cold_start(subproblem, start.z), backend, Attempt.ROUGH)
        outcome = retried if retried.status is Termination.SOLVED else outcome
    if outcome.status is not Termination.SOLVED:
        raise diagnosis.explain(subproblem, outcome.status, outcome.point.z)
    return outcome.point


def cold_start(subproblem: Subproblem, z: np.ndarray) -> PrimalDualPoint:
    """The first guess for the agent's own variables, and ``z`` for the rest."""
    start = z.copy()
    start[subproblem.free] = subproblem.problem.first_point(subproblem.agent.closed).z[subproblem.free]
    return PrimalDualPoint(start)


def _attempt(
    subproblem: Subproblem, start: PrimalDualPoint, backend: Backend, attempt: Attempt = Attempt.BOLD
) -> Outcome:
    problem = subproblem.problem
    if (problem.row_lower > problem.row_upper)[subproblem.rows].any() or (subproblem.lower > subproblem.upper).any():
        return Outcome(Termination.INFEASIBLE, start)
    if len(subproblem.free) == 0:
        z = subproblem.start_from(start.z)
        return Outcome(Termination.SOLVED, PrimalDualPoint(z, np.zeros(len(subproblem.binding)), np.zeros(len(z))))
    stagewise = attempt in (Attempt.BOLD, Attempt.LOCAL) and problem.profile.paths.stagewise and suits(subproblem)
    if stagewise and (near := stagewise_start(subproblem, start)):
        outcome = backend(subproblem, near, Attempt.BOLD)
        if outcome.status is Termination.SOLVED:
            iterations = near.iterations + outcome.point.iterations
            return Outcome(outcome.status, dataclasses.replace(outcome.point, iterations=iterations))
    return backend(subproblem, start, attempt)


def optimum(problem: Problem, agent: Agent, backend: Backend, start: PrimalDualPoint | None = None) -> Solution:
    point = best_reply(problem.subproblem(agent), start or problem.first_point(agent.closed), backend)
    if start is None and fit_scaling(problem, point.z):
        point = best_reply(problem.subproblem(agent), PrimalDualPoint(point.z), backend)
    if start is None and problem.subproblem(agent).kkt_residual(point) > LARGE_KKT_RESIDUAL:
        # The solver was content in its own scale, so that scale hid a gain.
        used = np.abs(point.z[problem.transcription.control_index]).mean(axis=0)
        problem.rescale(point.z, np.maximum(used, problem.survey.sizes.controls))
        with contextlib.suppress(NotSolvedError):
            point = best_reply(problem.subproblem(agent), PrimalDualPoint(point.z), backend)
    require_feasible(problem.subproblem(agent), point.z)
    return Solution(problem, point.z, {agent: point}, {"iterations": point.iterations})


def require_feasible(subproblem: Subproblem, z: np.ndarray) -> None:
    """Also covers the rows that the solver never saw, because no choice of the agent's moves them."""
    if subproblem.problem.violations(z)[subproblem.binding].max(initial=0) > max(
        1e-5, 100 * subproblem.problem.profile.nash.tolerance
    ):
        raise diagnosis.explain(subproblem, Termination.INFEASIBLE, z)


def fit_scaling(problem: Problem, z: np.ndarray) -> bool:
    """Rescale the problem to a solution if the first guess misjudged its sizes. Says whether it did."""
    layout = problem.transcription
    used = np.abs(z[layout.control_index]).mean(axis=0)
    control_sizes = problem.scale[layout.control_index[0]]
    # A control that rests on its bound says nothing about its size.
    off = (used > BADLY_SCALED * control_sizes) | (
        (used < control_sizes / BADLY_SCALED) & (used > 1e-7 * control_sizes)
    )
    states = np.abs(z / problem.scale)[layout.state_index].max(axis=0)
    states_off = (states > BADLY_SCALED) | ((states < 1 / BADLY_SCALED) & (states > 0))
    payoff_off = problem.sizes_of_payoffs(z).sum() < problem.payoff_sizes.sum() / BADLY_SCALED
    if off.any() or states_off.any() or payoff_off:
        problem.rescale(z, np.where(off, used, control_sizes))
        return True
    return False
