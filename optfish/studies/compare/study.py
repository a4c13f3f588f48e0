"""Cooperative and non-cooperative payoffs, side by side."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from optfish.catalog import load
from optfish.engines.profiles import ProfileLike, load_profile
from optfish.errors import InputError, unknown_name
from optfish.files import PathLike
from optfish.model.declaration import Model
from optfish.model.scope import require_choice
from optfish.results.labelled import with_role
from optfish.results.series import SERIES
from optfish.studies.compare.paths import compared_paths
from optfish.studies.compare.result import Comparison, RegimeCertificate
from optfish.studies.regimes import has_owners
from optfish.studies.solve.rates import path_regime_names
from optfish.studies.solve.result import PathResult
from optfish.studies.solve.solver import PathSolver
from optfish.wording import argument, spelled

if TYPE_CHECKING:
    import xarray as xr


def compare(
    model: Model | PathLike,
    regimes: Sequence[str] | None = None,
    *,
    scenarios: Mapping[str, Mapping[str, float | Sequence[float] | Mapping[int, float]]] | None = None,
    horizon: int | None = None,
    infinite: bool | None = None,
    grid: int | tuple[int, ...] | None = None,
    backend: str = "casadi",
    starts: int = 1,
    seed: int = 0,
    profile: ProfileLike = "default",
) -> Comparison:
    """Solve several regimes, and set their payoffs side by side.

    Parameters
    ----------
    model
        A :class:`Model`, a shipped model's name, or the path of a model file.
    regimes
        Those to solve. By default they are those that the model lists, or else the joint optimum and the Nash games.
        A harvest rule of the model may stand among them; it is followed without noise.
    scenarios
        For each name, some parameters' values. All regimes are repeated with them, as ``REGIME (NAME)``. By default the
        scenarios are the model's.
    horizon
        In years; the model's own by default.
    infinite
        Compare feedback policies, with noise. This is the default for a model that says ``infinite_horizon``.
    grid
        Over an infinite horizon, the nodes along each axis.
    backend, starts, seed
        For paths, as in :func:`solve`.
    profile
        The solvers' settings: ``default``, ``fast``, ``accurate``, a TOML file, or a dict of those to change.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> print(f"{optfish.compare('sumaila1997', ['joint', 'nash']).cooperation_gain:.1%}")
    4.7%
    """
    model = load(model)
    require_choice(model)
    solver = PathSolver(load_profile(profile), backend, starts, seed)
    if is_infinite(model, horizon, infinite):
        from optfish.studies.compare.infinite import compare_for_ever

        if scenarios or horizon is not None:
            raise InputError(
                f"an infinite horizon takes no {argument('horizon')} and no {spelled('scenarios', '--scenario')};",
                f"use {spelled('with_parameters', '--set')} or `sweep`",
            )
        found = compare_for_ever(model, [regimes] if isinstance(regimes, str) else regimes, grid, solver.profile)
        found.warnings.extend(ignored_options(infinite=True, backend=backend, starts=starts, seed=seed))
        return found
    chosen = compared_regimes(model, regimes)
    scenarios = (model.scenarios if regimes is None else {}) if scenarios is None else scenarios
    cases = {"": model} | {f" ({name})": model.with_parameters(**values) for name, values in scenarios.items()}
    results = compared_paths(solver, cases, chosen, horizon)
    found = side_by_side(model, results, list(scenarios))
    found.warnings.extend(ignored_options(infinite=False, grid=grid))
    return found


def ignored_options(*, infinite: bool, **options: object) -> list[str]:
    """A warning for each option that was set and that this kind of comparison does not use."""
    unused = {"backend": "casadi", "starts": 1, "seed": 0} if infinite else {"grid": None}
    reason = "an infinite horizon does not use it" if infinite else "a finite horizon has paths and no grid"
    return [
        f"The option {name} was ignored: a comparison over {reason}."
        for name, default in unused.items()
        if options.get(name, default) != default
    ]


def is_infinite(model: Model, horizon: int | None, infinite: bool | None) -> bool:
    return model.infinite_horizon and horizon is None if infinite is None else infinite


def compared_regimes(model: Model, regimes: Sequence[str] | None) -> list[str]:
    usual = ["joint", "nash", *(["nash-open-loop"] if has_owners(model) else [])]
    chosen = list(dict.fromkeys([regimes] if isinstance(regimes, str) else regimes or model.compared or usual))
    for regime in chosen:
        if regime not in (known := [*path_regime_names(model), *model.rules]):
            raise unknown_name("regime", regime, known)
    return chosen


def _on_years(result: PathResult, years: np.ndarray) -> "xr.Dataset":
    """A path on the steps of all regimes together: states run straight to their next value, and the rest is held."""
    data, own = result.data, result.data["year"].values
    end = np.floor(own[-1]) + 1
    years = years[years < end]
    path = data[with_role(data, *SERIES)].reindex(year=years, method="ffill")
    for name in with_role(data, "state"):
        values = np.concatenate([data[name].values, data[f"final value of {name}"].values[None]])
        between = np.apply_along_axis(lambda column: np.interp(years, np.r_[own, end], column), 0, values)
        path[name] = path[name].copy(data=between)
    return path


def _as_declared(model: Model, path: "xr.Dataset") -> "xr.Dataset":
    """The game in rates has controls that the other regimes lack, and has their controls among its outputs."""
    path = path[[name for name in path.data_vars if name in model.names]]
    return path.assign({name: path[name].assign_attrs(role="control") for name in model.controls if name in path})


def side_by_side(model: Model, results: Mapping[str, PathResult], scenarios: list[str]) -> Comparison:
    import xarray as xr

    paths = [result.data[with_role(result.data, *SERIES)] for result in results.values()]
    if not model.graph.discrete:
        years = np.unique(np.concatenate([path["year"].values for path in paths]))
        paths = [_on_years(result, years) for result in results.values()]
    return Comparison(
        data=xr.concat([_as_declared(model, path) for path in paths], dim="regime", join="outer").assign_coords(
            regime=list(results)
        ),
        model=model,
        regimes={
            name: {"payoffs": result.payoffs, "total": result.total, "summary": result.summary}
            for name, result in results.items()
        },
        scenarios=scenarios,
        notes=[f"{name}: {note}" for name, result in results.items() for note in result.notes],
        units={name: unit for result in results.values() for name, unit in result.units.items()},
        certificate={name: cast(RegimeCertificate, result.certificate) for name, result in results.items()},
        settings=next(iter(results.values())).settings,
        warnings=[f"{name}: {warning}" for name, result in results.items() for warning in result.warnings],
    )
