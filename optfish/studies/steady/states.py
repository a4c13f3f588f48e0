"""Where the fishery comes to rest: unfished, under constant controls, or under the best management."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from optfish.catalog import load
from optfish.engines.profiles import ProfileLike, load_profile
from optfish.engines.steady.constant import constant_equilibria
from optfish.engines.steady.system import LongRun
from optfish.errors import InputError, NotSolvedError
from optfish.files import PathLike
from optfish.model.declaration import Model
from optfish.output.labelled import variables
from optfish.output.results.steady import SteadyStates
from optfish.studies.regimes import check_regime, under_regime
from optfish.studies.steady.findings import as_findings, beyond_bounds, held_controls, rank, year_warnings
from optfish.studies.steady.optima import optimal_equilibria, reference_points


def steady_states(
    model: Model | PathLike,
    regime: str = "joint",
    *,
    unfished: bool = False,
    hold: Mapping[str, float] | None = None,
    profile: ProfileLike = "default",
) -> SteadyStates:
    """The equilibria without noise, stable ones first: under a planner's regime, unfished, or with controls held.

    A model with one total catch also gets its MSY and MEY reference points.
    """
    import xarray as xr

    model = load(model)
    if unfished and hold:
        raise InputError("choose either unfished or held controls")
    check_regime(model, regime)
    profile, warnings = load_profile(profile), []
    if unfished or hold:
        controls, long_run = held_controls(model, hold or {}), LongRun.of(model)
        found = constant_equilibria(model, controls, long_run)
        label, references, managed = "held" if hold else "unfished", {}, model
        if regime != "joint":
            warnings.append(f"--regime {regime} is ignored with {'--hold' if hold else '--unfished'}: nobody chooses.")
        if profile != load_profile():
            warnings.append(f"--profile is ignored with {'--hold' if hold else '--unfished'}: nothing is optimised.")
        warnings += beyond_bounds(model, {name: [value] for name, value in (hold or {}).items()}, long_run)
    else:
        found, managed = optimal_equilibria(model, regime, profile), under_regime(model, regime)
        long_run = LongRun.of(managed)
        label, references = regime, reference_points(managed, long_run)
    if not found:
        raise NotSolvedError(
            "No steady state was found. The stocks may grow without limit, or the best harvest may be a cycle; "
            "`solve` over a long horizon shows which."
        )
    described = sorted((as_findings(managed, each, long_run) for each in found), key=rank)
    graph, dims = model.graph, ("equilibrium",)
    arrays: dict[str, Any] = {"stable": (dims, [int(each["stable"]) for each in described])}
    for key, layout, role in (("state", graph.states, "state"), ("controls", graph.controls, "control")):
        arrays |= variables(model, layout, np.array([layout.pack(each[key]) for each in described]), dims, role)
    for name in described[0]["outputs"]:
        arrays[name] = (
            dims,
            [each["outputs"][name] for each in described],
            {"units": model.unit_of(name), "role": "output"},
        )
    return SteadyStates(
        data=xr.Dataset(arrays),
        model=model,
        details={"regime": label, "equilibria": described, "reference_points": references},
        certificate={"residual": max(each.pop("residual") for each in described)},
        warnings=[*warnings, *year_warnings(long_run)],
    )
