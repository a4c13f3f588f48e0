"""The model file of an assessed stock."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from optfish.data.names import spans
from optfish.errors import InputError
from optfish.fisheries.assessed import FAMILY, GUESSED, RESAMPLED_BIOLOGY
from optfish.model.documents import FORMAT
from optfish.studies.fit.estimates import estimates_table
from optfish.studies.import_assessment.ages import WEIGHTS
from optfish.studies.import_assessment.biology import Biology
from optfish.studies.import_assessment.history import SHARES, History
from optfish.studies.import_assessment.recruitment import Recruitment

UNITS = {
    **dict.fromkeys(WEIGHTS, "kg"),
    "natural_mortality": "per year",
    **dict.fromkeys((*SHARES, "selectivity"), ""),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class AssessedStock:
    """All that the model is made from."""

    history: History
    biology: Biology
    recruitment: Recruitment
    first_year: int
    start: pd.Series
    """The numbers by age in the first year."""
    reaching_the_start: History
    """The same history, with a row for the first year even if the stock numbers end before it."""
    extra_lag: int
    """The years between spawning and recruitment, beyond the first age."""
    autocorrelation: bool | None
    """The user's choice, if there was one."""
    limits: Mapping[str, float]
    """Blim and Btrigger, if they were given."""

    @property
    def is_autocorrelated(self) -> bool:
        return self.recruitment.comes_in_runs if self.autocorrelation is None else self.autocorrelation

    @property
    def first_year_biology(self) -> dict[str, pd.Series]:
        """What the assessment itself has for the model's first year, where that is not the recent mean."""
        own = {name: self.reaching_the_start.tables[name].loc[self.first_year] for name in RESAMPLED_BIOLOGY}
        filled = {name: row.fillna(self.biology.means[name]) for name, row in own.items()}
        return {name: row for name, row in filled.items() if not np.allclose(row, self.biology.means[name], atol=0)}


def _rounded(values: ArrayLike, digits: int = 7) -> Any:
    """Few digits keep a model file readable."""
    numbers = np.asarray(values, dtype=float)
    return np.reshape([float(f"{number:.{digits}g}") for number in numbers.flat], numbers.shape).tolist()


def _parameter(value: ArrayLike, unit: str, source: str, note: str = "", **limits: float) -> dict[str, object]:
    return {"value": _rounded(value), "unit": unit, "min": 0, "source": source, "note": note, **limits}


def model_document(stock: AssessedStock, shares: dict[str, float]) -> dict[str, object]:
    history, biology = stock.history, stock.biology
    ssb = history.ssb.dropna()
    highest = history.tables["fishing_mortality"][biology.fbar_ages].mean(axis="columns").max()
    fbar = f"ages {spans(biology.fbar_ages)}" + (f", {GUESSED}" if biology.fbar_is_guessed else "")

    def by_age(name: str, values: pd.Series, note: str) -> dict[str, object]:
        return _parameter(values, UNITS[name], "assessment", note) | ({"max": 1} if name in SHARES else {})

    parameters = {
        "price": _parameter(1, "per t", "assumed", "with a price of 1 and no cost, the payoff is the yield"),
        "price_slope": _parameter(0, "", "assumed", "fall in the price for each tonne landed"),
        "cost": _parameter(0, "per unit of F", "assumed"),
        "discount_rate": _parameter(0.05, "per year", "assumed"),
        "status_quo_F": _parameter(biology.status_quo, "per year", "assessment", fbar),
        "max_F": _parameter(math.ceil(10 * max(highest, 1)) / 10, "per year", "assumed", "the highest F seen, or 1"),
        "collapse_biomass": _parameter(ssb[ssb > 0].min(), "t", "assumed", "the lowest spawning stock seen"),
        **{name: _parameter(value, "t", "set by the user", "at spawning time") for name, value in stock.limits.items()},
        **_recruitment_parameters(stock),
        **{name: by_age(name, means, f"mean of {spans(biology.years)}") for name, means in biology.means.items()},
        **{
            f"first_{name}": by_age(name, values, f"in {stock.first_year} only")
            for name, values in stock.first_year_biology.items()
        },
        "plus_group": _parameter(biology.plus_group, "", "assessment", "1 if the last age holds all older fish", max=1),
        **{
            f"share_{name}": {"value": share, "source": "set by the user"}
            for name, share in shares.items()
            if share < 1
        },
    }
    ages = spans(stock.start.index) + ("+" if biology.plus_group else "")
    return {
        "format": FORMAT,
        "title": f"Ages {ages}, from an assessment of {ssb.index[0]}-{stock.first_year - 1}",
        "family": FAMILY,
        "first_year": stock.first_year,
        "parameters": parameters,
        "states": _states(stock),
        "players": {name: {} for name in shares},
        "estimates": _estimates(stock),
    }


