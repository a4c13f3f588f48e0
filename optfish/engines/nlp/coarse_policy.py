"""The plan that a coarse grid's policy gives. It looks at every stock and choice, so no local optimum holds it.

Backward induction, ``V_t(x) = max_u [payoff_t(x, u) + V_{t+1}(next(x, u))]``, with controls held for a year and ``V``
linear between the nodes. It uses numpy alone, since the grid engine takes seconds to load.
"""

import itertools
import math

import numpy as np
import scipy.sparse

from optfish.engines.nlp.plans import SUBSTEPS_PER_YEAR, Follower, Plan, plan_step
from optfish.engines.stepping import depends_on_year
from optfish.engines.trajectory import terminal_values
from optfish.model.evaluation import by_rows, call_flat
from optfish.model.numbers import value_of

# Nodes along each axis, and levels of each control, by the numbers of states and of controls.
SHAPES = {(1, 1): (101, 40), (1, 2): (61, 12), (1, 3): (41, 6), (2, 1): (21, 16), (2, 2): (15, 7), (2, 3): (13, 5)}
MOST_TRANSITIONS, ROWS_AT_ONCE = 250_000, 10_000
FORBIDDEN = -1e200


def coarse_policy_plans(follower: Follower) -> list[Plan]:
    """For a planner; none if the grid would be too large.

    Near a threshold a coarse grid may choose the wrong side, so two more plans open with a push to either side.
    """
    problem, subproblem = follower.problem, follower.subproblem
    graph, timeline, horizon = problem.graph, problem.timeline, problem.model.horizon
    fleets = np.flatnonzero(follower.own.any(axis=0))
    if (graph.states.size, len(fleets)) not in SHAPES or timeline.refined or graph.implicit:
        return []
    count, levels = SHAPES[graph.states.size, len(fleets)]
    per_year, axes = timeline.steps_per_year, _axes(follower, count)
    nodes = np.array(list(itertools.product(*axes)))
    choices = _choices(follower, fleets, levels)
    starts = per_year * np.arange(horizon)
    changes = changing_years(follower)
    if changes.sum() * len(nodes) * len(choices) * (1 if graph.discrete else SUBSTEPS_PER_YEAR) > MOST_TRANSITIONS:
        return []

    values = np.nan_to_num(terminal_values(graph, timeline, nodes) @ subproblem.weights[-1], nan=FORBIDDEN)
    best = np.empty((horizon, len(nodes)), dtype=int)
    for year in reversed(range(horizon)):
        if changes[year]:
            following, payoffs, allowed = one_year_on(follower, nodes, choices, starts[year])
            moves = interpolation(axes, following)
        worth = np.where(allowed, payoffs @ subproblem.weights[starts[year]] + moves @ values, FORBIDDEN)
        best[year] = worth.reshape(len(nodes), -1).argmax(axis=1)
        values = worth[len(choices) * np.arange(len(nodes)) + best[year]]

    openings = [[], [0 * follower.sizes] * 2, [0.5 * follower.sizes]]
    return [Plan("a coarse grid's policy", _steered(follower, axes, choices[best], each)) for each in openings]


def changing_years(follower: Follower) -> np.ndarray:
    """The years whose equations differ from the next year's, and the last."""
    model, timeline = follower.problem.model, follower.problem.timeline
    starts = timeline.steps_per_year * np.arange(model.horizon)
    settings = np.hstack([timeline.parameters[starts], follower.rest[starts]])
    return np.r_[np.diff(settings, axis=0).any(axis=1) | depends_on_year(model), True]


