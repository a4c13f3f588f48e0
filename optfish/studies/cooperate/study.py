"""How to make cooperation hold: coalitions, fair splits, the Pareto frontier, and corrective taxes."""

import contextlib
import dataclasses
import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from optfish.catalog import load
from optfish.engines import sharing
from optfish.engines.agents import Agent
from optfish.engines.nlp.nash import equilibrium
from optfish.engines.nlp.optimum import Solution, optimum
from optfish.engines.nlp.problem import PrimalDualPoint
from optfish.engines.nlp.readout import Readout, approximation_warnings
from optfish.engines.nlp.taxes import corrective_taxes
from optfish.engines.profiles import Profile, ProfileLike, load_profile
from optfish.errors import InputError, NotSolvedError, unknown_name
from optfish.files import PathLike
from optfish.model.declaration import Model
from optfish.model.parts import Equation
from optfish.progress import progress
from optfish.studies.cooperate.result import CoalitionEntry, Cooperation, CooperationCertificate
from optfish.studies.regimes import GAMES, agents_of
from optfish.studies.solve.joint_bound import better_joint
from optfish.studies.solve.solver import PathSolver

if TYPE_CHECKING:
    import xarray as xr

MOST_PLAYERS = 6
# The frontier's weights are multiples of one over this, by the number of players.
FRONTIER_STEPS = {2: 20, 3: 8, 4: 7, 5: 7, 6: 8}


def cooperate(
    model: Model | PathLike, regime: str = "nash", *, horizon: int | None = None, profile: ProfileLike = "default"
) -> Cooperation:
    """Find how to make cooperation hold: coalitions, fair splits, side payments and taxes.

    Every coalition is valued against outsiders who each play Nash, and the joint optimum is shared out in three ways.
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
        values = {frozenset([player]): value for player, value in alone.items()}
        games = {regime: nash}
        between = [members for size in range(2, len(players)) for members in itertools.combinations(players, size)]
        for done, members in enumerate(between):
            report(0.7 * done / len(between), " + ".join(members))
            found = games[f"{' + '.join(members)} against the rest"] = _against_outsiders(even, members, solver)
            values[frozenset(members)] = float(Readout(found).payoffs[np.isin(players, members)].sum())
        values[frozenset(players)] = sum(together.values())
        report(0.7, "the Pareto frontier")
        frontier = _frontier(joint, solver)
        report(0.9, "taxes")
        taxes = _taxes(model, regime, solver.profile)
    core, margin = sharing.least_core(players, values)
    splits = {
        "shapley": sharing.shapley(players, values),
        "nash-bargaining": sharing.nash_bargaining(players, values),
        "least-core": core,
    }
    accuracies = [Readout(solution).accuracy for solution in (joint, *games.values())]
    step_error = max(accuracy.amounts.get("time_step", 0.0) for accuracy in accuracies)
    slack = 1e-6 * max(map(abs, values.values())) + step_error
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
    if taxes.control_gap is not None:
        certificate["taxed_game_control_gap"] = taxes.control_gap
    warnings = taxes.warnings + [
        f"{name}: {warning}"
        for name, game in games.items()
        for warning in (Readout(game).warnings if game is nash else approximation_warnings(game))
    ]
    warnings += [f"joint: {warning}" for warning in accuracies[0].remarks()[1]]
    return Cooperation(
        data=xr.Dataset(arrays),
        model=model,
        regime=regime,
        nash=alone,
        joint=together,
        coalition_entries=[
            CoalitionEntry(members=[name for name in players if name in members], value=value)
            for members, value in values.items()
        ],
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


def with_taxes(model: Model, taxes: Mapping[str, Mapping[int, float]] | None = None) -> Model:
    """The model in which each player pays ``tax_CONTROL`` on each unit of that control's catch."""

    def taxed(player: str) -> Equation:
        payoff = model.players[player].payoff
        owed = [
            f"tax_{name} * {control.catch or name}"
            for name, control in model.controls.items()
            if model.player_of(name) == player
        ]
        if isinstance(payoff, str):
            return " - ".join([f"({payoff})", *owed])
        return lambda v: v(payoff) - sum(map(v, owed))

    parameters = {f"tax_{name}": {"value": 0.0, "source": "derived"} for name in model.controls}
    extended = model.extend(
        parameters=parameters, players={player: {"payoff": taxed(player)} for player in model.players}
    )
    return extended.with_parameters(**{f"tax_{name}": by_year for name, by_year in (taxes or {}).items()})


class _Taxes(NamedTuple):
    arrays: "dict[str, xr.Variable]"
    warnings: list[str]
    control_gap: float | None = None


def _taxes(model: Model, regime: str, profile: Profile) -> _Taxes:
    """Taxes change once a year, so controls do too. The taxed game is then solved afresh, as a check."""
    import xarray as xr

    graph = model.graph
    if not all(map(graph.controls.is_scalar, model.controls)) or any(
        f"tax_{name}" in model.names for name in model.controls
    ):
        return _Taxes(
            {}, ["No taxes were worked out: they need controls that are single numbers, and free names tax_CONTROL."]
        )
    solver = PathSolver(profile.with_yearly_paths())
    untaxed = with_taxes(model)
    years = model.first_year + np.arange(model.horizon)
    try:
        joint = solver.solution(untaxed, "joint")
        taxes = corrective_taxes(joint, agents_of(untaxed, regime), [f"tax_{name}" for name in model.controls])
        by_year = {
            name: dict(zip(years.tolist(), column, strict=True))
            for name, column in zip(model.controls, taxes.T, strict=True)
        }
        wanted = Readout(joint).controls
        chosen = Readout(solver.solution(with_taxes(model, by_year), regime)).controls
    except NotSolvedError as error:
        return _Taxes({}, [f"No taxes were worked out: {error}"])
    arrays = {"year": xr.Variable("year", years)}
    for (name, control), column in zip(model.controls.items(), taxes.T, strict=True):
        unit = model.unit_of(control.catch or name)
        arrays[f"tax_{name}"] = xr.Variable(
            "year",
            column,
            {
                "units": (f"{model.payoff_unit} per {unit}" if model.payoff_unit and unit else ""),
                "role": "tax",
                "control": name,
                "on": control.catch or name,
            },
        )
    weights = joint.problem.discounting[:-1].max(axis=1, keepdims=True)
    gap = float(
        (
            weights
            * np.abs(chosen - wanted)
            / np.maximum(np.abs(wanted).max(axis=0), joint.problem.survey.sizes.controls)
        ).max()
    )
    other = "The joint optimum meets the taxed game's conditions, but solving that game afresh gave other controls."
    return _Taxes(arrays, [other] if gap > 1e-3 else [], gap)
