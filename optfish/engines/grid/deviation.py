"""The test that every feedback equilibrium must pass.

With the others' policies fixed, each player's own problem is solved again, and

    deviation gain_i = max over the nodes of (value of the best reply - V_i) / size of V_i

must be within ``grid.deviation_tolerance``. The values have the shape (players, nodes).
"""

import numpy as np

from optfish.engines.grid import iteration
from optfish.engines.grid.grid_error import assess
from optfish.engines.grid.iteration import GridIterate, Scheme
from optfish.engines.grid.solution import Solved
from optfish.engines.profiles import GridSettings
from optfish.errors import NotSolvedError

REPLY_ITERATIONS = 60


def certified(scheme: Scheme, levels: list[GridIterate], settings: GridSettings) -> Solved:
    """The finest of the ``levels`` with its error, if it passes."""
    found, solution = levels[-1], assess(scheme, levels, settings)
    gains = {}
    for index, agent in enumerate(scheme.agents):
        gains[agent.runs[0]] = gain = float(best_reply(scheme, found, index, settings)[1].max())
        if not gain <= settings.deviation_tolerance:
            raise NotSolvedError(f"Somewhere on the grid player {agent.runs[0]!r} gains {gain:.2%} by deviating.")
    solution.certificate = {"deviation_gains": gains, **solution.certificate}
    return solution


def best_reply(
    scheme: Scheme, found: GridIterate, agent: int, settings: GridSettings
) -> tuple[GridIterate, np.ndarray]:
    """A fresh best reply to the others' fixed policies, and what it adds at each node as a share of the value."""
    alone = np.arange(len(found.values)) == agent
    reply = iteration.iterate(scheme, found.copy(), settings.tolerance, REPLY_ITERATIONS, alone)
    return reply, np.maximum((reply.values - found.values) / iteration.value_scale(found.values), 0)[agent]
