"""Where the fishery comes to rest: unfished, under constant controls, or under the best management."""

from collections.abc import Mapping

import numpy as np

from optfish.catalog import load
from optfish.engines.profiles import ProfileLike, load_profile
from optfish.engines.steady.constant import constant_equilibria
from optfish.engines.steady.system import LongRun
from optfish.errors import InputError, NotSolvedError
from optfish.files import PathLike
from optfish.model.declaration import Model
from optfish.results.labelled import variables
from optfish.studies.regimes import check_regime, under_regime
from optfish.studies.steady.equilibria import beyond_bounds, described_equilibrium, held_controls, rank, year_warnings
from optfish.studies.steady.optima import optimal_equilibria, reference_points
from optfish.studies.steady.result import SteadyStates
from optfish.wording import argument


def steady_states(
    model: Model | PathLike,
    regime: str = "joint",
    *,
    unfished: bool = False,
    hold: Mapping[str, float] | None = None,
    profile: ProfileLike = "default",
) -> SteadyStates:
    """Find the equilibria without noise, stable ones first.

    A model with one total catch also gets its MSY and MEY reference points.

    Parameters
    ----------
    model
        A :class:`Model`, a shipped model's name, or the path of a model file.
    regime
        The planner whose optimality conditions hold: ``joint``, ``PLAYER-only``, or one that the model names.
    unfished
        Find the equilibria without fishing instead.
    hold
        Find those with some controls held at these values instead. The others rest.
    profile
        The solvers' settings: ``default``, ``fast``, ``accurate``, a TOML file, or a dict of those to change.

    Returns
    -------
    SteadyStates

    Examples
    --------
    >>> list(optfish.steady_states("poudel2014", unfished=True).equilibria[0]["state"])
    ['capelin', 'cod', 'herring']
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
        given = argument("hold") if hold else argument("unfished", True)
        if regime != "joint":
            warnings.append(f"{argument('regime', regime)} is ignored with {given}: nobody chooses.")
        if profile != load_profile():
            warnings.append(f"{argument('profile')} is ignored with {given}: nothing is optimised.")
        warnings += beyond_bounds(model, {name: [value] for name, value in (hold or {}).items()}, long_run)
    else:
        found, managed = optimal_equilibria(model, regime, profile), under_regime(model, regime)
        long_run = LongRun.of(managed)
        label, references = regime, reference_points(managed, long_run)
    if not found:
        raise NotSolvedError(
            "No steady state was found.",
            "The stocks may grow without limit, or the best harvest may be a cycle; "
            "`solve` over a long horizon shows which.",
        )
    entries = [described_equilibrium(managed, each, long_run) for each in found]
    described = sorted((entry for entry, _ in entries), key=rank)
    graph, dims = model.graph, ("equilibrium",)
    arrays: dict[str, object] = {"stable": (dims, [int(each["stable"]) for each in described])}
    states = np.array([graph.states.pack(each["state"]) for each in described])
    controls = np.array([graph.controls.pack(each["controls"]) for each in described])
    arrays |= variables(model, graph.states, states, dims, "state") | variables(
        model, graph.controls, controls, dims, "control"
    )
    for name in described[0]["outputs"]:
        arrays[name] = (
            dims,
            [each["outputs"][name] for each in described],
            {"units": model.unit_of(name), "role": "output"},
        )
    return SteadyStates(
        data=xr.Dataset(arrays),
        model=model,
        regime=label,
        equilibria=described,
        reference_points=references,
        certificate={"residual": max(residual for _, residual in entries)},
        warnings=[*warnings, *year_warnings(long_run)],
    )
