"""Turns an assessment's tables into an age-structured model."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from optfish.catalog import from_document
from optfish.data.assessments import read_assessment
from optfish.data.names import spans
from optfish.data.tables import Source
from optfish.errors import InputError
from optfish.files import PathLike
from optfish.model.documents import FORMAT
from optfish.studies.fit.estimates import estimates_table, payoff_note
from optfish.studies.import_assessment.ages import WEIGHTS
from optfish.studies.import_assessment.biology import (
    Biology,
    BiologyChoices,
    cohort_gap,
    recent_biology,
    starting_stock,
)
from optfish.studies.import_assessment.history import SHARES, History, stock_history
from optfish.studies.import_assessment.recruitment import Recruitment, fit_recruitment
from optfish.studies.import_assessment.result import AssessmentCertificate, AssessmentResult

_UNITS = {
    **dict.fromkeys(WEIGHTS, "kg"),
    "natural_mortality": "per year",
    **dict.fromkeys((*SHARES, "selectivity"), ""),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class _AssessedStock:
    """All that the model is made from."""

    history: History
    biology: Biology
    curve: Recruitment
    first_year: int
    start: pd.Series
    """The numbers by age in the first year."""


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
    parameters: Mapping[str, float | Sequence[float] | Mapping[int, float]] | None = None,
    decimal: str | None = None,
    stock: str | None = None,
) -> AssessmentResult:
    """Turn the tables of a stock assessment into an age-structured model.

    The tables are by year and age, either way round or in long form. These are needed: ``numbers``,
    ``fishing_mortality`` or ``catch_numbers``, ``natural_mortality``, ``maturity``, and ``stock_weights`` or
    ``catch_weights``.

    Parameters
    ----------
    path
        A Lowestoft folder or index file, a folder or workbook of tables, or one long table such as FLR's. Not needed
        if ``tables`` has them all.
    tables
        Files with unusual names, or pandas frames, by what they hold, as in ``{"numbers": frame}``.
    recent
        How many of the last years the weights, maturity, natural mortality and selectivity are averaged over.
    recruitment
        The stock-recruitment curve: ``beverton-holt``, ``ricker`` or ``hockey-stick``. By default it is
        Beverton-Holt, or a hockey stick if the data do not determine that.
    recruitment_years
        The first and last year whose recruits the curve is fitted to; all by default.
    fbar
        The first and last age over which the fishing mortality F is the mean. By default they are those that the
        assessment states, or else the fully fished ones.
    plus_group
        Whether the last age holds all older fish too. By default the tables decide.
    fleets
        Each fleet's share of F, or only their names for equal shares. Each fleet becomes a player.
    units
        Those that the tables do not state, as in ``{"numbers": "millions", "weights": "g"}``. Otherwise numbers are
        taken to be in thousands, weights in kg and totals in tonnes.
    parameters
        Values for the model's parameters, such as ``price`` and ``cost``. Without them it maximises yield.
    decimal
        ``point`` or ``comma``, for files in which a number such as 1,234 could be read either way.
    stock
        The stock to read from tables that hold many.

    Returns
    -------
    AssessmentResult
        The ``model``, with the stock's history and the fitted recruitment.

    Examples
    --------
    >>> import pandas as pd
    >>> def by_age(*rows):
    ...     return pd.DataFrame(list(rows), index=range(2010, 2018), columns=[1, 2, 3])
    >>> recruits = [900, 1200, 800, 1000, 1300, 700, 1100, 950]
    >>> spawners = [300, 330, 380, 340, 350, 400, 330, 360]
    >>> tables = {
    ...     "numbers": by_age(*([young, 500, old] for young, old in zip(recruits, spawners))),
    ...     "fishing_mortality": by_age(*[[0.1, 0.4, 0.4]] * 8),
    ...     "natural_mortality": by_age(*[[0.2, 0.2, 0.2]] * 8),
    ...     "maturity": by_age(*[[0, 0, 1]] * 8),
    ...     "stock_weights": by_age(*[[0.5, 1, 2]] * 8),
    ... }
    >>> stock = optfish.import_assessment(tables=tables, recruitment="hockey-stick", fleets=["trawl", "nets"])
    >>> print(stock.first_year, round(stock.status_quo_F, 2), list(stock.model.players))
    2018 0.4 ['trawl', 'nets']
    """
    shares, parameters = _shares(fleets), dict(parameters or {})
    assessment = read_assessment(path, tables, decimal=decimal, stock=stock)
    choices = BiologyChoices(recent=recent, fbar=fbar, plus_group=plus_group)
    history = stock_history(assessment, units or {}, plus_group=plus_group is not False)
    biology = recent_biology(assessment, history, choices)
    if plus_group is None and not biology.plus_group:
        # Only the cohorts could tell that the last age is a true one, into which nothing may be pooled.
        history = stock_history(assessment, units or {}, plus_group=False)
        biology = recent_biology(assessment, history, dataclasses.replace(choices, plus_group=False))
    numbers = history.tables["numbers"]
    first_age = int(numbers.columns[0])
    recruits = numbers[first_age].loc[slice(*recruitment_years) if recruitment_years else slice(None)]
    curve = fit_recruitment(recruits, history.ssb.shift(first_age), recruitment)
    first_year, start, remarks = starting_stock(history, biology, curve)

    assessed = _AssessedStock(history=history, biology=biology, curve=curve, first_year=first_year, start=start)
    document = _document(assessed, shares)
    model = from_document(document | {"name": assessment.name}).with_parameters(**parameters)
    estimate = curve.estimate
    remarks.append(
        f"F is the mean over ages {spans(biology.fbar_ages)}. It averaged {biology.status_quo:.3g} in "
        f"{spans(biology.years)}."
    )
    if any(biology.means[share].any() for share in SHARES[1:]):
        remarks.append("In the model, spawning_biomass is at the start of the year and spawners at spawning time.")
    return AssessmentResult(
        data=_dataset(assessed),
        model=model,
        first_year=first_year,
        recent_years=spans(biology.years),
        plus_group=biology.plus_group,
        fbar_ages=biology.fbar_ages,
        status_quo_F=biology.status_quo,
        recruitment={
            "curve": curve.curve.title,
            "years": spans(curve.pairs.index),
            "parameters": estimate.by_name,
            "standard_errors": dict(zip(estimate.names, estimate.standard_errors.tolist(), strict=True)),
        },
        sources=history.used,
        remarks=remarks,
        payoff_note=payoff_note(parameters, shares),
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


def _rounded(values: ArrayLike) -> float | list[float]:
    """Seven digits, which keep a model file readable."""
    numbers = np.asarray(values, dtype=float)
    rounded = [float(f"{number:.7g}") for number in numbers.flat]
    return rounded if numbers.ndim else rounded[0]


def _document(stock: _AssessedStock, shares: dict[str, float]) -> dict[str, object]:
    history, biology, curve, first_year, start = (
        stock.history,
        stock.biology,
        stock.curve,
        stock.first_year,
        stock.start,
    )

    def parameter(value: ArrayLike, unit: str, source: str, note: str = "", **limits: float) -> dict[str, object]:
        return {"value": _rounded(value), "unit": unit, "min": 0, "source": source, "note": note, **limits}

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


def _certificate(history: History, biology: Biology) -> AssessmentCertificate:
    def median_gap(ours: pd.Series, total: str) -> float | None:
        if (theirs := history.totals.get(total)) is None:
            return None
        gaps = (ours / theirs.where(theirs > 0) - 1).abs().dropna()
        return float(gaps.median()) if len(gaps) else None

    checks = AssessmentCertificate(
        median_gap_in_cohort_survival=cohort_gap(history, biology.plus_group, slice(1, None))
    )
    if (gap := median_gap(history.ssb, "spawning_biomass")) is not None:
        checks["median_gap_to_published_ssb"] = gap
    if (gap := median_gap(history.weighed(history.caught, "catch_weights"), "landings")) is not None:
        checks["median_gap_to_landings"] = gap
    return checks


def _dataset(stock: _AssessedStock) -> xr.Dataset:
    history, biology, curve, start = stock.history, stock.biology, stock.curve, stock.start
    years = history.tables["numbers"].index

    def yearly(values: pd.Series, unit: str, role: str) -> tuple[str, np.ndarray, dict[str, str]]:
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
