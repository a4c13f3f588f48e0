"""Feedback (Markov-perfect) Nash equilibria: every policy is the best reply to the others' at every state.

Each player i has a value ``V_i`` and a policy ``u_i(x)``. Together they solve one equation for each player:

    rho_i V_i = max over u_i of [ payoff_i(x, u_i, u_others(x)) + expected rate of change of V_i ],

or the same with Bellman equations in discrete time. No method is sure to converge (see ``game_methods``), so this
module chooses which to try, on which grid, and for how long. A method earns a large grid by passing the test of
``deviation`` on a smaller one, and every try has a limit of ``work``.
"""

import dataclasses

import casadi as ca
import numpy as np

from optfish.engines.grid.axes import Grid
from optfish.engines.grid.bellman import BellmanScheme
from optfish.engines.grid.game_methods import GameMethods
from optfish.engines.grid.grid_error import TELLING_NODES
from optfish.engines.grid.iteration import GridIterate, NotFiniteError, Scheme
from optfish.engines.grid.solution import Solved
from optfish.engines.grid.work import Allowance, AllowanceSpentError, within_allowance
from optfish.engines.profiles import GridSettings
from optfish.errors import NotSolvedError
from optfish.model.declaration import Model
from optfish.model.graph import depends
from optfish.native.interpolation import interpolate
from optfish.progress import Report
from optfish.wording import argument

ITERATION, SMOOTH, BACKWARD = "policy iteration", "smooth values", "backward induction"
# A grid with more nodes than the first of these is tried first on a coarser level, with no more than the second.
SMALL_GRID, LARGEST_TRIAL = 3000, 10_000
# A try's work for each of grid.max_iterations: at least the first, and the second times nodes, their cost and players.
LEAST_WORK, WORK_AT_A_NODE = 200_000, 3
# A smaller grid counts as this many nodes, since comparing smooth fits takes as long on it.
FEWEST_COUNTED_NODES = 1500
# In tries' worth of work: the whole search, the part kept for coarser grids, and a grid too cheap to skip.
WHOLE_SEARCH, KEPT_FOR_COARSER, CHEAP = 3.0, 0.75, 0.3
# A grid that was asked for gets this many times the work for each node that its trial took.
ASKED_FOR = 5


def methods_for(scheme: Scheme, grid: Grid) -> list[str]:
    """The most promising first. Policy iteration amplifies ripples in the values unless something damps them."""
    if len(grid.counts) == 1:
        rippling = not _noise_spans_cells(scheme, grid)
    else:
        rippling = isinstance(scheme, BellmanScheme) and not scheme.model.has_noise
    if rippling:
        return [SMOOTH, ITERATION, BACKWARD]
    # Smooth functions cannot follow the jumps of all-or-nothing policies.
    return [ITERATION, BACKWARD, SMOOTH] if _has_linear_payoffs(scheme.model) else [ITERATION, SMOOTH, BACKWARD]


