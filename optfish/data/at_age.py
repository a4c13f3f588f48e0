"""Tables by year and age: with ages across, with years across, or long, with a row for each year and age."""

import dataclasses
import re
from collections.abc import Sequence

import pandas as pd

from optfish.data.cells import check_size, is_missing, readings
from optfish.data.columns import detail_of
from optfish.data.layouts import VALUE_COLUMNS, observed_rows, years_down
from optfish.data.names import key, listed
from optfish.data.tables import DataSheet
from optfish.data.units import split_unit
from optfish.data.years import by_year, year_column
from optfish.errors import InputError

MAX_AGES = 200
# The label of a table that has one value a year rather than one for each age.
ALL_AGES = -1
AGE_COLUMNS = ("age", "ages", "agegroup", "ageclass")
# R turns the head 15+ into X15.
_AGE = re.compile(r"(?i)(?:age|a|x|wr|[fnmw])?[ _.]*(?:(?<=\D)-)?(\d{1,3})[ _]*(\+(?: ?gp)?|plus|\.)?")
_PLUS_GROUP = ("gp", "plusgroup", "plusgp")
# Columns by which FLR and Stock Synthesis divide a stock.
_DIVISIONS = ("unit", "season", "seas", "area", "iter", "sex", "fleet")


@dataclasses.dataclass(frozen=True)
class AgeTable:
    values: pd.DataFrame
    """Years down, ages across, NaN where missing."""
    place: str
    title: str
    places: dict[int, str]
    """The file and line of each year."""
    plus_group: bool = False
    notes: tuple[str, ...] = ()


def age_table(sheet: DataSheet, names: Sequence[str] = ()) -> AgeTable:
    """Ages have labels such as ``3``, ``age3``, ``X3`` or ``15+``. Without any, the table has one value a year.

    Where several columns could hold the values, it is the one with one of the ``names``.
    """
    sheet = years_down(sheet)
    position = year_column(sheet)
    if position is None:
        raise InputError(f"{sheet.place}: found no years.", "They must label the rows or the columns")
    sheet = _start_of_year(observed_rows(sheet))
    if sheet.positions(*AGE_COLUMNS):
        return _from_long(sheet, position, names)
    sheet, years = _by_year(sheet, position)
    others = [at for at, head in enumerate(sheet.heads) if at != position and head]
    ages, plus_group = _ages([sheet.heads[at] for at in others])
    columns = {others[at]: age for at, age in ages.items()}
    if not columns and (at := _value_column(sheet, others, names)) is not None:
        columns = {at: ALL_AGES}
    _check_ages(list(columns.values()), sheet.place)
    if unused := [sheet.heads[at] for at in others if at not in columns]:
        used = "columns that are not ages" if ages else f"columns beside {sheet.heads[next(iter(columns))]}"
        sheet = sheet.noting(f"left out the {used}: {listed(unused)}")
    return AgeTable(
        pd.DataFrame({age: sheet.numbers(at) for at, age in columns.items()}, years).sort_index(axis="columns"),
        sheet.place,
        _title(sheet, [sheet.heads[at] for at, age in columns.items() if age == ALL_AGES]),
        {year: sheet.at(row.line) for year, row in zip(years, sheet.rows, strict=True)},
        plus_group=plus_group,
        notes=tuple(sheet.all_notes),
    )


def _start_of_year(sheet: DataSheet) -> DataSheet:
    """Stock Synthesis gives numbers at the beginning and in the middle of each year."""
    for at in sheet.positions("begmid"):
        middles = [row for row, cell in zip(sheet.rows, sheet.column(at), strict=True) if cell == "M"]
        sheet = sheet.without(middles, "the middle of the year")
    return sheet


def _by_year(sheet: DataSheet, position: int) -> tuple[DataSheet, list[int]]:
    try:
        return by_year(sheet, position)
    except InputError as error:
        divided = [name for name in _DIVISIONS if len(sheet.labels(name)) > 1]
        if not divided or "is also on" not in error.reason:
            raise
        raise InputError(
            f"{sheet.place}: has rows for more than one {divided[0]}: {listed(sheet.labels(divided[0]), 5)}.",
            "Combine them first, so that each year and age has one value",
        ) from None


