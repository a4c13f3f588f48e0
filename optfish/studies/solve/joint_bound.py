"""One owner could follow the players' equilibrium path, so the joint optimum can never earn less than it."""

import contextlib
import dataclasses
from collections.abc import Mapping

import numpy as np

from optfish.engines.nlp.backends import Backend
from optfish.engines.nlp.optimum import Solution, optimum
from optfish.engines.nlp.problem import PrimalDualPoint
from optfish.engines.nlp.rivals import tested
from optfish.errors import NotSolvedError
from optfish.studies.regimes import GAMES
from optfish.wording import argument


def better_joint(solved: Mapping[str, Solution], backend: Backend) -> Solution | None:
    """The joint optimum found again from an equilibrium that earns more. None if none does; a failure if that stays so.

    ``solved`` has solutions on even steps, by regime. The bound holds at unequal discount rates too, since the owner
    values each player's payoff at that player's rate.
    """
    if "joint" not in solved:
        return None
    joint = solved["joint"]
    problem, (planner,) = joint.problem, joint.points
    # A model may give the name `joint` to a regime with other aims, numbers or years.
    games = {
        name: game
        for name, game in solved.items()
        if name in GAMES and np.array_equal(game.problem.timeline.parameters, problem.timeline.parameters)
    }
    if not games or planner.closed or not all(planner.weights):
        return None
    name = max(games, key=lambda each: games[each].objective)
    game, settings = games[name], problem.profile
    least = game.objective - max(1e-6, 10 * settings.nash.tolerance) * problem.value_size(game.z)
    if joint.objective >= least:
        return None
    with contextlib.suppress(NotSolvedError):
        found = tested(optimum(problem, planner, backend, PrimalDualPoint(game.z, local=True)), backend)
        if found.objective >= least:
            note = (
                f"The first optimum found, {joint.objective:.6g}, was only a local one, since {name} earns more. "
                "A start from that equilibrium led to this better one."
            )
            return dataclasses.replace(found, notes=(note,))
    raise NotSolvedError(
        f"The joint optimum found earns {joint.objective:.6g}, which is less than {name} earns ({game.objective:.6g}), "
        "so it is not the optimum, and a start from that equilibrium did not mend it.",
        f"Try {argument('starts', 10)}.",
    )
