"""Turns an assessment's tables into an age-structured model."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from optfish.catalog import from_document
from optfish.data.assessments import read_assessment
from optfish.data.names import spans
from optfish.data.tables import Source
from optfish.errors import InputError
from optfish.files import PathLike
from optfish.model.documents import FORMAT
from optfish.studies.fit.estimates import estimates_table, payoff_note
from optfish.studies.import_assessment.biology import Biology, cohort_gap, recent_biology, starting_stock
from optfish.studies.import_assessment.history import SHARES, WEIGHTS, History, stock_history
from optfish.studies.import_assessment.recruitment import Recruitment, fit_recruitment
from optfish.studies.import_assessment.result import AssessmentResult

_UNITS = {
    **dict.fromkeys(WEIGHTS, "kg"),
    "natural_mortality": "per year",
    **dict.fromkeys((*SHARES, "selectivity"), ""),
}


def import_assessment(
    path: PathLike | None = None,
    *,
    tables: Mapping[str, Source] | None = None,
    recent: int = 3,
    recruitment: str | None = None,
    recruitment_years: tuple[int, int] | None = None,
    fbar: tuple[int, int] | None = None,
    plus_group: bool | None = None,
    fleets: Mapping[str, float] | Sequence[str] = (),
    units: Mapping[str, str] | None = None,
    parameters: Mapping[str, Any] | None = None,
    decimal: str | None = None,
) -> AssessmentResult:
    """A model from a Lowestoft folder or index file, or from a folder or workbook of year-by-age tables.

    ``tables`` names files or gives frames, as in ``{"numbers": frame}``. Weights, maturity, natural mortality and
    selectivity are means over the ``recent`` years. ``recruitment`` is ``beverton-holt``, ``ricker`` or
    ``hockey-stick``. ``fbar`` is the first and last age of mean F, and ``fleets`` gives each fleet's share of it.
    """
    shares, parameters = _shares(fleets), dict(parameters or {})
    assessment = read_assessment(path, tables, decimal=decimal)
    history = stock_history(assessment, units or {})
    biology = recent_biology(assessment, history, recent, fbar, plus_group)
    numbers = history.tables["numbers"]
    first_age = int(numbers.columns[0])
    recruits = numbers[first_age].loc[slice(*recruitment_years) if recruitment_years else slice(None)]
    curve = fit_recruitment(recruits, history.ssb.shift(first_age), recruitment)
    first_year, start, remarks = starting_stock(history, biology, curve)

    document = _document(history, biology, curve, first_year, start, shares)
    model = from_document(document | {"name": assessment.name}).with_parameters(**parameters)
    estimate = curve.estimate
    remarks.append(
        f"F is the mean over ages {spans(biology.fbar_ages)}. It averaged {biology.status_quo:.3g} in "
        f"{spans(biology.years)}."
    )
    if any(biology.means[share].any() for share in SHARES[1:]):
        remarks.append("In the model, spawning_biomass is at the start of the year and spawners at spawning time.")
    details = {
        "first_year": first_year,
        "recent_years": spans(biology.years),
        "plus_group": biology.plus_group,
        "fbar_ages": biology.fbar_ages,
        "status_quo_F": biology.status_quo,
        "recruitment": {
            "curve": curve.curve.title,
            "years": spans(curve.pairs.index),
            "parameters": estimate.by_name,
            "standard_errors": dict(zip(estimate.names, estimate.standard_errors.tolist(), strict=True)),
        },
        "sources": history.used,
        "remarks": remarks,
        "payoff_note": payoff_note(parameters),
    }
    return AssessmentResult(
        data=_dataset(history, biology, curve, start),
        model=model,
        details=details,
        certificate=_certificate(history, biology),
        settings={"recent": recent, "recruitment": recruitment, "fleets": shares, "set": parameters},
        warnings=history.notes + curve.warnings,
    )


def _shares(fleets: Mapping[str, float] | Sequence[str]) -> dict[str, float]:
    shares = dict(fleets) if isinstance(fleets, Mapping) else {name: 1 / len(fleets) for name in fleets}
    if shares and (min(shares.values()) <= 0 or not math.isclose(sum(shares.values()), 1, abs_tol=0.011)):
        given = ", ".join(f"{name} {share:g}" for name, share in shares.items())
        raise InputError(f"the fleets' shares of F must be positive and add up to 1; they are {given}")
    return {name: share / sum(shares.values()) for name, share in shares.items()}


def _rounded(values: Any) -> Any:
    """Seven digits, which keep a model file readable."""
    return [_rounded(value) for value in values] if np.ndim(values) else float(f"{values:.7g}")


def _document(
    history: History, biology: Biology, curve: Recruitment, first_year: int, start: pd.Series, shares: dict[str, float]
) -> dict[str, Any]:
    def parameter(value: Any, unit: str, source: str, note: str = "", **limits: float) -> dict[str, Any]:
        return {"value": _rounded(value), "unit": unit, "min": 0, "source": source, "note": note} | limits

    ssb, first_age, estimate = history.ssb.dropna(), int(start.index[0]), curve.estimate
    highest = history.tables["fishing_mortality"][biology.fbar_ages].mean(axis="columns").max()
    units = ("thousands per t", "t" if curve.curve.power > 0 else "per t", "")
    parameters = {
        "price": parameter(1, "per t", "assumed", "with a price of 1 and no cost, the payoff is the yield"),
        "price_slope": parameter(0, "", "assumed", "fall in the price for each tonne landed"),
        "cost": parameter(0, "per unit of F", "assumed"),
        "discount_rate": parameter(0.05, "per year", "assumed"),
        "status_quo_F": parameter(biology.status_quo, "per year", "assessment", f"ages {spans(biology.fbar_ages)}"),
        "max_F": parameter(math.ceil(10 * max(highest, 1)) / 10, "per year", "assumed", "the highest F seen, or 1"),
        "collapse_biomass": parameter(ssb[ssb > 0].min(), "t", "assumed", "the lowest spawning stock seen"),
        **{
            name: parameter(value, unit, "fitted")
            for (name, value), unit in zip(estimate.by_name.items(), units, strict=True)
        },
        **{
            name: parameter(means, _UNITS[name], "assessment", f"mean of {spans(biology.years)}")
            | ({"max": 1} if name in SHARES else {})
            for name, means in biology.means.items()
        },
        "plus_group": parameter(biology.plus_group, "", "assessment", "1 if the last age holds all older fish", max=1),
        **{
            f"share_{name}": {"value": share, "source": "set by the user"}
            for name, share in shares.items()
            if share < 1
        },
    }
    states = {"numbers": {"initial": _rounded(start), "first_age": first_age}}
    if first_age > 1:
        earlier = history.ssb.reindex(range(first_year - 1, first_year - first_age, -1))
        if earlier.isna().any():
            raise InputError(
                f"the spawning stock of {spans(earlier.index[earlier.isna()])} is needed, and has missing values"
            )
        states["earlier_spawners"] = {"initial": _rounded(earlier)}
    ages = spans(start.index) + ("+" if biology.plus_group else "")
    determined = [name for name, known in zip(estimate.names, estimate.determined, strict=True) if known]
    return {
        "format": FORMAT,
        "title": f"Ages {ages}, from an assessment of {ssb.index[0]}-{first_year - 1}",
        "family": "age_structured",
        "first_year": first_year,
        "parameters": parameters,
        "states": states,
        "players": {name: {} for name in shares},
        "estimates": {key: value for key, value in estimates_table(estimate, determined).items() if value},
    }


def _certificate(history: History, biology: Biology) -> dict[str, Any]:
    """How well the tables agree with the model's equations, and with the totals that came with them."""
    checks = {"median_gap_in_cohort_survival": cohort_gap(history, biology.plus_group, slice(1, None))}
    catch = history.weighed(history.caught, "catch_weights")
    for name, ours, label in (("spawning_biomass", history.ssb, "published_ssb"), ("landings", catch, "landings")):
        if name in history.totals:
            gaps = (ours / history.totals[name].where(history.totals[name] > 0) - 1).abs().dropna()
            checks |= {f"median_gap_to_{label}": float(gaps.median())} if len(gaps) else {}
    return checks