def _from_long(sheet: DataSheet, position: int, names: Sequence[str]) -> AgeTable:
    age_position = sheet.positions(*AGE_COLUMNS)[0]
    fixed = (position, age_position, *sheet.positions(*_DIVISIONS, "cohort"))
    others = [at for at, head in enumerate(sheet.heads) if head and at not in fixed and sheet.has_numbers(at)]
    value = _value_column(sheet, others, names)
    if value is None:
        raise InputError(
            f"{sheet.place}: has a column of ages, and it is unclear which column holds the values.",
            f"Name that one {listed([*names[:1], 'value'])}".replace(", ", " or "),
        )
    groups = {label: part for (label,), part in sheet.settled().grouped([age_position]).items()}
    labels = list(groups)
    ages, plus_group = _ages(labels)
    if not ages and len(labels) == 1 and (key(labels[0]) == "all" or is_missing(labels[0]) or labels[0] == "-1"):
        ages = {0: ALL_AGES}
    _check_ages(list(ages.values()), sheet.place)
    check_size(len(ages) * len(set(sheet.column(position))), sheet.place)
    if unused := [label or "none" for at, label in enumerate(labels) if at not in ages]:
        sheet = sheet.noting(f"left out the rows whose age is {listed(unused)}")
    if unused := [sheet.heads[at] for at in others if at != value]:
        sheet = sheet.noting(f"left out the columns beside {sheet.heads[value]}: {listed(unused)}")
    columns, notes = {}, sheet.all_notes
    places: dict[int, str] = {}
    for at, age in ages.items():
        part, years = _by_year(groups[labels[at]], position)
        columns[age] = pd.Series(part.numbers(value), years)
        places = {year: part.at(row.line) for year, row in zip(years, part.rows, strict=True)} | places
        notes += part.notes
    values = pd.DataFrame(columns).sort_index().sort_index(axis="columns")
    title = _title(sheet, [sheet.heads[value]])
    return AgeTable(values, sheet.place, title, places, plus_group, tuple(dict.fromkeys(notes)))


def _value_column(sheet: DataSheet, positions: list[int], names: Sequence[str]) -> int | None:
    if len(positions) == 1:
        return positions[0]
    bare = {at: key(split_unit(sheet.heads[at])[0]) for at in positions}
    plain = [at for at in positions if detail_of(sheet.heads[at])[0] is None and sheet.has_numbers(at)]
    for wanted in (list(map(key, names)), VALUE_COLUMNS):
        if found := [at for at in positions if bare[at] in wanted or bare[at].rstrip("0123456789") in wanted]:
            return found[0] if len(found) == 1 else None
    return plain[0] if len(plain) == 1 else None


def _title(sheet: DataSheet, heads: list[str]) -> str:
    """With all that may state a unit."""
    units = [f"({unit})" for unit in (*sheet.labels("units")[:1], *(split_unit(head)[1] for head in heads)) if unit]
    return " ".join([sheet.title, *heads, *units]).strip()


def _ages(labels: list[str]) -> tuple[dict[int, int], bool]:
    """The age of each label that is one, by its position, and whether the last is marked as a plus group."""
    matches = {at: match for at, label in enumerate(labels) if (match := _AGE.fullmatch(_plain(label)))}
    ages = {at: int(match[1]) for at, match in matches.items()}
    unnumbered = [at for at, label in enumerate(labels) if key(label) in _PLUS_GROUP]
    if ages and unnumbered:
        ages[unnumbered[0]] = max(ages.values()) + 1
    return ages, bool(unnumbered) or any(match[2] for match in matches.values())


def _check_ages(ages: list[int], place: str) -> None:
    if not ages or len(ages) > MAX_AGES:
        raise InputError(f"{place}: expected up to {MAX_AGES} columns named by age, such as 3, 4 and 15+")
    for age in ages:
        if ages.count(age) > 1:
            raise InputError(f"{place}: two columns are for age {age}")


def _plain(head: str) -> str:
    whole = [value for value in readings(head).values() if value.is_integer()]
    return f"{min(whole):.0f}" if whole and not head.endswith(".") else head
