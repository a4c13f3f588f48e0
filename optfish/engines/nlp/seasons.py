"""Steps short enough to follow whatever the equations do within a year.

A season that fits a whole number of times into a step looks the same on steps half as long, so halving cannot find
it. Here the equations are read at uneven moments of each step, with the states and controls held. A step on which
they are not nearly a cubic in time is halved, or cut where they jump.
"""

from collections.abc import Callable

import casadi as ca
import numpy as np

from optfish.engines.nlp.problem import Problem
from optfish.engines.stepping import INSIDE, Timeline, at_states, depends_on_year
from optfish.model.declaration import Model
from optfish.model.evaluation import by_rows
from optfish.model.graph import Graph

# Multiples of the golden ratio share a period with nothing.
MOMENTS = np.sort(np.r_[INSIDE, np.arange(1, 23) * (5**0.5 - 1) / 2 % 1, 1 - INSIDE])
ROUNDS, HALVINGS = 8, 42
# Shares of an equation's range over the whole path: the misfit that a step may have, and the least range that counts.
MISFIT, FAINT = 0.02, 1e-6
Held = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def _equations(graph: Graph) -> ca.Function:
    exact = graph.exact
    columns = [exact.dynamics, exact.payoffs, exact.control_lower, exact.control_upper, exact.discount_factors]
    columns += [exact.constraint_values, exact.constraint_lower, exact.constraint_upper]
    columns += [exact.state_lower, exact.state_upper, exact.control_upper < np.inf]
    return ca.Function("seasons", [graph.x, graph.u, graph.p, graph.year], [ca.densify(ca.vertcat(*columns))])


def seasonal_timeline(problem: Problem, z: np.ndarray, most_steps: int) -> tuple[Timeline, bool]:
    """The timeline that follows the seasons, and whether ``most_steps`` were enough for that."""
    layout = problem.transcription
    # Off the path a little, since a closed fishery shows no season in its price.
    near = z + 0.1 * problem.scale

    def held(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return near[layout.state_index[steps]], near[layout.control_index[steps]]

    return through_seasons(problem.model, problem.timeline, held, most_steps)


def held_at(states: np.ndarray, controls: np.ndarray) -> Held:
    return lambda steps: (np.tile(states, (len(steps), 1)), np.tile(controls, (len(steps), 1)))


def held_at_start(model: Model) -> Held:
    """The first states, with some fishing: a closed fishery shows no season in its price."""
    states, idle = model.initial_state, np.zeros((1, model.graph.controls.size))
    lower, upper = (row[0] for row in at_states(model, ("control_lower", "control_upper"), states[None], idle))
    resting = np.clip(0, lower, upper)
    return held_at(states, resting + np.where((upper > resting) & (upper < np.inf), (upper - resting) / 2, 1))


def through_seasons(model: Model, even: Timeline, held: Held, most_steps: int) -> tuple[Timeline, bool]:
    """The same without a path. ``held`` gives the states and the controls on some steps of ``even``."""
    if not depends_on_year(model):
        return even, True
    timeline, equations = even, model.graph.cached("seasons", lambda: _equations(model.graph))

    def read(years: np.ndarray) -> np.ndarray:
        """``years`` has a row of moments for each step."""
        steps = np.repeat(even.step_at(years.mean(axis=1)), years.shape[1])
        given = *held(steps), model.parameter_table(years.ravel())
        values = by_rows(equations, *given, years.ravel())[0]
        return np.nan_to_num(values, posinf=0, neginf=0).reshape(*years.shape, -1)

    powers = np.vander(MOMENTS, 4)
    misfit_of = np.eye(len(MOMENTS)) - powers @ np.linalg.pinv(powers)
    ranges, suspects = None, np.arange(timeline.steps)
    for _ in range(ROUNDS):
        moments = timeline.years[suspects, None] + timeline.lengths[suspects, None] * MOMENTS
        values = read(moments)
        if ranges is None:
            ranges = np.ptp(values, axis=1).max(axis=0)
            ranges = np.where(ranges > FAINT * np.abs(values).max(axis=(0, 1)), ranges, np.inf)
        rough = (np.abs(misfit_of @ values) / ranges).max(axis=(1, 2)) > MISFIT
        if not rough.any() or timeline.steps + rough.sum() > most_steps:
            return timeline, not rough.any()
        moments, changes = moments[rough], np.abs(np.diff(values[rough] / ranges, axis=1)).max(axis=2)
        widest = changes.argmax(axis=1)[:, None]
        ends = np.take_along_axis(moments, np.hstack([widest, widest + 1]), axis=1)
        for _ in range(HALVINGS):
            three = np.column_stack([ends[:, 0], ends.mean(axis=1), ends[:, 1]])
            halves = np.abs(np.diff(read(three) / ranges, axis=1)).max(axis=2)
            ends = np.where((halves[:, 0] >= halves[:, 1])[:, None], three[:, :2], three[:, 1:])
            if halves.max() < MISFIT:
                break
        cuts = np.where(halves.max(axis=1) >= MISFIT, ends.mean(axis=1), (moments[:, 0] + moments[:, -1]) / 2)
        timeline = timeline.through(model, cuts)
        after = timeline.step_at(cuts.round(10))
        suspects = np.union1d(after - 1, after)
    return timeline, True