def _recruitment_parameters(stock: AssessedStock) -> dict[str, dict[str, object]]:
    fitted, units = stock.recruitment, {}
    for curve in fitted.curves:
        units[curve.slope(len(fitted.curves) == 1)] = "thousands per t"
        units[curve.parameter] = "t" if curve.power > 0 else "per t"
    parameters = {name: _parameter(value, units.get(name, ""), "fitted") for name, value in fitted.parameters.items()}
    if stock.is_autocorrelated:
        note = "of the year classes, from one year to the next"
        parameters["recruitment_autocorrelation"] = _parameter(
            fitted.autocorrelation, "", "fitted", note, min=-0.99, max=0.99
        )
    if lag := stock.extra_lag:
        note = "between spawning and recruitment, beyond the first age; import again to change it"
        parameters["recruitment_lag"] = _parameter(lag, "years", "set by the user", note, min=lag, max=lag)
    return parameters


def _states(stock: AssessedStock) -> dict[str, dict[str, object]]:
    first_age, first_year = int(stock.start.index[0]), stock.first_year
    states = {"numbers": {"initial": _rounded(stock.start), "first_age": first_age}}
    if (lag := first_age + stock.extra_lag) > 1:
        earlier = stock.history.ssb.reindex(range(first_year - 1, first_year - lag, -1))
        if earlier.isna().any():
            raise InputError(
                f"the spawning stock of {spans(earlier.index[earlier.isna()])} is needed, and has missing values"
            )
        states["earlier_spawners"] = {"initial": _rounded(earlier)}
    if stock.is_autocorrelated:
        fitted = stock.recruitment
        median, last = -(fitted.parameters["recruitment_sigma"] ** 2) / 2, fitted.residuals.index[-1]
        left = fitted.residuals[last] * fitted.autocorrelation ** (first_year - last)
        states["recruitment_deviation"] = {"initial": _rounded(median + left)}
    return states


def _estimates(stock: AssessedStock) -> dict[str, object]:
    """With the data that reference points resample. A recent year's biology is kept as shares of the mean, so that it
    follows a change to the model's parameter."""
    fitted, history, biology = stock.recruitment, stock.history, stock.biology
    table: dict[str, object] = {}
    if estimate := fitted.estimate:
        determined = [name for name, known in zip(estimate.names, estimate.determined, strict=True) if known]
        table = {key: value for key, value in estimates_table(estimate, determined).items() if value}
    recent = {name: history.tables[name].loc[biology.years] for name in RESAMPLED_BIOLOGY}
    fishing = history.tables["fishing_mortality"].loc[biology.years]
    recent["selectivity"] = fishing.div(fishing[biology.fbar_ages].mean(axis="columns"), axis="index")
    ratios = {name: (rows / biology.means[name]).replace(np.inf, np.nan).fillna(1) for name, rows in recent.items()}
    counted = history.tables["numbers"].iloc[:, 0].get(stock.first_year, 0) > 0
    return table | {
        "highest_spawners": _rounded(history.ssb.max()),
        "first_recruits_counted": int(counted),
        "recruitment_as_fitted": {name: entry["value"] for name, entry in _recruitment_parameters(stock).items()},
        **({"independent_year_classes": 1} if stock.autocorrelation is False else {}),
        "recruit_years": fitted.pairs.index.tolist(),
        "recruits": _rounded(fitted.pairs["recruits"]),
        "parents": _rounded(fitted.pairs["spawners"]),
        **{f"recent_{name}": _rounded(rows, 4) for name, rows in ratios.items() if not np.allclose(rows, 1)},
    }
