"""An assessment's tables on common years and ages, in thousands and kg, with their faults found."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from optfish.data.assessments import QUANTITIES, Assessment
from optfish.data.at_age import ALL_AGES
from optfish.data.cells import MISSING_CODES
from optfish.data.names import spans
from optfish.data.units import IN_THOUSANDS, IN_TONNES, standard_unit, unit_in_title
from optfish.errors import InputError, unknown_name
from optfish.fisheries.cohorts import baranov_catch
from optfish.studies.import_assessment.ages import WEIGHTS, on_common_ages
from optfish.studies.import_assessment.result import TableUsed
from optfish.wording import spelled

SHARES = ("maturity", "F_before_spawning", "M_before_spawning")
_MORTALITIES = ("fishing_mortality", "natural_mortality")
_TOTALS = ("landings", "spawning_biomass", "mean_F")
# quantity: the model's unit, and the size of every unit of that kind
_UNITS = {
    **dict.fromkeys(("numbers", "catch_numbers"), ("thousands", IN_THOUSANDS)),
    **dict.fromkeys(WEIGHTS, ("kg", IN_TONNES)),
    **dict.fromkeys(("landings", "spawning_biomass"), ("t", IN_TONNES)),
}
# Any one table of each group will do.
_NEEDED = (("numbers",), ("fishing_mortality", "catch_numbers"), ("natural_mortality",), ("maturity",), WEIGHTS)
MOST_MORTALITY = 20.0


@dataclasses.dataclass(frozen=True)
class History:
    tables: dict[str, pd.DataFrame]
    """Consecutive years down and ages across; NaN where missing."""
    totals: dict[str, pd.Series]
    used: list[TableUsed]
    notes: list[str]

    @property
    def survivors(self) -> pd.DataFrame:
        return self.tables["numbers"] * np.exp(-self.tables["fishing_mortality"] - self.tables["natural_mortality"])

    def weighed(self, numbers: pd.DataFrame, weights: str) -> pd.Series:
        """Tonnes by year. A year with a missing value has none, unless no fish of that age count."""
        table = self.tables[weights]
        nearest = table.ffill().bfill().where(~self.unreported(weights), axis="index")
        return _product(numbers, nearest).sum(axis="columns", skipna=False)

    def unreported(self, quantity: str) -> pd.Series:
        return self.tables[quantity].isna().all(axis="columns")

    @property
    def ssb(self) -> pd.Series:
        tables = self.tables
        deaths = _product(tables["F_before_spawning"], tables["fishing_mortality"])
        deaths += _product(tables["M_before_spawning"], tables["natural_mortality"])
        return self.weighed(_product(tables["maturity"], tables["numbers"] * np.exp(-deaths)), "stock_weights")

    @property
    def caught(self) -> pd.DataFrame:
        return baranov_catch(*(self.tables[name] for name in ("numbers", "fishing_mortality", "natural_mortality")))


def _product(one: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """Zero times an unknown number is zero."""
    return (one * other).mask((one == 0) | (other == 0), 0.0)


def stock_history(
    assessment: Assessment, units: Mapping[str, str], *, plus_group: bool, years_after: int = 0
) -> History:
    """With ``plus_group``, ages beyond those of the stock numbers are pooled into the last.

    The tables have the years of the stock numbers, and ``years_after`` more.
    """
    _require_tables(assessment)
    notes, numbers = list(assessment.notes), assessment.tables["numbers"]
    ages = list(numbers.values.columns)
    if len(ages) < 2 or ages != list(range(ages[0], ages[-1] + 1)):
        raise InputError(
            f"{numbers.place}: needs two or more consecutive ages, and has {spans(set(ages) - {ALL_AGES}) or 'none'}"
        )
    years = range(numbers.values.index[0], numbers.values.index[-1] + 1)
    if gaps := set(years) - set(numbers.values.index):
        notes.append(f"{numbers.place} has no rows for {spans(gaps)}.")
    years, stated = range(years.start, years.stop + years_after), _stated_units(units)
    tables, totals = {}, {}
    used: list[TableUsed] = []
    for quantity, table in assessment.tables.items():
        factor, unit = _conversion(quantity, table.title, stated)
        values = _checked(assessment, quantity, notes).reindex(years) * factor
        if quantity in _TOTALS:
            totals[quantity] = (
                values.iloc[:, 0] if len(values.columns) == 1 else values.sum(axis="columns", skipna=False)
            )
        else:
            tables[quantity] = values
        covered = spans(table.values.dropna(how="all").index)
        used.append({"as": QUANTITIES[quantity].label, "unit": unit, "years": covered, "file": table.place})
    places = {quantity: table.place for quantity, table in assessment.tables.items()}
    tables = on_common_ages(tables, places, notes, plus_group=plus_group)
    for quantity in filter(tables.__contains__, WEIGHTS):
        tables[quantity] = _sampled(tables[quantity], places[quantity], notes)
    _complete(tables, notes)
    history = History(tables, totals, used, notes)
    _compare(history)
    return history


def _require_tables(assessment: Assessment) -> None:
    lacking = [group for group in _NEEDED if not assessment.tables.keys() & set(group)]
    if not lacking:
        return
    wanted = [
        " or ".join(QUANTITIES[name].label for name in group)
        + f" (a file named {', '.join(QUANTITIES[group[0]].names.split()[:3])}, or "
        + spelled(f"tables={{{group[0]!r}: FILE}}", f"--table {group[0]}=FILE")
        + ")"
        for group in lacking
    ]
    found = ", ".join(QUANTITIES[name].label for name in assessment.tables) or "none of an assessment's tables"
    why = "Stock numbers N and fishing mortality F are an assessment's results, and optfish does not estimate them."
    raise InputError(
        f"{assessment.place}: missing {'; '.join(wanted)}. Found {found}.",
        "" if "numbers" in assessment.tables else why,
    )


def _stated_units(units: Mapping[str, str]) -> dict[str, str]:
    stated = {}
    for name, unit in units.items():
        if name not in (*_UNITS, "weights"):
            raise unknown_name("table", name, [*_UNITS, "weights"], spelled("units", "--unit"))
        for quantity in WEIGHTS if name == "weights" else (name,):
            if standard_unit(unit) not in _UNITS[quantity][1]:
                raise unknown_name("unit", unit, _UNITS[quantity][1], spelled(f"units[{name!r}]", f"--unit {name}"))
            stated[quantity] = str(standard_unit(unit))
    return stated


def _stating(table: str, unit: str) -> str:
    """How the reader states a table's unit."""
    return spelled(f"units={{{table!r}: {unit!r}}}", f"--unit {table}={unit}")


