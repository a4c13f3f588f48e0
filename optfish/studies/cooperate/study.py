"""How to make cooperation hold: coalitions, fair splits, the Pareto frontier, and corrective taxes."""

import contextlib
import dataclasses
import itertools

import numpy as np
from numpy.typing import NDArray

from optfish.catalog import load
from optfish.engines import sharing
from optfish.engines.agents import Agent
from optfish.engines.coalitions import Members, PartitionFunction
from optfish.engines.nlp.nash import equilibrium
from optfish.engines.nlp.optimum import Solution, optimum
from optfish.engines.nlp.problem import PrimalDualPoint
from optfish.engines.nlp.readout import Readout, approximation_warnings
from optfish.engines.profiles import ProfileLike, load_profile
from optfish.errors import InputError, NotSolvedError, unknown_name
from optfish.files import PathLike
from optfish.model.declaration import Model
from optfish.model.scope import require_choice, require_continuous_controls
from optfish.progress import progress
from optfish.studies.cooperate.result import CoalitionEntry, Cooperation, CooperationCertificate
from optfish.studies.cooperate.taxes import tax_schedule
from optfish.studies.regimes import GAMES
from optfish.studies.solve.extrapolation import path_extrapolation
from optfish.studies.solve.joint_bound import better_joint
from optfish.studies.solve.solver import PathSolver

MOST_PLAYERS = 6
# The frontier's weights are multiples of one over this, by the number of players.
FRONTIER_STEPS = {2: 20, 3: 8, 4: 7, 5: 7, 6: 8}


def cooperate(
    model: Model | PathLike, regime: str = "nash", *, horizon: int | None = None, profile: ProfileLike = "default"
) -> Cooperation:
    """Find how to make cooperation hold: coalitions, fair splits, side payments and taxes.

    Every coalition is valued against outsiders who each play Nash, and tested for whether a member would rather leave
    or an outsider join. The joint optimum is shared out in several ways.
    The taxes are those under which players who do not cooperate choose the joint optimum anyway.

    Parameters
    ----------
    model
        A :class:`Model`, a shipped model's name, or the path of a model file. It needs two to six players.
    regime
        The game that is played without cooperation: ``nash`` or ``nash-open-loop``.
    horizon
        In years; the model's own by default.
    profile
        The solvers' settings: ``default``, ``fast``, ``accurate``, a TOML file, or a dict of those to change.

    Returns
    -------
    Cooperation

    Examples
    --------
    >>> deal = optfish.cooperate("sumaila1997", horizon=3)
    >>> deal.splits["shapley"]["capelin"] > deal.nash["capelin"]
    True
    """
    import xarray as xr

    model, solver = load(model).with_horizon(horizon), PathSolver(load_profile(profile))
    require_choice(model)
    require_continuous_controls(model)
    players = list(model.players)
    if regime not in GAMES:
        raise unknown_name("game", regime, GAMES)
    if not 2 <= len(players) <= MOST_PLAYERS:
        raise InputError(f"cooperation needs 2 to {MOST_PLAYERS} players, and {model.name} has {len(players)}")
    with progress("Cooperation") as report:
        nash, joint = solver.solution(model, regime), solver.solution(model, "joint")
        joint = better_joint({regime: nash, "joint": joint}, solver.backend) or joint
        even, nash, joint = nash, solver.refined(nash), solver.refined(joint)
        alone, together = (
            dict(zip(players, Readout(solution).payoffs.tolist(), strict=True)) for solution in (nash, joint)
        )
        payoffs = {frozenset([player]): alone for player in players}
        games = {regime: nash}
        between = [members for size in range(2, len(players)) for members in itertools.combinations(players, size)]
        for done, members in enumerate(between):
            report(0.7 * done / len(between), " + ".join(members))
            found = games[f"{' + '.join(members)} against the rest"] = _against_outsiders(even, members, solver)
            payoffs[frozenset(members)] = dict(zip(players, Readout(found).payoffs.tolist(), strict=True))
        payoffs[frozenset(players)] = together
        report(0.7, "the Pareto frontier")
        frontier = _frontier(joint, solver)
        report(0.9, "taxes")
        taxes = tax_schedule(model, regime, solver.profile)
    accuracies = [Readout(solution).accuracy for solution in (joint, *games.values())]
    step_error = max(accuracy.amounts.get("time_step", 0.0) for accuracy in accuracies)
    values = {members: PartitionFunction(payoffs).value(members) for members in payoffs}
    slack = 1e-6 * max(map(abs, values.values())) + step_error
    partition, everyone = PartitionFunction(payoffs, slack), frozenset(players)
    core, margin = sharing.least_core(players, values)
    splits = {
        "shapley": sharing.shapley(players, values),
        "nash-bargaining": sharing.nash_bargaining(players, values),
        "least-core": core,
    }
    if len(players) > 2 and partition.is_internally_stable(everyone):
        splits["covers-free-riding"] = partition.split(everyone)
    arrays = {
        **taxes.arrays,
        "player": players,
        "frontier": (("point", "player"), frontier, {"units": model.payoff_unit}),
    }
    gain = max(gain for game in games.values() for gain in game.certificate["deviation_gains"].values())
    approximate = sum(bool(game.approximate) for game in games.values())
    certificate = CooperationCertificate(
        largest_deviation_gain=gain, error_estimate=max(each.share for each in accuracies)
    )
    if approximate:
        certificate["approximate"] = approximate
    if taxes.deviation_gain is not None:
        certificate["taxed_deviation_gain"] = taxes.deviation_gain
    if taxes.control_gap is not None:
        certificate["taxed_game_control_gap"] = taxes.control_gap
    warnings = taxes.warnings + [
        f"{name}: {warning}"
        for name, game in games.items()
        for warning in (Readout(game).warnings if game is nash else approximation_warnings(game))
    ]
    warnings += [f"joint: {warning}" for warning in accuracies[0].remarks()[1]]
    warnings += path_extrapolation(joint)
    warnings += _close_calls(partition, max(sum(accuracy.amounts.values()) for accuracy in accuracies))
    return Cooperation(
        data=xr.Dataset(arrays),
        model=model,
        regime=regime,
        nash=alone,
        joint=together,
        coalition_entries=[_entry(partition, members) for members in payoffs],
        largest_stable_coalition=list(partition.free_riding(partition.largest_stable())),
        splits=splits,
        side_payments={
            name: {player: split[player] - together[player] for player in players} for name, split in splits.items()
        },
        in_core={
            name: all(sum(split[p] for p in members) >= value - slack for members, value in values.items())
            for name, split in splits.items()
        },
        core_is_empty=bool(margin < -slack),
        core_margin=margin,
        certificate=certificate,
        settings=solver.settings,
        warnings=warnings,
    )


