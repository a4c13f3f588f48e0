"""The years of a table's rows."""

import dataclasses
import math
import re
from collections.abc import Sequence

from optfish.data.cells import Cell, Row, is_missing, readings
from optfish.data.header import cell_at
from optfish.data.names import key, words
from optfish.data.tables import DataSheet
from optfish.data.units import split_unit
from optfish.errors import InputError

MAX_YEARS = 1000
_YEAR_NAMES = (
    *("year", "years", "yr", "time", "timestart", "år", "aar", "ar", "ár", "jahr", "jaar", "année", "annee", "año"),
    *("ano", "anno", "fishingyear", "date", "t"),
)
TIME_WORDS = frozenset({*_YEAR_NAMES, "dates", "times"} - {"t", "ar"})
_TOTALS = re.compile(r"(?i)(grand )?(totals?|sum|mean|average)\b.*")
_DATE = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[ T].*)?|(\d\d?)([-/.])(\d\d?)[-/.](\d{4})")
# R puts an X before a year that heads a column, and yearbooks put a footnote's mark after it.
_LABEL = re.compile(
    r"X?(\d{4})(?:\s*[-/\u2013]\s*(\d\d|\d{4}))?\s*(?:[*†‡¹²³⁴⁾]+|[a-z]|\d\)|[(\[]\D*\d?[)\]]|pr(?:el|ov)[a-z]*\.?)?"
)


def year_column(sheet: DataSheet) -> int | None:
    """The column with a usual name for the year, or else one that is first or named for time, with calendar years."""
    names = [key(split_unit(head)[0]) for head in sheet.heads]
    named = next((names.index(name) for name in _YEAR_NAMES if name in names), None)
    if named is not None:
        return named
    first = next((at for at in range(len(names)) if any(cell != "" for cell in sheet.column(at))), 0)
    timed = [at for at, head in enumerate(sheet.heads) if TIME_WORDS & set(words(head))]
    timed = [at for at in timed if len(set(sheet.column(at))) > 1 and names[at] != "assessmentyear"]
    first_is_key = bool(names) and names[first].startswith("assessment")
    return next((at for at in ([] if first_is_key else [first]) + timed if holds_years(sheet.column(at))), None)


def holds_years(column: Sequence[Cell]) -> bool:
    years = [year_of(cell) for cell in column if not is_missing(cell)]
    return 2 * sum(year is not None and 1500 <= year <= 2500 for year in years) > len(years)


def without_totals(sheet: DataSheet, position: int) -> DataSheet:
    totals = [
        row
        for row in sheet.rows
        if any(_TOTALS.fullmatch(str(cell_at(row, at))) for at in (position, 0))
        and year_of(cell_at(row, position)) is None
    ]
    return sheet.without(totals, "totals or means")


def by_year(sheet: DataSheet, position: int) -> tuple[DataSheet, list[int]]:
    """The rows in the order of their years, without rows of totals, and those years."""
    sheet.check_rows()
    sheet = without_totals(sheet, position)
    dated: dict[int, Row] = {}
    repeated = []
    for row in sheet.rows:
        cell = cell_at(row, position)
        if all(map(is_missing, row.cells)):
            continue
        year = year_of(cell)
        if year is None:
            cause = "the year is missing" if is_missing(cell) else f"{cell!r:.40} is not a whole year"
            raise InputError(f"{sheet.at(row.line)}: {cause}")
        if year in dated and dated[year].cells != row.cells:
            raise InputError(
                f"{sheet.at(row.line)}: the year {year} is also on {sheet.row_word} {dated[year].line}, "
                "with other values.",
                "Keep one row a year: add up catches within a year, and give each index a column",
            )
        if dated.setdefault(year, row) is not row:
            repeated.append(row)
    sheet = sheet.without(repeated, "the same as an earlier one")
    for year, row in dated.items():
        if (label := _LABEL.fullmatch(str(cell_at(row, position)))) and label[2]:
            sheet = sheet.noting(f"a season counts as the year in which it starts, so {label[0]} is {year}")
            break
    years = sorted(dated)
    if not years:
        raise InputError(f"{sheet.place}: there are no rows of data")
    if years[-1] - years[0] >= MAX_YEARS:
        odd = max(years[0], years[-1], key=lambda year: abs(year - years[len(years) // 2]))
        raise InputError(f"{sheet.at(dated[odd].line)}: with the year {odd}, the data span over {MAX_YEARS} years")
    return dataclasses.replace(sheet, rows=[dated[year] for year in years]), years


def year_of(cell: Cell) -> int | None:
    """The year of a date, of a time such as 2001.5, of a season such as 1995/96, or of a label such as 2014*."""
    if date := _DATE.fullmatch(str(cell)):
        return int(date[1] or date[7])
    if label := _LABEL.fullmatch(str(cell)):
        return int(label[1]) if not label[2] or str(int(label[1]) + 1).endswith(label[2]) else None
    values = readings(cell).values()
    # 1967.000 is 1967, and so is the 1,967 of a spreadsheet that groups digits.
    years = [int(value) for value in values if (value.is_integer() and abs(value) < 100_000) or 1500 < value < 2500]
    return max(years, default=None)


def share_of_year(cell: Cell, *, dates: bool) -> float:
    """How much of the year has gone at a time such as 2001.5. NaN if the cell does not tell."""
    if date := _DATE.fullmatch(str(cell)):
        month, day = (int(date[2]), int(date[3])) if date[1] else (int(date[6]), int(date[4]))
        if month > 12:
            month, day = day, month
        elif date[5] == "/" and day <= 12 and day != month:
            return math.nan  # 03/08 is in March or in August, by the country.
        return min(((month - 1) * 30.4 + day - 1) / 365, 0.999) if dates and 1 <= month <= 12 else math.nan
    return next((value % 1 for value in readings(cell).values() if 1500 < value < 2500), math.nan)
