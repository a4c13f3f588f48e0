"""Brings a table to one row a year: from years across, from long form, and from columns with years of their own."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from optfish.data.cells import Row, is_missing, is_number, is_text
from optfish.data.columns import INDEX_WORDS, detail_of, name_words, role_of
from optfish.data.header import cell_at
from optfish.data.names import key, listed, words
from optfish.data.tables import MAX_COLUMNS, DataSheet, as_label
from optfish.data.years import TIME_WORDS, by_year, holds_years, share_of_year, without_totals, year_of
from optfish.errors import InputError

VALUE_COLUMNS = ("value", "data", "obs", "observation", "observed", "estimate", "est", "tsvalue", "values", "val")
SERIES_COLUMNS = ("slot", "qname", "variable", "series", "quantity", "parameter", "metric", "indicator", "type", "name")
_SURVEY_COLUMNS = ("survey", "index", "surveyname", "indexname")
_PART_COLUMNS = ("fleet", "fleetname", "gear", "country", "area", "sector", "season", "quarter")
_NOT_OBSERVED = re.compile(r"(?i)virg|init|fore|forecasts?|projections?|projected")


def years_down(sheet: DataSheet) -> DataSheet:
    """A table whose columns are years, turned so that its rows are. Any other passes through."""
    years = [at for at, head in enumerate(sheet.heads) if holds_years([head])]
    if len(years) < 2 or 2 * len(years) < len(sheet.heads):
        return sheet
    if len(sheet.rows) > MAX_COLUMNS:
        raise InputError(f"{sheet.place}: has years across, and more than the limit of {MAX_COLUMNS} rows")
    sheet.check_rows()
    others = [at for at in range(len(sheet.heads)) if at not in years]
    units = sheet.positions("unit", "units")
    labels = [at for at in others if at not in units and (at < years[0] or not sheet.has_numbers(at))]
    labels = sheet.positions("age", "ages")[:1] or [at for at in labels if len(set(sheet.column(at))) > 1] or labels
    if unused := [sheet.heads[at] for at in others if at not in labels + units and sheet.has_numbers(at)]:
        sheet = sheet.noting(f"left out the columns that are not years: {listed(unused)}")
    heads = [
        " ".join(as_label(cell_at(row, at)) for at in labels)
        + "".join(f" ({unit})" for at in units if is_text(unit := cell_at(row, at)))
        for row in sheet.rows
    ]
    rows = [Row(at + 1, [sheet.heads[at], *sheet.column(at)]) for at in years]
    return dataclasses.replace(sheet, heads=["year", *heads], rows=rows, row_word="column", faults={}, set_aside=())


def observed_rows(sheet: DataSheet) -> DataSheet:
    """Without the rows that a model adds before and after the years of its data."""
    for at in sheet.positions("year", "yr")[:1]:
        coded = [row for row in sheet.rows if year_of(cell_at(row, at)) in (-999, -9999)]
        sheet = sheet.without(coded, "a code in place of the year")
    marked = sheet.positions("era", "period", "type", "status", "phase")
    rows = [row for row in sheet.rows if any(_NOT_OBSERVED.fullmatch(str(cell_at(row, at))) for at in marked)]
    labels = dict.fromkeys(str(cell_at(row, at)) for row in rows for at in marked)
    return sheet.without(rows, f"{listed(filter(_NOT_OBSERVED.fullmatch, labels))}: not years of data")


def stock_synthesis_years(sheet: DataSheet, position: int) -> DataSheet:
    """Stock Synthesis's time series with a total catch, and with its areas and seasons added up."""
    dead = [at for at, head in enumerate(sheet.heads) if re.fullmatch(r"deadb\d+", key(head))]
    if not dead or not sheet.positions("era"):
        return sheet
    biomass = sheet.positions("bioall", "biosmry", "spawnbio")
    table = pd.DataFrame({at: sheet.numbers(at) for at in biomass + dead})
    for at in sheet.positions("seas"):
        table.loc[sheet.numbers(at) > sheet.numbers(at).min(), biomass] = np.nan
    years = sheet.numbers(position)
    sums = table.groupby(years).sum(min_count=1)
    if len(sums) < len(table):
        lines = dict(zip(years, (row.line for row in sheet.rows), strict=True))
        rows = [Row(lines[year], [year, *values]) for year, *values in sums.itertuples()]
        sheet = dataclasses.replace(sheet, heads=["Yr", *(sheet.heads[at] for at in table)], rows=rows)
        sheet = sheet.noting("added up the areas and seasons, and kept only the biomass and the dead catch")
    totals = sums[dead].sum(axis="columns", skipna=False)
    totals = totals if len(sums) < len(table) else totals.loc[years]
    rows = [
        Row(row.line, [*(cell_at(row, at) for at in range(len(sheet.heads))), total])
        for row, total in zip(sheet.rows, totals, strict=True)
    ]
    return dataclasses.replace(sheet, heads=[*sheet.heads, "dead catch"], rows=rows)


