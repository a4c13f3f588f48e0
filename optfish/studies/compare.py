"""Cooperative and non-cooperative payoffs, side by side."""

from collections.abc import Mapping, Sequence

from optfish.catalog import load
from optfish.engines.profiles import ProfileLike, load_profile
from optfish.errors import NotSolvedError
from optfish.files import PathLike
from optfish.model.declaration import Model
from optfish.output.labelled import with_role
from optfish.output.results.comparison import Comparison
from optfish.output.results.path import SERIES, PathResult
from optfish.studies.regimes import check_regime, has_owners
from optfish.studies.solve import PathSolver


def compare(
    model: Model | PathLike,
    regimes: Sequence[str] | None = None,
    *,
    horizon: int | None = None,
    backend: str = "casadi",
    starts: int = 1,
    seed: int = 0,
    profile: ProfileLike = "default",
) -> Comparison:
    """Solve several regimes: those given, those that the model lists, or the joint optimum and the Nash games."""
    model = load(model)
    solver = PathSolver(load_profile(profile), backend, starts, seed)
    results = {}
    for regime in compared_regimes(model, regimes):
        try:
            results[regime] = solver.result(model, regime, horizon)
        except NotSolvedError as error:
            raise NotSolvedError(f"regime {regime}: {error}") from None
    return side_by_side(model, results)


def compared_regimes(model: Model, regimes: Sequence[str] | None) -> list[str]:
    usual = ["joint", "nash", *["nash-open-loop"] * has_owners(model)]
    chosen = list(dict.fromkeys([regimes] if isinstance(regimes, str) else regimes or model.compared or usual))
    for regime in chosen:
        check_regime(model, regime)
    return chosen


def side_by_side(model: Model, results: Mapping[str, PathResult]) -> Comparison:
    import xarray as xr

    paths = [result.data[with_role(result.data, *SERIES)] for result in results.values()]
    return Comparison(
        data=xr.concat(paths, dim="regime", join="outer").assign_coords(regime=list(results)),
        model=model,
        details={
            "regimes": {
                name: {"payoffs": result.payoffs, "total": result.total, "summary": result.summary}
                for name, result in results.items()
            },
            "units": {name: unit for result in results.values() for name, unit in result.details["units"].items()},
        },
        certificate={name: result.certificate for name, result in results.items()},
        settings=next(iter(results.values())).settings,
        warnings=[f"{name}: {warning}" for name, result in results.items() for warning in result.warnings],
    )