def _conversion(quantity: str, title: str, stated: Mapping[str, str]) -> tuple[float, str]:
    if quantity not in _UNITS:
        return 1.0, "" if quantity in SHARES else "per year"
    usual, sizes = _UNITS[quantity]
    unit = stated.get(quantity) or unit_in_title(title, sizes)
    return sizes[unit or usual] / sizes[usual], unit or f"{usual}, assumed"


def _checked(assessment: Assessment, quantity: str, notes: list[str]) -> pd.DataFrame:
    table = assessment.tables[quantity]
    values = table.values
    if (coded := values.isin(MISSING_CODES)).any(axis=None):
        notes.append(f"{table.place}: read negative codes as missing in {spans(values.index[coded.any(axis=1)])}.")
        values = values.mask(coded)
    most = 1.001 if quantity in SHARES else MOST_MORTALITY if quantity in _MORTALITIES else np.inf
    for row, column in np.argwhere(((values < 0) | (values > most)).to_numpy()):
        year, age = values.index[row], values.columns[column]
        valid = "0 or more" if np.isinf(most) else f"from 0 to {most:.0f}"
        raise InputError(
            f"{table.places[year]}: {values.iat[row, column]:g} in {year}{'' if age == ALL_AGES else f' at age {age}'} "
            f"is impossible; the {QUANTITIES[quantity].label} must be {valid}"
        )
    return values.clip(upper=1) if quantity in SHARES else values


