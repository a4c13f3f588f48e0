"""Feedback (Markov-perfect) Nash equilibria: every policy is the best reply to the others' at every state.

Each player i has a value ``V_i`` and a policy ``u_i(x)``. Together they solve one equation for each player:

    rho_i V_i = max over u_i of [ payoff_i(x, u_i, u_others(x)) + expected rate of change of V_i ],

or the same with Bellman equations in discrete time. No method is sure to converge, so three are tried: policy iteration
for all players at once, smooth values (see ``smooth_game``), and backward induction from ever longer horizons.

Each answer must pass one test. With the others' policies fixed, each player's own problem is solved again, and

    deviation gain_i = max over the nodes of (value of the best reply - V_i) / size of V_i

must be within ``grid.deviation_tolerance``. The values have the shape (players, nodes).
"""

import numpy as np

from optfish.engines.grid import iteration, smooth_game
from optfish.engines.grid.axes import Grid
from optfish.engines.grid.grid_error import assess, difference
from optfish.engines.grid.iteration import GridIterate, Scheme
from optfish.engines.grid.solution import Change, Solved
from optfish.engines.profiles import GridSettings
from optfish.errors import NotSolvedError
from optfish.progress import Report
from optfish.wording import argument

POLISHING_ITERATIONS = 25
REPAIRS = 12
STALLED = 20
MOST_FITS = 2


def solve_game(scheme: Scheme, grid: Grid, settings: GridSettings, report: Report, _: list[GridIterate]) -> Solved:
    """One state tries the smooth equilibrium first, and more try policy iteration. Each must pass the same test."""
    methods = [("smooth values", _smooth), ("policy iteration", _iterated)]
    failures = []
    for name, method in [*methods[:: 1 if len(grid.shape) == 1 else -1], ("backward induction", _backward)]:
        try:
            solved = method(scheme, grid, settings, report)
        except iteration.NotFiniteError as error:
            failures.append(f"By {name}: {error}")
        except NotSolvedError as error:
            # The advice below takes the place of each method's own.
            failures.append(f"By {name}: {error.reason}")
        else:
            solved.certificate["method"] = name
            if solved.found.level.grid is not grid:
                shape = " x ".join(map(str, solved.found.level.grid.shape))
                solved.warnings.append(f"The equilibrium settled only on a coarser grid, of {shape} nodes.")
            return solved
    raise NotSolvedError(
        f"No feedback equilibrium was found. {' '.join(failures)}",
        f"Try another {argument('grid')} or `range`, or more noise.",
    )


def _iterated(scheme: Scheme, grid: Grid, settings: GridSettings, report: Report) -> Solved:
    return _certified(scheme, iteration.solve_levels(scheme, grid, settings, report, []), settings)


def _smooth(scheme: Scheme, grid: Grid, settings: GridSettings, report: Report) -> Solved:
    """The closest fit whose policies pass the test. Failing that, the closest one is mended."""
    report(0.2, "smooth values")
    fits, failures = smooth_game.best_fits(scheme, grid, settings.order), []
    close = [(each, False) for each in fits[:MOST_FITS] if each.misfit < smooth_game.CLOSE_FIT]
    for first, mended in [*close, (fits[0], True)]:
        report(0.5, f"smooth values, {first.basis.terms} terms")
        coarse = smooth_game.refitted(scheme, first, grid.coarser(), settings.order)
        levels = [coarse.played, smooth_game.refitted(scheme, coarse, grid, settings.order).played]
        try:
            if mended and (polished := _polished(scheme, levels, settings)):
                return _certified(scheme, polished, settings)
            solved = _certified(scheme, [levels[0], _evaluated(scheme, levels[1], settings, mended)], settings)
        except NotSolvedError as error:
            failures.append(error)
        else:
            # Many functions are nearly an equilibrium, so the next closest fits show how sure this one is.
            others = [each for each in fits if each is not first]
            rivals = others[:1] + [each for each in others[1:2] if each.misfit < 5 * first.misfit]
            changes = [difference(each.played, first.played) for each in rivals]
            spread = Change(
                *(np.max([getattr(each, part) for each in changes], axis=0) for part in ("value", "controls"))
            )
            solved.grid_error += spread.moved(first.played.level.grid, grid)
            return solved
    raise failures[0]