def _noise_spans_cells(scheme: Scheme, grid: Grid) -> bool:
    """Whether late noise spreads a state in the middle of the only axis over several cells."""
    if not isinstance(scheme, BellmanScheme) or not scheme.late_noise:
        return False
    chances = scheme.late_noise.on(grid).matrices[0][
        [np.ravel_multi_index([count // 2 for count in grid.shape], grid.shape)]
    ]
    return bool(chances.max() < 0.25)


def _has_linear_payoffs(model: Model) -> bool:
    graph = model.graph
    return not depends(ca.jacobian(graph.exact.payoffs, graph.u), graph.u)


@dataclasses.dataclass
class GameSolver:
    """Solves a game, and solves it again the same way when its box or its shocks are refined."""

    starts: np.ndarray
    free_shape: bool
    """Whether a coarser grid may take the place of the one that is given."""
    _last: tuple[str, int, str] | None = None
    """The last answer's method, how many times its grid was halved, and why a finer one failed."""

    def solve(self, scheme: Scheme, grid: Grid, settings: GridSettings, report: Report, _: list[GridIterate]) -> Solved:
        search = _Search(scheme, grid, settings, report)
        method, halvings, failure = self._last or ("", 0, "")
        solved = search.attempt(method, search.levels[halvings], 2) if method else None
        if not solved:
            solved, failure = self._search(search)
        shape = solved.found.level.grid.shape
        self._last = solved.certificate["method"], [each.shape for each in search.levels].index(shape), failure
        if failure:
            solved.finer_helps = False
            solved.warnings.append(f"The equilibrium was found only on a coarser grid, of {_nodes(shape)}. {failure}")
        return solved

    def _search(self, search: "_Search") -> tuple[Solved, str]:
        """The answer and, if a finer grid failed, why."""
        grid, trial, passed = search.grid, search.trial, None
        methods, kept = methods_for(search.scheme, grid), KEPT_FOR_COARSER * self.free_shape
        for method in methods:
            if not (solved := search.attempt(method, trial, kept=kept)):
                continue
            foreseen = search.last_cost * grid.size / trial.size
            may_stop = self.free_shape and not passed and foreseen > CHEAP
            if trial is grid or (may_stop and self._is_accurate(solved, search.settings)):
                return solved, ""
            passed = passed or solved
            if not self.free_shape:
                search.left = max(search.left, ASKED_FOR * foreseen)
            if solved := search.attempt(method, grid, np.inf):
                return solved, ""
        if passed and self.free_shape:
            return passed, search.failure_on(grid)
        coarser = [level for level in search.levels if level.size < trial.size and level.fewest_nodes >= TELLING_NODES]
        for finer, level in zip([trial, *coarser], coarser if self.free_shape else [], strict=False):
            for method in methods:
                if solved := search.attempt(method, level):
                    return solved, search.failure_on(finer)
        for method in methods:
            if solved := search.attempt(method, grid, np.inf):
                return solved, ""
        raise self._refusal(search, passed)

    def _is_accurate(self, solved: Solved, settings: GridSettings) -> bool:
        rows = np.vstack([solved.grid_error.value, np.abs(solved.found.values).sum(axis=0)])
        error, size = interpolate(rows, solved.found.level.grid.lattice, self.starts)
        return bool((error <= settings.error_tolerance * size).all())

    def _refusal(self, search: "_Search", passed: Solved | None) -> NotSolvedError:
        model, shape = search.scheme.model, (search.grid if passed else search.trial).shape
        failures = {method: error for (method, on), error in search.failures.items() if on == shape}
        reasons = " ".join(f"By {method}: {error.reason}" for method, error in failures.items())
        advice = [error.advice for error in failures.values() if isinstance(error, NotFiniteError)][:1]
        if passed:
            advice.append(f"There is one on {_nodes(search.trial.shape)}: leave out {argument('grid')}.")
        elif not advice:
            if not self.free_shape:
                advice.append(f"Leave out {argument('grid')}, so that other grids are tried.")
            if any(isinstance(error, AllowanceSpentError) for error in failures.values()):
                advice.append("A higher grid.max_iterations allows more work.")
            if _has_linear_payoffs(model):
                advice.append("With payoffs linear in the controls there may be none; a rising cost can help.")
            if not model.has_noise:
                advice.append("Noise in the stocks can help.")
            advice.append(f"`solve` with {argument('regime', 'nash')} looks for an open-loop equilibrium.")
        return NotSolvedError(f"No feedback equilibrium was found on {_nodes(shape)}. {reasons}", " ".join(advice))


class _Search:
    """The tries on one box. Work is counted in units of what one try usually gets."""

    def __init__(self, scheme: Scheme, grid: Grid, settings: GridSettings, report: Report) -> None:
        self.scheme, self.grid, self.settings, self._report = scheme, grid, settings, report
        self.levels = grid.levels()[::-1]
        small = [level for level in self.levels[1:] if level.layer_size <= LARGEST_TRIAL] or self.levels[-1:]
        self.trial = grid if grid.layer_size <= SMALL_GRID else small[0]
        work = (
            WORK_AT_A_NODE
            * max(self.trial.size, FEWEST_COUNTED_NODES * self.trial.size // self.trial.layer_size)
            * scheme.node_cost
            * len(scheme.agents)
        )
        self._unit = settings.max_iterations * max(LEAST_WORK, work)
        self.left, self.last_cost, self._spent = WHOLE_SEARCH, 0.0, 0.0
        self.failures: dict[tuple[str, tuple[int, ...]], NotSolvedError] = {}
        ways = GameMethods(scheme, settings)
        self._methods = {
            ITERATION: ways.policy_iteration,
            SMOOTH: ways.smooth_values,
            BACKWARD: ways.backward_induction,
        }

    def attempt(self, method: str, grid: Grid, most: float = 1, kept: float = 0) -> Solved | None:
        """With ``most`` work at most, and leaving ``kept`` for later tries. Nothing is tried twice."""
        if (method, grid.shape) in self.failures:
            return None
        self._report(0.8 * self._spent / (self._spent + max(self.left, 1)), f"{method} on {_nodes(grid.shape)}")
        allowance = Allowance(self._unit * min(most, self.left - kept))
        try:
            with within_allowance(allowance):
                solved = self._methods[method](grid)
        except NotSolvedError as error:
            self.failures[method, grid.shape] = error
            return None
        finally:
            self.last_cost = allowance.spent / self._unit
            self.left, self._spent = self.left - self.last_cost, self._spent + self.last_cost
        solved.certificate["method"] = method
        return solved

    def failure_on(self, grid: Grid) -> str:
        method, error = next((method, error) for (method, shape), error in self.failures.items() if shape == grid.shape)
        return f"On {_nodes(grid.shape)}, by {method}: {error.reason}"


def _nodes(shape: tuple[int, ...]) -> str:
    return f"{' x '.join(map(str, shape))} nodes"