def widened(sheet: DataSheet, position: int) -> list[tuple[DataSheet, int]]:
    """A long table as a table for each series, with the position of its years. Any other passes through."""
    sheet = without_totals(sheet, position)
    value = next(iter(sheet.positions(*VALUE_COLUMNS)), None)
    repeats = len({year_of(cell) for cell in sheet.column(position)}) < len({tuple(row.cells) for row in sheet.rows})
    labels = [
        at
        for at in sheet.positions(*SERIES_COLUMNS, *_SURVEY_COLUMNS, *_PART_COLUMNS)
        if at != position and _labels_rows(sheet, at, has_value=value is not None, repeats=repeats)
    ]
    if not labels:
        return [(sheet, position)]
    groups = sheet.settled().grouped(labels)
    if len(groups) > MAX_COLUMNS:
        raise InputError(f"{sheet.place}: holds more than the limit of {MAX_COLUMNS} series")
    kept = [at for at in range(len(sheet.heads)) if at not in labels]
    is_catch = [at for at in kept if role_of(sheet.heads[at]) in ("catch", "discards")]
    names = {group: _series_name(part, labels, position) for group, part in groups.items()}
    parts = []
    catches: dict[str, dict[str, pd.Series]] = {}
    for group, part in groups.items():
        part, years = by_year(part, position)
        heads = [_long_head(sheet.heads[at], names[group], is_value=at == value) for at in range(len(sheet.heads))]
        heads[position] = sheet.heads[position]
        summed = is_catch + ([value] if value is not None and role_of(heads[value]) in ("catch", "discards") else [])
        for at in summed:
            head = heads[at] if at == value else sheet.heads[at]
            unit = "".join(f" ({unit})" for unit in part.labels("unit", "units")[:1])
            label = " ".join(text for text in group if text != head)
            catches.setdefault(head + unit, {})[label] = pd.Series(part.numbers(at), years)
        own = [at for at in kept if at not in summed and key(sheet.heads[at]) != "timeend"]
        parts.append((_only(dataclasses.replace(part, heads=heads), own), own.index(position)))
    lines = {year_of(cell_at(row, position)): row.line for row in reversed(sheet.rows)}
    return [*((_added(sheet, head, by_part, lines), 0) for head, by_part in catches.items()), *parts]


def _labels_rows(sheet: DataSheet, position: int, *, has_value: bool, repeats: bool) -> bool:
    column, name = sheet.column(position), key(sheet.heads[position])
    if any(map(is_number, column)):
        repeats = repeats or (has_value and name in _SURVEY_COLUMNS)
        return repeats and (name in _PART_COLUMNS or has_value) and 2 * len(set(column)) <= len(column)
    if len(set(column)) == 1:
        return has_value and name in SERIES_COLUMNS + _SURVEY_COLUMNS and is_text(column[0])
    # One survey that follows another has its own catchability.
    return repeats or (all(map(is_text, column)) and name in _SURVEY_COLUMNS and 2 * len(set(column)) <= len(column))


def _series_name(part: DataSheet, labels: list[int], position: int) -> str:
    texts = {at: as_label(cell_at(part.rows[0], at)) for at in labels}
    name = " ".join(text for text in texts.values() if not is_missing(text))
    for end in part.positions("timeend"):
        # SPiCT's catches are taken over an interval, and its indices at an instant.
        lengths = part.numbers(end) - part.numbers(position)
        if not np.allclose(lengths, 0) and not np.allclose(lengths, 1):
            raise InputError(f"{part.place}: {name} is not by whole years.", "Add up its catches to one a year")
        return f"index {name}" if np.allclose(lengths, 0) else "catch" if name in ("1", "catch") else f"fleet {name}"
    if role := next((text for text in texts.values() if role_of(text) in ("catch", "discards")), None):
        return role
    surveyed = any(key(part.heads[at]) in _SURVEY_COLUMNS for at in labels)
    return f"index {name}" if surveyed and role_of(name) != "index" else name


def _long_head(head: str, series: str, *, is_value: bool) -> str:
    if is_value:
        return series
    if role_of(head) not in ("index", "biomass", "effort"):
        return head
    name, bracket, unit = head.partition("(")
    return f"{name.strip()} {series.removeprefix('index ')} {bracket}{unit}".strip()


def _added(sheet: DataSheet, head: str, by_part: dict[str, pd.Series], lines: dict[int | None, int]) -> DataSheet:
    """One catch from those of fleets, areas or seasons."""
    table = pd.DataFrame(by_part).sort_index().dropna(axis="columns", how="all")
    whole = [label for label in table if key(label) in ("total", "all", "sum")]
    if whole:
        table, sheet = table[whole[:1]], sheet.noting(f"used the {head} of {whole[0]}, and not its parts")
    elif len(table.columns) > 1 and (table.nunique(axis="columns") <= 1).all() and table.count(axis=1).max() > 1:
        table = table.max(axis="columns").to_frame()
        sheet = sheet.noting(f"{head} is the same in each row of a year, so it was counted once")
    elif len(table.columns) > 1:
        sheet = sheet.noting(f"{head} is the sum over {listed(table.columns)}, with 0 for any that has no value")
    total = table.sum(axis="columns", min_count=1).where(~(table < 0).any(axis="columns"), table.min(axis="columns"))
    rows = [Row(lines[year], [float(year), float(value)]) for year, value in total.items()]
    return dataclasses.replace(sheet, heads=["year", head], rows=rows)


