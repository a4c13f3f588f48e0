"""The present state of an assessed stock: its recent biology and selectivity, and its numbers at the start."""

import dataclasses
import re

import numpy as np
import pandas as pd

from optfish.data.assessments import QUANTITIES, Assessment
from optfish.data.names import spans
from optfish.errors import InputError
from optfish.fisheries.cohorts import survival
from optfish.studies.import_assessment.ages import WEIGHTS
from optfish.studies.import_assessment.history import SHARES, History
from optfish.studies.import_assessment.recruitment import Recruitment
from optfish.wording import argument

# Unless told otherwise, F is the mean over the ages with at least this share of the highest fishing mortality.
FULLY_FISHED = 0.75


@dataclasses.dataclass(frozen=True, kw_only=True)
class BiologyChoices:
    """How many recent years to average over, the ages of mean F, and the plus group. None leaves it to the data."""

    recent: int
    fbar: tuple[int, int] | None
    plus_group: bool | None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Biology:
    years: list[int]
    means: dict[str, pd.Series]
    """By age, under the names of the model's parameters."""
    fbar_ages: list[int]
    fbar_is_guessed: bool
    status_quo: float
    plus_group: bool


def recent_biology(assessment: Assessment, history: History, choices: BiologyChoices) -> Biology:
    recent, plus_group = choices.recent, choices.plus_group
    fishing = history.tables["fishing_mortality"]
    assessed = fishing.index[~history.unreported("fishing_mortality")]
    if not 1 <= recent <= len(assessed):
        raise InputError(f"cannot average over {recent} recent years: {len(assessed)} years have fishing mortality")
    years = [int(year) for year in assessed if year > assessed[-1] - recent]
    means = {name: _recent_mean(history, name, years) for name in (*WEIGHTS, *SHARES, "natural_mortality")}
    mortality = _recent_mean(history, "fishing_mortality", years)
    if not mortality.any():
        raise InputError(
            f"nothing was fished in {spans(years)}, so selectivity is unknown.",
            f"Reach further with {argument('recent')}",
        )
    stated = choices.fbar or _stated_fbar(assessment)
    ages = _fbar_ages(mortality, stated)
    status_quo = float(mortality[ages].mean())
    if plus_group is None:
        plus_group = assessment.tables["numbers"].plus_group or cohort_gap(history, True) <= cohort_gap(history, False)
    return Biology(
        years=years,
        means=means | {"selectivity": mortality / status_quo},
        fbar_ages=ages,
        fbar_is_guessed=stated is None,
        status_quo=status_quo,
        plus_group=bool(plus_group),
    )


def _recent_mean(history: History, quantity: str, years: list[int]) -> pd.Series:
    """Missing values are left out. An age that has none in these years takes its latest one."""
    table, label = history.tables[quantity], QUANTITIES[quantity].label
    means = table.loc[years].mean()
    if lacking := list(means.index[means.isna()]):
        means = means.fillna(table.ffill().iloc[-1])
        if means.isna().any():
            raise InputError(f"there is no {label} for age {spans(means.index[means.isna()])} in any year")
        history.notes.append(f"No {label} for age {spans(lacking)} in {spans(years)}, so the latest known were used.")
    return means


def _stated_fbar(assessment: Assessment) -> tuple[int, int] | None:
    title = assessment.tables["mean_F"].title if "mean_F" in assessment.tables else ""
    stated = re.search(r"(?<!\d)(\d\d?)[-_.](\d\d?)(?!\d)", title)
    return (int(stated[1]), int(stated[2])) if stated else None


def _fbar_ages(mortality: pd.Series, given: tuple[int, int] | None) -> list[int]:
    fished = mortality.index[mortality >= FULLY_FISHED * mortality.max()]
    first, last = given or (fished[0], fished[-1])
    if not mortality.index[0] <= first <= last <= mortality.index[-1] or not mortality.loc[first:last].any():
        raise InputError(f"the ages of mean F, {first}-{last}, must be fished ones among {spans(mortality.index)}")
    return list(range(first, last + 1))


def _aged(history: History, plus_group: bool) -> pd.DataFrame:
    """Each year's survivors under the ages that they have in the next."""
    survivors = history.survivors
    aged = survivors.shift(axis="columns")
    if plus_group:
        aged.iloc[:, -1] += survivors.iloc[:, -1]
    return aged


def cohort_gap(history: History, plus_group: bool, ages: slice = slice(-1, None)) -> float:
    """The typical relative gap between the numbers and the survivors of the year before."""
    numbers = history.tables["numbers"]
    gaps = (_aged(history, plus_group).shift() / numbers.where(numbers > 0) - 1).abs().iloc[:, ages].stack().dropna()
    return float(gaps.median()) if len(gaps) else 0.0


def starting_stock(
    history: History, biology: Biology, curve: Recruitment, lag: int
) -> tuple[int, pd.Series, list[str]]:
    """The stock in the year after the last one with fishing mortality. Recruits are spawned ``lag`` years before."""
    numbers, year = history.tables["numbers"], biology.years[-1] + 1
    first_age = numbers.columns[0]
    start = numbers.reindex([year]).iloc[0]
    source = "the assessment's numbers" if start.iloc[1:].notna().all() else f"the survivors of {year - 1}"
    start = start.fillna(_aged(history, biology.plus_group).loc[year - 1])
    # A last row often holds 0 for recruits that nobody has counted yet.
    if not start[first_age] > 0:
        means = biology.means
        fished = means["F_before_spawning"] * means["selectivity"] * biology.status_quo
        alive = start * survival(fished, means["M_before_spawning"] * means["natural_mortality"])
        this_year = (alive * means["maturity"] * means["stock_weights"]).iloc[1:].sum()
        parents = history.ssb.ffill().get(year - lag, np.nan) if lag else this_year
        start[first_age] = curve.expected(parents)
        source += ", and recruits from the curve"
    if start.isna().any():
        raise InputError(
            f"the stock of age {spans(start.index[start.isna()])} in {year} is unknown, since N, F or M is missing "
            f"for that cohort in {year - 1}"
        )
    return year, start, [f"The model starts in {year} with {source}."]
