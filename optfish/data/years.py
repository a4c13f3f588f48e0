"""The years of a table's rows."""

import dataclasses
import re

from optfish.data.cells import Cell, Row, is_missing, readings
from optfish.data.header import cell_at
from optfish.data.names import key
from optfish.data.tables import DataSheet
from optfish.data.units import split_unit
from optfish.errors import InputError

MAX_YEARS = 1000
_YEAR_NAMES = ("year", "years", "yr", "time", "år", "aar", "ar", "jahr", "année", "annee", "año", "ano", "date", "t")
_TOTALS = re.compile(r"(?i)(grand )?(totals?|sum|mean|average)\b.*")


def year_column(sheet: DataSheet) -> int | None:
    """The column with a usual name for the year, or else the first column if it holds calendar years."""
    names = [key(split_unit(head)[0]) for head in sheet.heads]
    named = next((names.index(name) for name in _YEAR_NAMES if name in names), None)
    if named is not None:
        return named
    first = next((at for at in range(len(names)) if any(cell != "" for cell in sheet.column(at))), 0)
    years = [_year(cell) for cell in sheet.column(first)]
    return first if 2 * sum(year is not None and 1500 <= year <= 2500 for year in years) > len(years) else None


def by_year(sheet: DataSheet, position: int) -> tuple[DataSheet, list[int]]:
    """The rows in the order of their years, without rows of totals, and those years."""
    dated: dict[int, Row] = {}
    for row in sheet.rows:
        cell = cell_at(row, position)
        if any(_TOTALS.fullmatch(str(label)) for label in (cell, row.cells[0])) and _year(cell) is None:
            continue
        if all(map(is_missing, row.cells)):
            continue
        year = _year(cell)
        if year is None:
            cause = "the year is missing" if is_missing(cell) else f"{cell!r:.40} is not a whole year"
            raise InputError(f"{sheet.at(row.line)}: {cause}")
        if year in dated and dated[year].cells != row.cells:
            raise InputError(
                f"{sheet.at(row.line)}: the year {year} is also on {sheet.row_word} {dated[year].line}, "
                "with other values.",
                "Keep one row a year",
            )
        dated[year] = row
    years = sorted(dated)
    if not years:
        raise InputError(f"{sheet.place}: there are no rows of data")
    if years[-1] - years[0] >= MAX_YEARS:
        odd = max(years[0], years[-1], key=lambda year: abs(year - years[len(years) // 2]))
        raise InputError(f"{sheet.at(dated[odd].line)}: with the year {odd}, the data span over {MAX_YEARS} years")
    return dataclasses.replace(sheet, rows=[dated[year] for year in years]), years


def _year(cell: Cell) -> int | None:
    date = re.fullmatch(r"(\d{4})[-/]\d\d?[-/]\d\d?(?:[ T].*)?|\d\d?[-/.]\d\d?[-/.](\d{4})", str(cell))
    if date:
        return int(date[1] or date[2])
    whole = [int(value) for value in readings(cell).values() if value.is_integer() and abs(value) < 100_000]
    # 1967.000 is 1967, and so is the 1,967 of a spreadsheet that groups digits.
    return max(whole, default=None)