def _dataset(history: History, biology: Biology, curve: Recruitment, start: pd.Series) -> xr.Dataset:
    years = history.tables["numbers"].index

    def yearly(values: pd.Series, unit: str, role: str) -> tuple[Any, ...]:
        return "year", values.reindex(years).to_numpy(), {"units": unit, "role": role}

    pairs, spawners = curve.pairs, np.linspace(0, 1.1 * history.ssb.max(), 101)
    shown = {name: means for name, means in biology.means.items() if name not in SHARES[1:]}
    return xr.Dataset(
        {
            "ssb": yearly(history.ssb, "t", "history"),
            "catch": yearly(history.weighed(history.caught, "catch_weights"), "t", "history"),
            "F": yearly(
                history.tables["fishing_mortality"][biology.fbar_ages].mean(axis=1, skipna=False), "per year", "history"
            ),
            "parent spawners": yearly(pairs["spawners"], "t", "observed"),
            "observed recruits": yearly(pairs["recruits"], "thousands", "observed"),
            "fitted recruits": yearly(pairs["spawners"].map(curve.expected), "thousands", "fitted"),
            "residual of recruits": yearly(curve.residuals, "", "residual"),
            "recruitment curve": ("spawners", curve.expected(spawners), {"units": "thousands", "role": "curve"}),
            **{
                name: ("age", means.to_numpy(), {"units": _UNITS[name], "role": "by age"})
                for name, means in shown.items()
            },
            "start": ("age", start.to_numpy(), {"units": "thousands", "role": "by age"}),
        },
        {"year": years.to_numpy(), "age": start.index.to_numpy(), "spawners": ("spawners", spawners, {"units": "t"})},
    )
