"""Yearly series of biomass, catch and abundance, found in users' tables by their usual names."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from optfish.data.cells import Row, is_missing, is_text
from optfish.data.header import cell_at
from optfish.data.names import key, spans, words
from optfish.data.tables import DataSheet, Source, read_sheets
from optfish.data.units import IN_TONNES, split_unit, standard_unit
from optfish.data.years import by_year, year_column
from optfish.errors import InputError, unknown_name
from optfish.wording import argument, spelled

# In order of preference. Names within one string are equally good, so two of them in a table are ambiguous.
USUAL_NAMES = {
    "biomass": ("tbiomass totalbiomass tsb totbio", "biomass stockbiomass stock b", "ssb spawningbiomass stocksize"),
    "catch": ("totalcatch totalcatches", "catch catches yield harvest removals c obsc", "landings totallandings"),
    "index": ("abundance relativeabundance catchperuniteffort catchrate i obsi",),
    "discards": ("discards",),
    "effort": ("effort fishingeffort totaleffort",),
}
_INDEX_WORDS = frozenset({"cpue", "lpue", "index", "survey"})
_UNCERTAINTY_WORDS = frozenset({"cv", "se", "sd", "var", "low", "high", "lower", "upper", "lo", "hi", "log", "error"})
_STOCK_COLUMNS = ("stockkeylabel", "fishstock", "stock", "stockid", "species", "speciesname")
_UNIT_COLUMNS = {
    "stocksize": ("stocksizeunits",),
    "ssb": ("stocksizeunits", "unitsweigths", "unitsweights"),
    "tbiomass": ("unitsweigths", "unitsweights", "stocksizeunits"),
    **dict.fromkeys(("catches", "landings", "discards"), ("catcheslandingsunits", "unitsweigths", "unitsweights")),
}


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

    def in_unit(self, unit: str) -> Series:
        """Converted, if both units are known weights."""
        if self.unit not in IN_TONNES or unit not in IN_TONNES or unit == self.unit:
            return self
        values = self.values * (IN_TONNES[self.unit] / IN_TONNES[unit])
        return dataclasses.replace(self, values=values, unit=unit, converted_from=self.converted_from or self.unit)

    def plus(self, other: Series) -> Series:
        """The sum, in the years that have both."""
        values = (self.values + other.in_unit(self.unit).values).dropna()
        return dataclasses.replace(self, values=values, column=f"{self.column} + {other.column}")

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

    @property
    def names(self) -> dict[int, str]:
        """The columns that have values, apart from the year, without their units."""
        return {
            position: split_unit(head)[0]
            for position, head in enumerate(self.sheet.heads)
            if head and position != self.year_position and not all(map(is_missing, self.sheet.column(position)))
        }

    def is_about(self, stock: str) -> bool:
        """Whether its label or file is named after the stock, perhaps by a code such as cap for capelin."""
        labels = [self.stock, self.sheet.name, *map(self.text_of, ("species", "speciesname", "stockdescription"))]
        own = [word for label in labels for word in words(label)]
        return all(any(word in (part, part[:3]) for word in own) for part in words(stock))

    def series(self, position: int) -> Series:
        name, unit = split_unit(self.sheet.heads[position])
        stated = (self.text_of(column) for column in _UNIT_COLUMNS.get(key(name), ("unit", "units")))
        unit = unit or next(filter(None, stated), "")
        values = pd.Series(self.sheet.numbers(position), self.years).dropna()
        places = {year: self.sheet.at(row.line) for year, row in zip(self.years, self.sheet.rows, strict=True)}
        return Series(values, name, self.sheet.place, standard_unit(unit) or unit, places)

    def text_of(self, column: str) -> str:
        """What a column of labels says."""
        found = [position for position, head in enumerate(self.sheet.heads) if key(head) == column]
        labels = list(dict.fromkeys(str(cell) for at in found for cell in self.sheet.column(at) if is_text(cell)))
        if len({standard_unit(label) or label for label in labels}) > 1 and "unit" in column:
            raise InputError(f"{self.sheet.place}: the unit changes from {labels[0]} to {labels[1]}.", "Use one unit")
        return labels[0] if labels else ""

    def usual(self, role: str, stock: str = "") -> list[int]:
        """The columns with the best of a role's usual names, joined to the name of ``stock`` if one is given."""
        rest = {}
        for position, name in self.names.items():
            if set(words(stock)) <= set(words(name)) and not _UNCERTAINTY_WORDS & set(words(name)):
                rest[position] = [word for word in words(name) if word not in words(stock)]
        relative = bool({"index", "relative", "bmsy"} & set(words(self.text_of("stocksizedescription"))))
        if role == "index":
            usual = USUAL_NAMES[role][0].split() + (["stocksize"] if relative else [])
            return [at for at, left in rest.items() if "".join(left) in usual or _INDEX_WORDS & set(left)]
        rest = {at: left for at, left in rest.items() if not (relative and left == ["stock", "size"])}
        # A column with a stock's bare name is its biomass.
        ranks = ([[""]] if role == "biomass" and bool(stock) else []) + [names.split() for names in USUAL_NAMES[role]]
        matches = ([at for at, left in rest.items() if "".join(left) in names] for names in ranks)
        numeric = ([at for at in found if not all(map(is_text, self.sheet.column(at)))] for found in matches)
        return next(filter(None, numeric), [])