def _entry(partition: PartitionFunction, members: Members) -> CoalitionEntry:
    free_riding = partition.free_riding(members)
    entry = CoalitionEntry(
        members=list(free_riding),
        value=partition.value(members),
        outsiders=partition.outsiders(members),
        free_riding=free_riding,
        surplus=partition.surplus(members),
        internally_stable=partition.is_internally_stable(members),
        externally_stable=partition.is_externally_stable(members),
    )
    if entry["internally_stable"]:
        entry["split"] = partition.split(members)
    return entry


def _close_calls(partition: PartitionFunction, error: float) -> list[str]:
    """Only coalitions as large as the largest stable one can change the verdict."""
    least = max(len(partition.largest_stable()), 2)
    close = [
        " + ".join(partition.free_riding(members))
        for members in partition.payoffs
        if len(members) >= least and partition.slack < abs(partition.surplus(members)) < error
    ]
    doubt = f"These surpluses are smaller than the error, so their stability is in doubt: {'; '.join(close)}."
    return [doubt] if close else []


def _against_outsiders(nash: Solution, members: tuple[str, ...], solver: PathSolver) -> Solution:
    problem, stocks_given = nash.problem, next(iter(nash.points)).stocks_given
    outsiders = [agent for agent in nash.points if agent.runs[0] not in members]
    agents = [Agent.of(problem.model, members, stocks_given=stocks_given), *outsiders]
    found = equilibrium(problem, agents, solver.backend, PrimalDualPoint(nash.z))
    return solver.refined(found)


def _frontier(joint: Solution, solver: PathSolver) -> NDArray[np.float64]:
    """The payoffs that maximise weighted sums. One that cannot be solved is left out."""
    problem, ((planner, point),) = joint.problem, joint.points.items()
    count, rows = len(planner.weights), [Readout(joint).payoffs]
    steps = FRONTIER_STEPS[count]
    for cuts in itertools.combinations(range(1, steps), count - 1):
        weights = tuple((np.diff([0, *cuts, steps]) * count / steps).tolist())
        with contextlib.suppress(NotSolvedError):
            rows.append(
                Readout(optimum(problem, dataclasses.replace(planner, weights=weights), solver.backend, point)).payoffs
            )
    return np.array(sorted(rows, key=lambda row: row[0]))