def _sampled(values: pd.DataFrame, place: str, notes: list[str]) -> pd.DataFrame:
    # Fish too young ever to be weighed do weigh next to nothing. Elsewhere 0 means that none were sampled.
    weighed_yet = (values > 0).any().cummax()
    unsampled = (values == 0) & weighed_yet
    if unsampled.any(axis=None):
        notes.append(f"{place}: weights of 0 at age {spans(unsampled.columns[unsampled.any()])} were taken as missing.")
    values = values.mask(unsampled)
    for age in values.columns[1:][values.isna().all().to_numpy()[1:]]:
        notes.append(f"{place}: age {age} has no weight in any year, so it got that of age {age - 1}.")
        values[age] = values[age - 1]
    return values


def _complete(tables: dict[str, pd.DataFrame], notes: list[str]) -> None:
    """Fill in the tables that others can stand in for."""
    for lacking, other in (WEIGHTS, WEIGHTS[::-1]):
        if lacking not in tables:
            tables[lacking] = tables[other]
            notes.append(f"There are no {QUANTITIES[lacking].label}, so the {QUANTITIES[other].label} serve for both.")
    numbers = tables["numbers"]
    for share in SHARES[1:]:
        tables.setdefault(share, pd.DataFrame(0.0, numbers.index, numbers.columns))
    if "fishing_mortality" not in tables:
        notes.append("There is no table of fishing mortality, so it was solved from the catch in numbers.")
        low, high = numbers * 0, numbers * 0 + MOST_MORTALITY
        for _ in range(50):
            middle = (low + high) / 2
            short = baranov_catch(numbers, middle, tables["natural_mortality"]) < tables["catch_numbers"]
            low, high = low.mask(short, middle), high.where(short, middle)
        tables["fishing_mortality"] = low.where(high < MOST_MORTALITY) + 0 * (
            tables["catch_numbers"] + tables["natural_mortality"]
        )


def _compare(history: History) -> None:
    """Tables that say the same thing twice show whether their units agree."""
    tables, totals = history.tables, history.totals
    pairs = {"the weights in the stock are": (*(tables[name].mean(axis=1) for name in WEIGHTS), "those in the catch")}
    if "catch_numbers" in tables:
        reported = tables["catch_numbers"].sum(axis=1, skipna=False)
        pairs["the catch that N and F imply is"] = (
            history.caught.sum(axis=1, skipna=False),
            reported,
            "the catch in numbers",
        )
    if "landings" in totals:
        pairs["the catch in weight is"] = (
            history.weighed(history.caught, "catch_weights"),
            totals["landings"],
            "the landings",
        )
    spawning = "the spawning biomass is"
    if "spawning_biomass" in totals:
        pairs[spawning] = history.ssb, totals["spawning_biomass"], "the published one"
    for subject, (ours, theirs, name) in pairs.items():
        ratios = (ours / theirs.where(theirs > 0)).dropna()
        ratio = ratios.median() if len(ratios) else 1.0
        if not 1 / 30 < ratio < 30:
            history.notes.append(
                f"Units look a thousand apart: {subject} {ratio:.3g} times {name}. State them, as in "
                f"{_stating('numbers', 'millions')} or {_stating('weights', 'g')}."
            )
        elif abs(ratio - 1) > 0.05 and subject == spawning:
            history.notes.append(f"Typically {subject} {ratio:.3g} times {name}. Check the maturity and spawning time.")
    if len(pairs) == 1 and tables["stock_weights"].max(axis=None) > 700:
        history.notes.append(f"Weights above 700 kg may be in grams. If so, give {_stating('weights', 'g')}.")