def read_year_tables(
    sources: Sequence[Source], *, year: str | None = None, sheet: str | None = None, decimal: str | None = None
) -> list[YearTable]:
    """A table for each file, each sheet of a workbook, and each stock of a table that has several."""
    tables = []
    for source in sources:
        sheets = read_sheets(source, sheet=sheet, decimal=decimal)
        positions = [_named_year(found, year) if year else year_column(found) for found in sheets]
        if all(position is None for position in positions):
            raise InputError(
                f"{sheets[0].place}: found no column of years among {_listed(sheets[0].heads)}.",
                "Name it with " + spelled("columns={'year': NAME}", "--column year=NAME"),
            )
        for found, position in zip(sheets, positions, strict=True):
            if position is not None:
                tables += [YearTable(*by_year(part, position), position, stock) for stock, part in _by_stock(found)]
    heads = [head for table in tables for head in table.sheet.heads]
    if year and key(year) not in map(key, heads):
        raise unknown_name("column", year, heads, tables[0].sheet.place)
    return tables


def named_series(tables: Sequence[YearTable], reference: str) -> Series:
    """The column that a user names: ``NAME``, ``WHERE:NAME`` for one file, sheet or stock, or a sum with ``+``."""
    where, _, name = reference.rpartition(":")
    if any(key(reference) == key(head) for table in tables for head in table.sheet.heads):
        where, name = "", reference
    searched = [table for table in tables if not where or key(where) in map(key, _labels(table))]
    if not searched:
        raise unknown_name("file, sheet or stock", where, [label for table in tables for label in _labels(table)[:2]])
    found = [
        (table, position)
        for table in searched
        for position, bare in table.names.items()
        if key(name) in (key(bare), key(table.sheet.heads[position]))
    ]
    if len(found) > 1:
        places = " and ".join(table.stock or table.sheet.place for table, _ in found[:2])
        raise InputError(f"{places} both have a column {name!r}.", f"Choose one by writing FILE:{name}")
    if found:
        return found[0][0].series(found[0][1])
    if "+" not in name:
        raise unknown_name(
            "column", name, [head for t in searched for head in t.names.values()], searched[0].sheet.place
        )
    first, *others = (named_series(searched, part.strip()) for part in name.split("+"))
    for other in others:
        first = first.plus(other)
    return first


def usual_series(tables: Sequence[YearTable], role: str, stock: str, notes: list[str]) -> list[Series]:
    """A role's series for one stock: any number of indices, and otherwise at most one. Doubts go to ``notes``."""
    found = [(table, position) for table in tables for position in table.usual(role, stock)]
    series = [table.series(position) for table, position in found]
    if role == "index" or not series:
        return series
    if len(series) > 1:
        both = " and ".join(
            f"{one.column} of {t.stock or one.place}" for one, (t, _) in zip(series, found, strict=True)
        )
        apart = found[0][0] is not found[1][0]
        advice = f"Choose with {spelled('columns', '--column')}"
        advice += f", or give a {argument('model')} that has both stocks" if apart else ""
        raise InputError(f"both {both} could be the {role}.", advice)
    (only,), table = series, found[0][0]
    if role == "biomass" and any(name in key(only.column) for name in USUAL_NAMES[role][-1].split()):
        notes.append(f"{only.place} has no total biomass, so {only.column} stands for the stock that is fished.")
    if role == "catch" and "landings" in key(only.column):
        for discards in usual_series([table], "discards", stock, notes):
            unknown = np.setdiff1d(only.values.index, discards.values.index)
            if not len(unknown):
                return [only.plus(discards)]
            notes.append(
                f"{only.place}: the catch is {only.column} alone, since {discards.column} is missing in "
                f"{spans(unknown)}."
            )
    return series


def columns_found(tables: Sequence[YearTable]) -> str:
    return "; ".join(dict.fromkeys(f"{table.sheet.place} has {_listed(table.names.values())}" for table in tables))


def _listed(names: Iterable[str]) -> str:
    shown = [name[:40] for name in names if name]
    return ", ".join(shown[:20]) + (", ..." if len(shown) > 20 else "") or "no other columns"


def _labels(table: YearTable) -> list[str]:
    labels = [table.sheet.name, table.stock, table.sheet.place, Path(table.sheet.place).name]
    return list(filter(None, labels))


def _named_year(sheet: DataSheet, name: str) -> int | None:
    return next((at for at, head in enumerate(sheet.heads) if key(head) == key(name)), year_column(sheet))


def _by_stock(sheet: DataSheet) -> list[tuple[str, DataSheet]]:
    heads = [key(head) for head in sheet.heads]
    labelled = [heads.index(name) for name in _STOCK_COLUMNS if name in heads]
    labelled = [at for at in labelled if all(map(is_text, sheet.column(at)))][:1]
    groups: dict[str, list[Row]] = {}
    for row in sheet.rows:
        groups.setdefault(" ".join(str(cell_at(row, at)) for at in labelled).casefold(), []).append(row)
    return [(stock, dataclasses.replace(sheet, rows=rows)) for stock, rows in groups.items()]
