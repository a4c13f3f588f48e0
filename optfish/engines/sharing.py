"""Ways to share a cooperative gain, given the value ``v(S)`` that each coalition ``S`` can get alone.

With ``N`` for all ``n`` players, player i's share ``x_i`` is

    Shapley value      sum over the S that hold i of (v(S) - v(S without i)) (|S| - 1)! (n - |S|)! / n!
    Nash bargaining    v(i) + (v(N) - sum_j v(j)) / n
    least core         from: maximise e, with x(N) = v(N), and x(S) >= v(S) + e for every smaller S,

where ``x(S)`` is the sum of the shares in ``S``.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from optfish.engines.linear import solve_lp
from optfish.errors import NotSolvedError

Coalitions = Mapping[frozenset[str], float]


def shapley(players: Sequence[str], values: Coalitions) -> dict[str, float]:
    """What each player adds on joining, averaged over all orders of joining (Shapley 1953)."""
    count = len(players)
    return {
        player: sum(
            (value - values.get(coalition - {player}, 0.0)) / (len(coalition) * math.comb(count, len(coalition)))
            for coalition, value in values.items()
            if player in coalition
        )
        for player in players
    }


def nash_bargaining(players: Sequence[str], values: Coalitions) -> dict[str, float]:
    """With side payments: each player's payoff without cooperation, and an equal share of the gain."""
    alone = {player: values[frozenset([player])] for player in players}
    gain = values[frozenset(players)] - sum(alone.values())
    return {player: value + gain / len(players) for player, value in alone.items()}


def least_core(players: Sequence[str], values: Coalitions) -> tuple[dict[str, float], float]:
    """The split that leaves the least contented coalition best off, and by how much it beats leaving.

    The core is empty just when that margin is negative.
    """
    smaller = [coalition for coalition in values if len(coalition) < len(players)]
    unit, total = max(map(abs, values.values())) or 1.0, values[frozenset(players)]
    matrix = [[*(player in coalition for player in players), -1] for coalition in smaller] + [[1] * len(players) + [0]]
    lower = np.array([*(values[coalition] for coalition in smaller), total]) / unit
    upper = np.r_[np.full(len(smaller), np.inf), total / unit]
    found = solve_lp(np.r_[np.zeros(len(players)), 1.0], np.array(matrix, dtype=float), lower, upper, free=True)
    if found is None:
        raise NotSolvedError("HiGHS could not solve the linear programme of the core.")
    return dict(zip(players, (unit * found[0][:-1]).tolist(), strict=True)), float(unit * found[0][-1])