def _polished(scheme: Scheme, levels: list[GridIterate], settings: GridSettings) -> list[GridIterate] | None:
    """Where policy iteration is stable it mends what smooth functions cannot follow, such as the edge of a closure."""
    polished = []
    for level in levels:
        polished.append(iteration.iterate(scheme, _copy(level), settings.tolerance, POLISHING_ITERATIONS, give_up=True))
        if not polished[-1].settled(settings.tolerance):
            return None
    return polished


def _evaluated(scheme: Scheme, played: GridIterate, settings: GridSettings, repair: bool) -> GridIterate:
    nobody = np.zeros(len(scheme.agents), dtype=bool)
    iteration.iterate(scheme, played, settings.tolerance, settings.max_iterations, nobody)
    for _ in range(REPAIRS * repair):
        if not _repair(scheme, played, settings):
            break
        iteration.iterate(scheme, played, settings.tolerance, settings.max_iterations, nobody)
    iteration.require_settled(played, settings.tolerance)
    return played


def _repair(scheme: Scheme, played: GridIterate, settings: GridSettings) -> bool:
    """Move halfway to the best replies where the fit is poor, as next to an extinct stock. Says if there were any."""
    before = played.controls.copy()
    for agent in range(len(played.values)):
        reply, gains = _best_reply(scheme, _copy(played, before), agent, settings)
        if gains.max() > settings.deviation_tolerance / 2:
            played.controls += (reply.controls - before) * (gains > settings.deviation_tolerance / 10) / 2
    return bool((played.controls != before).any())


def _backward(scheme: Scheme, grid: Grid, settings: GridSettings, report: Report) -> Solved:
    """The limit of games with ever more years to go, on the finest grid that lets it settle."""
    levels = [level for level in grid.levels() if min(level.shape) >= 9] or grid.levels()
    solved = [iteration.first_iterate(scheme, levels[0])]
    for level in levels:
        report(level.size / grid.size / 2, "backward induction")
        current = iteration.refined(scheme, solved[-1], level, settings.order)
        if not _march(scheme, current, settings.tolerance * (1 if level is grid else 10), settings.max_iterations):
            break
        solved.append(current)
    if len(solved) < 3:
        raise NotSolvedError("The values do not settle as the horizon grows.")
    return _certified(scheme, solved[1:][-3:], settings)


def _march(scheme: Scheme, current: GridIterate, tolerance: float, limit: int) -> bool:
    level, everyone = current.level, np.ones(len(current.values), dtype=bool)
    changes: list[float] = []
    while len(changes) < limit and min(changes[-STALLED:], default=0) < 0.9 * min(changes[:-STALLED], default=np.inf):
        for _ in range(scheme.steps_back):
            residual = level.improve(current.values, current.controls, everyone, current.orders, not changes)
            current.values += level.step_back(residual)
        remaining = np.array([level.accumulate(row, agent, 0.02) for agent, row in enumerate(residual)])
        # A constant changes no policy, and would take longest to settle.
        current.values += np.median(remaining, axis=1, keepdims=True) / 2
        relative = (np.abs(remaining) / iteration.value_scale(current.values)).max(axis=0)
        current.mean_change, current.largest_change = float(relative.mean()), float(relative.max())
        changes.append(current.mean_change)
        current.iterations += 1
        if current.settled(tolerance):
            return True
    return False


def _copy(found: GridIterate, controls: np.ndarray | None = None) -> GridIterate:
    controls = found.controls if controls is None else controls
    return GridIterate(found.level, found.values.copy(), controls.copy(), found.orders.copy())


def _certified(scheme: Scheme, levels: list[GridIterate], settings: GridSettings) -> Solved:
    found, solution = levels[-1], assess(scheme, levels, settings)
    gains = {
        agent.runs[0]: float(_best_reply(scheme, found, index, settings)[1].max())
        for index, agent in enumerate(scheme.agents)
    }
    tempted = max(gains, key=gains.__getitem__)
    if not gains[tempted] <= settings.deviation_tolerance:
        raise NotSolvedError(f"Somewhere on the grid player {tempted!r} gains {gains[tempted]:.2%} by deviating.")
    solution.certificate = {"deviation_gains": gains, **solution.certificate}
    return solution


def _best_reply(
    scheme: Scheme, found: GridIterate, agent: int, settings: GridSettings
) -> tuple[GridIterate, np.ndarray]:
    """A fresh best reply to the others' fixed policies, and what it adds at each node as a share of the value."""
    reply = iteration.iterate(scheme, _copy(found), settings.tolerance, 60, np.arange(len(found.values)) == agent)
    return reply, np.maximum((reply.values - found.values) / iteration.value_scale(found.values), 0)[agent]
