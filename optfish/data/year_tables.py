"""Tables with one row a year, and the series in their columns."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import pandas as pd

from optfish.data import layouts
from optfish.data.cells import MISSING_CODES, is_missing, is_text
from optfish.data.columns import USUAL_NAMES, Detail, detail_of, name_words, names_an_index, role_of
from optfish.data.names import key, listed, spans, words
from optfish.data.stocks import choose_stocks, is_about
from optfish.data.tables import DataSheet, Source, read_sheets
from optfish.data.units import IN_TONNES, split_unit, standard_unit
from optfish.data.years import by_year, year_column
from optfish.errors import InputError, unknown_name
from optfish.wording import argument, spelled

# The odd spellings are ICES's own.
_WEIGHT_UNITS = ("unitsweigths", "unitsweights")
_UNIT_COLUMNS = {
    "stocksize": ("stocksizeunits",),
    "ssb": ("stocksizeunits", *_WEIGHT_UNITS),
    "tbiomass": (*_WEIGHT_UNITS, "stocksizeunits"),
    **dict.fromkeys(
        ("catches", "landings", "discards"), ("catcheslandingsunits", "catchesladingsunits", *_WEIGHT_UNITS)
    ),
}
# A column with a better name loses to one with a worse if it has less than this share of its years.
LEAST_COVER = 0.75


@dataclasses.dataclass(frozen=True)
class Series:
    """The values that are not missing, by year, and where they came from."""

    values: pd.Series
    column: str
    place: str
    unit: str
    places: dict[int, str]
    """The file and line of each year."""
    converted_from: str = ""
    errors: pd.Series | None = None
    """Of an index: each value's stated standard error, on the log scale."""
    timing: pd.Series | None = None
    """Of an index: the share of the year that had gone when each value was measured."""
    sources: frozenset[tuple[int, int]] = frozenset()
    """The columns that it was made from, each as :meth:`YearTable.source` gives it."""
    remarks: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    def in_unit(self, unit: str) -> Series:
        """Converted, if both units are known weights."""
        if self.unit not in IN_TONNES or unit not in IN_TONNES or unit == self.unit:
            return self
        values = self.values * (IN_TONNES[self.unit] / IN_TONNES[unit])
        return dataclasses.replace(self, values=values, unit=unit, converted_from=self.converted_from or self.unit)

    def plus(self, other: Series, missing: float | None = None) -> Series:
        """The sum, in the years that have both, unless ``missing`` stands in for one."""
        for part in (self, other):
            part.refuse(part.values < 0, "A part of a sum cannot be negative")
        return dataclasses.replace(
            self,
            values=self.values.add(other.in_unit(self.unit).values, fill_value=missing).dropna(),
            column=f"{self.column} + {other.column}",
            places=other.places | self.places,
            sources=self.sources | other.sources,
            doubts=self.doubts + other.doubts,
        )

    def refuse(self, wrong: pd.Series, advice: str) -> None:
        for year in self.values.index[wrong]:
            raise InputError(f"{self.places[year]}: {self.column} is {self.values[year]:g} in {year}.", advice)


@dataclasses.dataclass(frozen=True)
class YearTable:
    """A table with one row a year."""

    sheet: DataSheet
    years: list[int]
    year_position: int
    stock: str = ""
    """The stock that the table says it is about."""
    own_times: bool = False
    """Whether its years came from a column of times for these series alone."""
    errors: YearTable | None = None
    """Another file's table of standard errors, under the same column names."""

    @functools.cached_property
    def names(self) -> dict[int, str]:
        """The columns that have values, apart from the year, without their units."""
        return {
            position: split_unit(head)[0]
            for position, head in enumerate(self.sheet.heads)
            if head and position != self.year_position and not all(map(is_missing, self.sheet.column(position)))
        }

    def is_about(self, stock: str) -> bool:
        return is_about(self.sheet, self.stock, stock)

    def source(self, position: int) -> tuple[int, int]:
        return id(self.sheet), position

    def series(self, position: int, *, signed: bool = False) -> Series:
        """With ``signed``, -1 and -9 are values rather than codes for a missing one."""
        name, unit = split_unit(self.sheet.heads[position])
        stated = (self.text_of(column) for column in (*_UNIT_COLUMNS.get(key(name), ()), "unit", "units"))
        unit = unit or next(filter(None, stated), "")
        values = pd.Series(self.sheet.numbers(position), self.years).dropna()
        coded = values.isin(MISSING_CODES[2:] if signed else MISSING_CODES)
        doubts = []
        if coded.any():
            codes = listed(f"{code:g}" for code in values[coded].unique())
            doubts.append(f"{self.sheet.place}: {name} is {codes} in {spans(values.index[coded])}, read as missing.")
        if self.sheet.guesses_point(position):
            doubts.append(
                f"{self.sheet.place}: took the points in {name} for decimal points. If they mark thousands, give "
                f"{argument('decimal', 'comma')}."
            )
        return Series(
            values[~coded],
            name,
            self.sheet.place,
            standard_unit(unit) or unit,
            {year: self.sheet.at(row.line) for year, row in zip(self.years, self.sheet.rows, strict=True)},
            sources=frozenset({self.source(position)}),
            doubts=tuple(doubts),
        )

    def text_of(self, column: str) -> str:
        """What a column of labels says."""
        labels = list(filter(is_text, self.sheet.labels(column)))
        if len({standard_unit(label) or label for label in labels}) > 1 and "unit" in column:
            raise InputError(f"{self.sheet.place}: the unit changes from {labels[0]} to {labels[1]}.", "Use one unit")
        return labels[0] if labels else ""

    def count(self, position: int) -> int:
        return sum(not is_missing(cell) for cell in self.sheet.column(position))

    def ranked(self, role: str, stock: str = "") -> list[list[int]]:
        """The columns with a role's usual names, joined to the name of ``stock`` if one is given; the best first."""
        rest = {}
        for position in filter(self.sheet.has_numbers, self.names):
            parts = name_words(self.sheet.heads[position])
            left = [word for word in parts if word not in words(stock)]
            # Biomass B is that of an area, even for a stock called biomass.
            if len(parts) > 1 and left in (["b"], ["c"]) and role_of(stock):
                continue
            if set(words(stock)) <= set(parts) and detail_of(" ".join(left))[0] is None:
                rest[position] = left
        described = set(words(f"{self.text_of('stocksizedescription')} {self.text_of('stocksizeunits')}"))
        relative = [at for at in rest if rest[at] == ["stock", "size"] and described & {"index", "relative", "bmsy"}]
        if role == "index":
            return [[at for at, left in rest.items() if names_an_index(left) or at in relative]]
        # A column with a stock's bare name is its biomass.
        ranks = ([[""]] if role == "biomass" and bool(stock) else []) + [names.split() for names in USUAL_NAMES[role]]
        matches = ([at for at in rest if "".join(rest[at]) in names and at not in relative] for names in ranks)
        return list(filter(None, matches))

    def usual(self, role: str, stock: str = "") -> list[int]:
        """The columns with the best name, of those that cover most of the years."""
        ranked = self.ranked(role, stock)
        most = max((self.count(at) for found in ranked for at in found), default=0)
        return next((found for found in ranked if any(self.count(at) >= LEAST_COVER * most for at in found)), [])


