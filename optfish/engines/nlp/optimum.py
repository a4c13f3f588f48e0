"""One agent's best path, with retries."""

import contextlib
import dataclasses

import numpy as np

from optfish.engines.agents import Agent
from optfish.engines.nlp import diagnosis
from optfish.engines.nlp.backends import Backend, Outcome, Status
from optfish.engines.nlp.certificates import Approximation, SolverCertificate
from optfish.engines.nlp.problem import Point, Problem, Task
from optfish.engines.nlp.program import Attempt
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
    points: dict[Agent, Point]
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
        return sum(self.problem.task(agent).objective(self.z) for agent in self.points)


def best_reply(task: Task, start: Point, backend: Backend, *, retry: bool = True) -> Point:
    """The agent's optimum given the rest of ``start``. Failure raises, after more careful retries."""
    outcome = _attempt(task, start, backend, Attempt.LOCAL if start.local else Attempt.BOLD)
    if outcome.status is Status.STALLED and start.local:
        outcome = _attempt(task, Point(start.z), backend, Attempt.ROUGH)
    if outcome.status is not Status.SOLVED and not retry:
        raise diagnosis.explain(task, outcome.status, outcome.point.z)
    if outcome.status is not Status.SOLVED and (start.multipliers is not None or start.local):
        outcome = _attempt(task, Point(start.z), backend)
    if outcome.status is not Status.SOLVED:
        retried = _attempt(task, cold_start(task, start.z), backend, Attempt.CAUTIOUS)
        outcome = retried if retried.status is Status.SOLVED or outcome.status is Status.STALLED else outcome
    if outcome.status is Status.STALLED:
        retried = _attempt(task, cold_start(task, start.z), backend, Attempt.ROUGH)
        outcome = retried if retried.status is Status.SOLVED else outcome
    if outcome.status is not Status.SOLVED:
        raise diagnosis.explain(task, outcome.status, outcome.point.z)
    return outcome.point


def cold_start(task: Task, z: np.ndarray) -> Point:
    """The first guess for the agent's own variables, and ``z`` for the rest."""
    start = z.copy()
    start[task.free] = task.problem.first_point(task.agent.closed).z[task.free]
    return Point(start)


def _attempt(task: Task, start: Point, backend: Backend, attempt: Attempt = Attempt.BOLD) -> Outcome:
    problem = task.problem
    if (problem.row_lower > problem.row_upper)[task.rows].any() or (task.lower > task.upper).any():
        return Outcome(Status.INFEASIBLE, start)
    if len(task.free) == 0:
        z = task.start_from(start.z)
        return Outcome(Status.SOLVED, Point(z, np.zeros(len(task.binding)), np.zeros(len(z))))
    return backend(task, start, attempt)


def optimum(problem: Problem, agent: Agent, backend: Backend, start: Point | None = None) -> Solution:
    point = best_reply(problem.task(agent), start or problem.first_point(agent.closed), backend)
    if start is None and fit_scaling(problem, point.z):
        point = best_reply(problem.task(agent), Point(point.z), backend)
    if start is None and problem.task(agent).kkt_residual(point) > LARGE_KKT_RESIDUAL:
        # The solver was content in its own scale, so that scale hid a gain.
        used = np.abs(point.z[problem.transcription.control_index]).mean(axis=0)
        problem.rescale(point.z, np.maximum(used, problem.survey.sizes.controls))
        with contextlib.suppress(NotSolvedError):
            point = best_reply(problem.task(agent), Point(point.z), backend)
    require_feasible(problem.task(agent), point.z)
    return Solution(problem, point.z, {agent: point}, {"iterations": point.iterations})


def require_feasible(task: Task, z: np.ndarray) -> None:
    """Also covers the rows that the solver never saw, because no choice of the agent's moves them."""
    if task.problem.violations(z)[task.binding].max(initial=0) > max(1e-5, 100 * task.problem.profile.nash.tolerance):
        raise diagnosis.explain(task, Status.INFEASIBLE, z)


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