def _only(sheet: DataSheet, positions: Sequence[int]) -> DataSheet:
    rows = [Row(row.line, [cell_at(row, at) for at in positions]) for row in sheet.rows]
    return dataclasses.replace(sheet, heads=[sheet.heads[at] for at in positions], rows=rows)


def by_own_years(sheet: DataSheet, position: int) -> list[tuple[DataSheet, int, bool]]:
    """A table for each column of times, with the columns that it dates; its position; and whether it is extra."""
    clocks = [at for at in range(len(sheet.heads)) if at != position and _is_clock(sheet, at)]
    values = [at for at in range(len(sheet.heads)) if at not in (position, *clocks) and sheet.has_numbers(at)]
    owners: dict[int, int] = {}
    for clock in (position, *clocks):
        owners |= dict.fromkeys(_dated_by_name(sheet, clock, values), clock)
    for clock in clocks:
        if clock not in owners.values():
            owners = dict.fromkeys(_dated_by_place(sheet, clock, position, clocks, values), clock) | owners
    for at in values:
        if (
            at not in owners
            and detail_of(sheet.heads[at])[0]
            and not detail_of(sheet.heads[at])[1]
            and at - 1 in owners
        ):
            owners[at] = owners[at - 1]
    shares = [share_of_year(cell, dates=False) for cell in sheet.column(position)]
    if not clocks and np.nansum(shares) and len(set(map(year_of, sheet.column(position)))) < len(sheet.rows):
        # A row for the catch at 2001, and another for the survey at 2001.5.
        sets: dict[tuple[bool, ...], list[int]] = {}
        for at in values:
            sets.setdefault(tuple(map(is_missing, sheet.column(at))), []).append(at)
        return [(_dated(sheet, position, own), 0, False) for own in sets.values()]
    extra = [clock for clock in clocks if clock in owners.values()]
    if not extra:
        return [(sheet, position, False)]
    rest = [at for at in range(len(sheet.heads)) if at not in (position, *extra) and owners.get(at) not in extra]
    parts = [(_dated(sheet, position, rest), 0, False)]
    parts += [(_dated(sheet, at, [own for own in values if owners.get(own) == at]), 0, True) for at in extra]
    return [part for part in parts if part[0].rows]


def _dated(sheet: DataSheet, clock: int, positions: list[int]) -> DataSheet:
    part = _only(sheet.settled(), [clock, *positions])
    return dataclasses.replace(
        part, rows=[row for row in part.rows if any(not is_missing(cell) for cell in row.cells[1:])]
    )


def _is_clock(sheet: DataSheet, position: int) -> bool:
    column, parts = sheet.column(position), set(words(sheet.heads[position]))
    named = bool(TIME_WORDS & parts) and not parts & {"assessment", "class", "end", "per"}
    return named and holds_years(column) and len(set(column)) > 2


def _dated_by_name(sheet: DataSheet, clock: int, values: list[int]) -> list[int]:
    """``timeI`` dates ``obsI``, and ``year.index1`` dates ``index1`` and its error."""
    subject = "".join(word for word in words(sheet.heads[clock]) if word not in TIME_WORDS)
    return [at for at in values if subject and detail_of(sheet.heads[at])[1] == subject]


def _dated_by_place(sheet: DataSheet, clock: int, main: int, clocks: list[int], values: list[int]) -> list[int]:
    """A second column of years dates the table to its right, and a survey's date the indices."""
    subject = {word for word in words(sheet.heads[clock]) if word not in TIME_WORDS and not word.isdigit()}
    end = min((at for at in (main, *clocks) if at > clock), default=len(sheet.heads))
    beside = [at for at in values if clock < at < end]
    pairs = [(year_of(cell_at(row, main)), year_of(cell_at(row, clock))) for row in sheet.rows]
    same_years = all(one == other for one, other in pairs if one is not None and other is not None)
    if not subject and not same_years:
        return beside
    indices = [
        at for at in values if INDEX_WORDS & set(name_words(sheet.heads[at])) or role_of(sheet.heads[at]) == "index"
    ]
    if subject and not subject & (INDEX_WORDS | {"i", "obs", "decimal", "sampling", "cruise"}):
        return [at for at in values if subject <= set(name_words(sheet.heads[at]))]
    return [at for at in indices if at in beside or len(clocks) == 1] or ([] if subject else beside)
