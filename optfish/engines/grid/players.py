"""What each player gets from a planner's policy ``u``.

Player i's value solves the policy's linear equation with that player's payoff alone:

    A(u) v_i = payoff_i(u).

The parts are solved less precisely than the planner's value, so what their sum lacks of it is shared out by their
sizes.
"""

import numpy as np

from optfish.engines.agents import Agent
from optfish.engines.grid import iteration
from optfish.engines.grid.iteration import GridIterate, Scheme
from optfish.engines.profiles import GridSettings


def players_values(scheme: Scheme, fine: GridIterate, settings: GridSettings) -> np.ndarray:
    """What each player gets from the planner's policy. To save memory, their level takes the place of the planner's."""
    model = scheme.model
    players = scheme.with_agents([Agent.of(model, (player,)) for player in model.players])
    nobody, grid = np.zeros(len(model.players), dtype=bool), fine.level.grid
    values = np.zeros((len(nobody), grid.size))
    fine.level = players.on(grid)
    shares = GridIterate(fine.level, values, fine.controls.copy(), np.ones_like(fine.orders))
    iteration.iterate(players, shares, 1e-3, 2, nobody)
    counted = np.array(scheme.agents[0].weights)

    def match_total() -> None:
        sizes = np.abs(values) * counted[:, None] + 1e-300
        values[:] += (fine.values[0] - counted @ values) * sizes / sizes.sum(axis=0)

    match_total()
    shares.orders = fine.orders.copy()
    iteration.iterate(players, shares, 100 * settings.tolerance, 30, nobody)
    match_total()
    return values