def read_year_tables(
    sources: Sequence[Source],
    *,
    year: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    stock: str | None = None,
    modelled: Sequence[str] = (),
) -> list[YearTable]:
    """A table for each file, each sheet of a workbook, and each series that has years of its own.

    Of a table of many stocks it keeps ``stock``, or else those that are ``modelled``.
    """
    sheets = []
    for source in sources:
        found = read_sheets(source, sheet=sheet, decimal=decimal)
        dated = [one for one in found if _years_in(layouts.years_down(one), year) is not None]
        if not dated:
            raise InputError(
                f"{found[0].place}: found no column of years among {listed(found[0].heads)}.",
                "Name it with " + spelled("columns={'year': NAME}", "--column year=NAME"),
            )
        for one in found:
            if all(one.place != other.place for other in dated):
                dated[0] = dated[0].noting(f"the sheet {one.name} was not read, since it has no column of years")
        sheets += dated
    heads = [head for one in sheets for head in one.heads]
    if year and key(year) not in map(key, heads):
        raise unknown_name("column", year, heads, sheets[0].place)
    tables = []
    for label, one in choose_stocks(sheets, stock, modelled):
        one = layouts.observed_rows(layouts.years_down(one))
        one = layouts.stock_synthesis_years(one, _years_in(one, year) or 0)
        for wide, position in layouts.widened(one, _years_in(one, year) or 0):
            for part, clock, own_times in layouts.by_own_years(wide, position):
                tables.append(YearTable(*by_year(part, clock), clock, label, own_times))
    return _with_error_tables(tables)


def _years_in(sheet: DataSheet, name: str | None) -> int | None:
    return next(iter(sheet.positions(key(name)) if name else ()), year_column(sheet))


def _with_error_tables(tables: list[YearTable]) -> list[YearTable]:
    """JABBA keeps standard errors in a file of their own, which only its name tells from that of the indices."""
    named = [table for table in tables if detail_of(table.sheet.name)[0] in (Detail.CV, Detail.ERROR)]
    result = [table for table in tables if not any(table is other for other in named)]
    for errors in named:
        heads = set(map(key, errors.names.values()))
        owners = [at for at, table in enumerate(result) if heads <= set(map(key, table.names.values()))]
        # A file of catches may have the same fleets as that of the indices.
        owners = [
            at for at in owners if not {"catch", "catches", "landings"} & set(words(result[at].sheet.name))
        ] or owners
        # SE could also be the south-east.
        if owners and not errors.usual("catch"):
            result[owners[0]] = dataclasses.replace(result[owners[0]], errors=errors)
        else:
            result.append(errors)
    return result


def unused_columns(tables: Sequence[YearTable], used: Sequence[Series]) -> list[str]:
    """A sentence for each file that has columns of numbers which none of the series was made from."""
    taken = {source for series in used for source in series.sources}
    by_place: dict[str, list[str]] = {}
    for table in (*tables, *(table.errors for table in tables if table.errors)):
        for at, head in enumerate(table.sheet.heads):
            is_row_name = not head and at < table.year_position
            if at == table.year_position or is_row_name or table.source(at) in taken:
                continue
            if table.sheet.has_numbers(at):
                by_place.setdefault(table.sheet.place, []).append(head or f"column {at + 1}, which has no name")
    return [f"Not used from {place}: {listed(dict.fromkeys(heads), 40)}." for place, heads in by_place.items()]
