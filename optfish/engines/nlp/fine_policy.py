"""A plan with its pulses in the right years, from backward induction on a fine grid.

It is the Bellman equation of :mod:`coarse_policy`, for a yearly model with one or two states. Timings differ by only
a thousandth of the value, so ``V`` is a monotone cubic between the nodes, and the plan chooses at the states that it
really reaches. Controls that act on one stock share one ladder of choices, with the best split on each rung.
"""

import itertools

import numpy as np

from optfish.engines.nlp.coarse_policy import FORBIDDEN, changing_years, interpolation, one_year_on
from optfish.engines.nlp.plans import Follower, Plan
from optfish.engines.nlp.problem import PrimalDualPoint
from optfish.engines.trajectory import terminal_values

# Nodes along each axis, and rungs of each stock's ladder, by the number of states.
SHAPES = {1: (161, 120), 2: (33, 24)}
# The cubic is read on a grid this many times as fine, and is linear from there.
FINER = 6
MOST_TRANSITIONS, MOST_SPLITS = 2_000_000, 20_000


def fine_policy_plans(follower: Follower, point: PrimalDualPoint) -> list[Plan]:
    """For a planner whose best path so far is ``point``; none if the grid would be too large."""
    problem, subproblem = follower.problem, follower.subproblem
    graph, horizon = problem.graph, problem.model.horizon
    planner = len(subproblem.agent.runs) == len(graph.players)
    if graph.states.size not in SHAPES or graph.implicit or not planner or horizon < 2:
        return []
    count, rungs = SHAPES[graph.states.size]
    changes = changing_years(follower)
    if changes.sum() * (count * rungs) ** graph.states.size > MOST_TRANSITIONS:
        return []
    axes, fine_axes = _axes(follower, count), _axes(follower, FINER * (count - 1) + 1)
    nodes, choices = np.array(list(itertools.product(*axes))), _choices(follower, point, rungs)

    at_nodes = np.nan_to_num(terminal_values(graph, problem.timeline, nodes) @ subproblem.weights[-1], nan=FORBIDDEN)
    values = {}
    for year in reversed(range(horizon)):
        values[year + 1] = _between_nodes(at_nodes, axes, fine_axes)
        if changes[year]:
            following, payoffs, allowed = one_year_on(follower, nodes, choices, year)
            moves = interpolation(fine_axes, following)
        worth = np.where(allowed, payoffs @ subproblem.weights[year] + moves @ values[year + 1], FORBIDDEN)
        at_nodes = worth.reshape(len(nodes), -1).max(axis=1)

    state, amounts = problem.model.initial_state, np.zeros(follower.rest.shape)
    for year in range(horizon):
        following, payoffs, allowed = one_year_on(follower, state[None], choices, year)
        worth = payoffs @ subproblem.weights[year] + interpolation(fine_axes, following) @ values[year + 1]
        best = np.where(allowed, worth, -np.inf).argmax()
        state, amounts[year] = following[best], choices[best]
    return [Plan("a fine grid's policy", amounts)]


def _axes(follower: Follower, count: int) -> list[np.ndarray]:
    """They cover the path and the unfished one with room to spare, and crowd towards a floor."""
    problem, index = follower.problem, follower.problem.transcription.state_index
    seen = np.vstack([follower.z[index], follower.follow(Plan("resting")).path.states])
    least, most, spare = np.nanmin(seen, axis=0), np.nanmax(seen, axis=0), 0.3 * problem.scale[index[0]]
    floor, ceiling = problem.lower[index[-1]], problem.upper[index[-1]]
    lows = np.where(np.isfinite(floor), floor, least - 3 * spare)
    widths = np.maximum(np.minimum(most + spare, ceiling) - lows, 1e-6 * spare)
    return [low + width * np.linspace(0, 1, count) ** 1.5 for low, width in zip(lows, widths, strict=True)]


def _between_nodes(values: np.ndarray, axes: list[np.ndarray], fine_axes: list[np.ndarray]) -> np.ndarray:
    from scipy.interpolate import PchipInterpolator

    values = values.reshape([len(axis) for axis in axes])
    for number, (axis, fine) in enumerate(zip(axes, fine_axes, strict=True)):
        values = PchipInterpolator(axis, values, axis=number)(fine)
    return values.ravel()


def _choices(follower: Follower, point: PrimalDualPoint, rungs: int) -> np.ndarray:
    """A row for each combination of the stocks' rungs."""
    fleets, stocks = np.flatnonzero(follower.own.any(axis=0)), follower.problem.survey.targets.argmax(axis=1)
    ladders = [_ladder(follower, point, fleets[stocks[fleets] == stock], rungs) for stock in np.unique(stocks[fleets])]
    return np.array([sum(rows) for rows in itertools.product(*ladders)])


def _ladder(follower: Follower, point: PrimalDualPoint, fleets: np.ndarray, rungs: int) -> np.ndarray:
    """Amounts for controls that act on one stock. Splits are compared by the path's shadow prices."""
    problem, subproblem = follower.problem, follower.subproblem
    room = (subproblem.upper[problem.transcription.control_index] - follower.rest).max(axis=0)
    tops = np.minimum(room, np.maximum(5 * follower.sizes, 1.5 * follower.chosen.max(axis=0)))[fleets]
    levels = np.linspace(0, 1, max(min(8 * rungs, int(MOST_SPLITS ** (1 / len(fleets)))), 1)) ** 1.25
    splits = np.zeros((len(levels) ** len(fleets), len(follower.sizes)))
    splits[:, fleets] = np.array(list(itertools.product(levels, repeat=len(fleets)))) * tops
    # Where a control's bound grows with the stock, a smaller state would hide its upper rungs.
    state = point.z[problem.transcription.state_index].max(axis=0)
    following, payoffs, allowed = one_year_on(follower, state[None], splits, 0)
    prices = np.median(subproblem.state_prices(point)[1:] / subproblem.weights[:-2].max(axis=1, keepdims=True), axis=0)
    worth = np.where(allowed, payoffs @ subproblem.weights[0] + following @ prices, -np.inf)
    taken = np.nan_to_num(np.abs(following - following[0]) @ follower.targets[fleets[0]])
    shares = taken / (taken.max() or 1)
    # Taking nothing and taking the most are rungs of their own.
    rung = np.ceil((rungs - 2) * shares**0.8) + (shares > 1 - 1e-9)
    return splits[[np.flatnonzero(rung == each)[worth[rung == each].argmax()] for each in np.unique(rung)]]
