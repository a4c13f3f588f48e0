"""The taxes under which rivals choose the joint optimum, and their test."""

import contextlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from optfish.engines.nlp.deviations import deviation_gains
from optfish.engines.nlp.optimum import Solution
from optfish.engines.nlp.problem import PrimalDualPoint
from optfish.engines.nlp.readout import Readout
from optfish.engines.nlp.taxes import corrective_taxes
from optfish.engines.profiles import Profile
from optfish.errors import NotSolvedError
from optfish.model.declaration import Model
from optfish.model.parts import Equation
from optfish.studies.regimes import agents_of
from optfish.studies.solve.solver import PathSolver

if TYPE_CHECKING:
    import xarray as xr

SAME_CONTROLS = 1e-3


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


class TaxSchedule(NamedTuple):
    arrays: "dict[str, xr.Variable]"
    warnings: list[str]
    deviation_gain: float | None = None
    """What a taxed player gains by leaving the joint optimum, as a share of its payoff."""
    control_gap: float | None = None
    """How far from it the taxed game comes to rest, from a first guess."""


def tax_schedule(model: Model, regime: str, profile: Profile) -> TaxSchedule:
    """Taxes change once a year, so controls do too."""
    import xarray as xr

    graph = model.graph
    if not all(map(graph.controls.is_scalar, model.controls)) or any(
        f"tax_{name}" in model.names for name in model.controls
    ):
        return TaxSchedule(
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
        taxed = with_taxes(model, by_year)
        at_joint = dict.fromkeys(agents_of(taxed, regime), PrimalDualPoint(joint.z))
        gains, _ = deviation_gains(solver.problem(taxed, None), joint.z, at_joint, solver.backend)
    except NotSolvedError as error:
        return TaxSchedule({}, [f"No taxes were worked out: {error}"])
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
    tempted = max(gains, key=gains.__getitem__)
    gap = None
    # Best replies may fail to find an equilibrium that is there, as when the joint optimum fishes in pulses.
    with contextlib.suppress(NotSolvedError):
        gap = _control_gap(solver.solution(taxed, regime), joint)
    if gains[tempted] > profile.nash.deviation_tolerance:
        warnings = [
            f"The taxes hold only against small changes of plan: {tempted.name} gains {gains[tempted]:.2%} of its "
            "taxed payoff by a large one."
        ]
    elif gap is None or gap > SAME_CONTROLS:
        warnings = [
            "Under the taxes no player gains by leaving the joint optimum. But the players may need to be told of it: "
            "from another start, their best replies do not lead there."
        ]
    else:
        warnings = []
    return TaxSchedule(arrays, warnings, gains[tempted], gap)


def _control_gap(game: Solution, joint: Solution) -> float:
    """The largest difference, discounted, and relative to the control's size."""
    chosen, wanted = Readout(game).controls, Readout(joint).controls
    sizes = np.maximum(np.abs(wanted).max(axis=0), joint.problem.survey.sizes.controls)
    return float((joint.problem.discounting[:-1].max(axis=1, keepdims=True) * np.abs(chosen - wanted) / sizes).max())
