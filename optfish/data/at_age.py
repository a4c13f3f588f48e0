"""Tables by year and age."""

import dataclasses
import re

import pandas as pd

from optfish.data.cells import readings
from optfish.data.names import key
from optfish.data.tables import DataSheet
from optfish.data.years import by_year, year_column
from optfish.errors import InputError

MAX_AGES = 200
# The label of a table that has one value a year rather than one for each age.
ALL_AGES = -1
# R turns the head 15+ into X15.
_AGE = re.compile(r"(?i)(?:age|a|x|wr)?[ _.]*(?:(?<=\D)-)?(\d{1,3})[ _]*(\+|plus|\.)?")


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


def age_table(sheet: DataSheet) -> AgeTable:
    """A row a year and a column an age, with heads such as ``3``, ``age3``, ``X3`` or ``15+``; or one column."""
    position = year_column(sheet)
    if position is None:
        raise InputError(f"{sheet.place}: found no column of years.", "Each row must be a year, and each column an age")
    if "age" in map(key, sheet.heads):
        raise InputError(
            f"{sheet.place}: has a column of ages.", "Give each age a column of its own, and each year a row"
        )
    sheet, years = by_year(sheet, position)
    others = [at for at, head in enumerate(sheet.heads) if at != position and head]
    labels = {at: _AGE.fullmatch(_plain(sheet.heads[at])) for at in others}
    ages = {at: int(label[1]) for at, label in labels.items() if label}
    if not ages and len(others) == 1:
        ages = {others[0]: ALL_AGES}
    if not ages or len(ages) > MAX_AGES:
        raise InputError(f"{sheet.place}: expected up to {MAX_AGES} columns named by age, such as 3, 4 and 15+")
    if len(set(ages.values())) < len(ages):
        twice = next(age for age in ages.values() if list(ages.values()).count(age) > 1)
        raise InputError(f"{sheet.place}: two columns are for age {twice}")
    unused = [sheet.heads[at] for at in others if at not in ages]
    return AgeTable(
        pd.DataFrame({age: sheet.numbers(at) for at, age in ages.items()}, years).sort_index(axis="columns"),
        sheet.place,
        " ".join([sheet.title, *(sheet.heads[at] for at, age in ages.items() if age == ALL_AGES)]).strip(),
        {year: sheet.at(row.line) for year, row in zip(years, sheet.rows, strict=True)},
        plus_group=any(label and label[2] for label in labels.values()),
        notes=(f"{sheet.place}: left out the columns that are not ages: {', '.join(unused)}.",) if unused else (),
    )


def _plain(head: str) -> str:
    whole = [value for value in readings(head).values() if value.is_integer()]
    return f"{min(whole):.0f}" if whole and not head.endswith(".") else head