def _steered(follower: Follower, axes: list[np.ndarray], policy: np.ndarray, opening: list[np.ndarray]) -> np.ndarray:
    """Each step's amounts: the ``opening`` in the first years, and then the ``policy`` by year at the nearest node."""
    graph, timeline = follower.problem.graph, follower.problem.timeline
    per_year = timeline.steps_per_year
    substeps = -(-SUBSTEPS_PER_YEAR // per_year)
    one_year = graph.cached(("plan", per_year, substeps), lambda: plan_step(graph, substeps).mapaccum(per_year))
    state, amounts = follower.problem.model.initial_state, np.zeros(follower.rest.shape)
    unused = np.zeros((per_year, graph.controls.size)), np.tile(follower.targets, (per_year, 1))
    for year, by_node in enumerate(policy):
        node = 0
        for axis, value in zip(axes, state, strict=True):
            node = node * len(axis) + int(np.abs(axis - value).argmin())
        steps = slice(year * per_year, (year + 1) * per_year)
        amounts[steps] = opening[year] * follower.own[steps] if year < len(opening) else by_node[node]
        given = follower.given[steps], timeline.parameters[steps], timeline.clock[steps]
        state = call_flat(one_year, state, follower.rest[steps], amounts[steps], *unused, *given)[0][-len(state) :]
    return amounts


def _axes(follower: Follower, count: int) -> list[np.ndarray]:
    """They cover the model's range and twice the path's, and crowd towards a floor."""
    problem, index = follower.problem, follower.problem.transcription.state_index
    axes = []
    for entry, name in enumerate(problem.graph.states.names):
        path, size = follower.z[index[:, entry]], problem.scale[index[0, entry]]
        length = problem.graph.states.lengths[name]
        ends = [value_of(problem.model, end, name, length).max() for end in problem.model.states[name].range or ()]
        reach = [path.min() - size, path.max() + size, *filter(np.isfinite, ends)]
        floor = problem.lower[index[-1, entry]]
        low, high = floor if np.isfinite(floor) else min(reach), min(max(reach), problem.upper[index[-1, entry]])
        axes.append(low + max(high - low, 1e-6 * size) * np.linspace(0, 1, count) ** (1.5 if low == floor else 1))
    return axes


def _choices(follower: Follower, fleets: np.ndarray, levels: int) -> np.ndarray:
    ladder = np.r_[0, np.geomspace(0.5 / levels**0.75, 2 * levels**0.5, levels - 1)]
    choices = np.zeros((levels ** len(fleets), len(follower.sizes)))
    choices[:, fleets] = np.array(list(itertools.product(ladder, repeat=len(fleets)))) * follower.sizes[fleets]
    return choices


def one_year_on(
    follower: Follower, nodes: np.ndarray, choices: np.ndarray, step: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A row for each node and choice: the next state, the year's payoffs, and whether that is allowed."""
    problem = follower.problem
    timeline, last = problem.timeline, problem.transcription.state_index[-1]
    given = follower.targets, follower.given[step], timeline.parameters[step], np.array([timeline.years[step], 1.0])
    # A few nodes at a time, since each row carries a copy of all the parameters.
    batch = min(len(nodes), max(ROWS_AT_ONCE // len(choices), 1))
    amounts = np.tile(choices, (batch, 1))
    rest, *shared = (np.tile(np.ravel(values), (len(amounts), 1)) for values in (follower.rest[step], *given))
    parts = []
    for first in range(0, len(nodes), batch):
        states = np.repeat(nodes[first : first + batch], len(choices), axis=0)
        arguments = (values[: len(states)] for values in (rest, amounts, 0 * amounts, *shared))
        parts.append(by_rows(plan_step(problem.graph, SUBSTEPS_PER_YEAR), states, *arguments))
    following, _, payoffs = map(np.vstack, zip(*parts, strict=True))
    slack = 1e-9 * problem.scale[last]
    allowed = ((following >= problem.lower[last] - slack) & (following <= problem.upper[last] + slack)).all(axis=1)
    allowed &= np.isfinite(payoffs).all(axis=1)
    return following, np.where(allowed[:, None], payoffs, 0), allowed


def interpolation(axes: list[np.ndarray], states: np.ndarray) -> scipy.sparse.csr_array:
    """``(states, nodes)``: the weights of the nodes around each state."""
    count = len(states)
    corners, weights = np.zeros((count, 1), dtype=int), np.ones((count, 1))
    for axis, values in zip(axes, np.nan_to_num(states).T, strict=True):
        place = np.interp(values, axis, np.arange(len(axis)))[:, None]
        below = np.minimum(place.astype(int), len(axis) - 2)
        corners = np.hstack([corners * len(axis) + below, corners * len(axis) + below + 1])
        weights = np.hstack([weights * (below + 1 - place), weights * (place - below)])
    rows = corners.shape[1] * np.arange(count + 1)
    return scipy.sparse.csr_array((weights.ravel(), corners.ravel(), rows), shape=(count, math.prod(map(len, axes))))
