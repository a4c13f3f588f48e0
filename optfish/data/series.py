"""Yearly series of biomass, catch and abundance, found in users' tables by their usual names."""

import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from optfish.data.columns import USUAL_NAMES, detail_of, role_of
from optfish.data.indices import index_series, usual_indices
from optfish.data.names import key, listed, spans, words
from optfish.data.year_tables import Series, YearTable
from optfish.errors import InputError, unknown_name
from optfish.wording import argument, spelled

# A catch further than this share from its landings and discards gets a note.
PARTS_TOLERANCE = 0.1


def named_series(tables: Sequence[YearTable], reference: str, *, index: bool = False) -> Series:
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
        return index_series(*found[0]) if index else found[0][0].series(found[0][1])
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
    if role == "index":
        return usual_indices(tables, stock, notes)
    found = [(table, position) for table in tables for position in table.usual(role, stock)]
    # One table may have been split by its series or their years, and the best name still wins.
    if len({table.sheet.place + table.stock for table, _ in found}) == 1:
        ranks = [_rank(role, table.names[at]) for table, at in found]
        found = [one for one, rank in zip(found, ranks, strict=True) if rank == min(ranks)]
    series = [table.series(position) for table, position in found]
    if not series:
        return _fleets_added(tables, notes) if role == "catch" and not stock else []
    if len(series) > 1:
        both = " and ".join(
            f"{one.column} of {t.stock or one.place}" for one, (t, _) in zip(series, found, strict=True)
        )
        apart = found[0][0] is not found[1][0]
        advice = f"Choose with {spelled('columns', '--column')}"
        advice += f", or give a {argument('model')} that has both stocks" if apart else ""
        raise InputError(f"both {both} could be the {role}.", advice)
    (only,), table = series, found[0][0]
    if (best := table.ranked(role, stock)[0][0]) != found[0][1]:
        notes.append(
            f"{only.place}: {table.names[best]} has only {table.count(best)} years, so {only.column} is the {role}."
        )
    elif role == "biomass" and any(name in key(only.column) for name in USUAL_NAMES[role][-1].split()):
        notes.append(f"{only.place} has no total biomass, so {only.column} stands for the stock that is fished.")
    beside = [other for other in tables if (other.sheet.place, other.stock) == (table.sheet.place, table.stock)]
    if role == "catch" and "landings" not in key(only.column):
        _check_parts(only, beside, stock, notes)
    elif role == "catch":
        for discards in usual_series(beside, "discards", stock, notes):
            unknown = np.setdiff1d(only.values.index, discards.values.index)
            if not len(unknown):
                return [only.plus(discards)]
            notes.append(
                f"{only.place}: the catch is {only.column} alone, since {discards.column} is missing in "
                f"{spans(unknown)}."
            )
    return series


def _rank(role: str, name: str) -> int:
    return next((rank for rank, names in enumerate(USUAL_NAMES[role]) if key(name) in names.split()), -1)


def _check_parts(catch: Series, tables: Sequence[YearTable], stock: str, notes: list[str]) -> None:
    found = [(table, at) for table in tables for ranked in table.ranked("catch", stock) for at in ranked]
    found = [(table, at) for table, at in found if "landings" in key(table.names[at])][:1]
    if not found:
        return
    found += [(table, at) for table in tables for at in table.usual("discards", stock)]
    try:
        parts = _sum([table.series(at) for table, at in found]).in_unit(catch.unit)
    except InputError:
        return
    ratios = (parts.values / catch.values[catch.values > 0]).dropna()
    # Landings alone may well fall short of the catch.
    if (
        len(ratios)
        and (ratio := ratios.median()) > 0
        and (abs(ratio - 1) if found[1:] else ratio - 1) > PARTS_TOLERANCE
    ):
        other = spelled(f"columns={{'catch': {parts.column!r}}}", f"--column catch={parts.column.replace(' + ', '+')}")
        notes.append(
            f"{catch.place}: {parts.column} is typically {ratio:.0%} of {catch.column}, which was used. "
            f"For the other, give {other}."
        )


def _sum(parts: Sequence[Series]) -> Series:
    return functools.reduce(lambda total, part: total.plus(part, missing=0), parts)


def _fleets_added(tables: Sequence[YearTable], notes: list[str]) -> list[Series]:
    """A file named for catches, whose columns are named for fleets."""
    named = [table for table in tables if {"catch", "catches", "landings"} & set(words(table.sheet.name))]
    columns = [(table, at) for table in named for at in table.names if table.sheet.has_numbers(at)]
    columns = [(table, at) for table, at in columns if detail_of(table.names[at])[0] is None]
    if len({table.sheet.place for table in named}) != 1 or any(role_of(t.names[at]) for t, at in columns):
        return []
    if not columns or len(named) == len(tables):
        return []
    totals = [(table, at) for table, at in columns if {"total", "sum", "all"} & set(words(table.names[at]))]
    catch = _sum([table.series(at) for table, at in totals[:1] or columns])
    notes.append(f"{catch.place}: took {catch.column} for the catch, because of the file's name.")
    return [catch]


def columns_found(tables: Sequence[YearTable]) -> str:
    by_place: dict[str, list[str]] = {}
    for table in tables:
        by_place.setdefault(table.sheet.place, []).extend(table.names.values())
    return "; ".join(
        f"{place} has {listed(dict.fromkeys(names)) or 'no other columns'}" for place, names in by_place.items()
    )


def _labels(table: YearTable) -> list[str]:
    labels = [table.sheet.name, table.stock, table.sheet.place, Path(table.sheet.place).name]
    return list(filter(None, labels))
