"""Brings a table to the ages of the stock numbers: older ones join the plus group, and absent ones are filled in."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from optfish.data.assessments import QUANTITIES
from optfish.data.at_age import ALL_AGES
from optfish.data.names import spans
from optfish.errors import InputError

WEIGHTS = ("stock_weights", "catch_weights")
_ONE_FOR_ALL_AGES = ("natural_mortality", "F_before_spawning", "M_before_spawning")


def on_common_ages(
    tables: Mapping[str, pd.DataFrame], places: Mapping[str, str], notes: list[str], *, plus_group: bool
) -> dict[str, pd.DataFrame]:
    tables = dict(tables)
    last = tables["numbers"].columns[-1]
    caught = tables.get("catch_numbers")
    if caught is not None and ALL_AGES < caught.columns[-1] < last:
        short = f"{places['catch_numbers']} ends at age {caught.columns[-1]}"
        if "fishing_mortality" in tables:
            notes.append(f"{short}, before the stock numbers do, so it was not used.")
            del tables["catch_numbers"]
        else:
            last, plus_group = caught.columns[-1], True
            notes.append(f"{short}, and F comes from it, so that age is the plus group.")
    ages = list(range(tables["numbers"].columns[0], last + 1))
    common = {}
    for quantity, values in tables.items():
        place = places[quantity]
        if list(values.columns) == [ALL_AGES] and quantity in _ONE_FOR_ALL_AGES:
            common[quantity] = pd.DataFrame(dict.fromkeys(ages, values[ALL_AGES]))
            continue
        if plus_group and last in values and values.columns[-1] > last:
            values = _pooled(quantity, tables, last, place, notes)
        if extra := set(values.columns) - {*ages, ALL_AGES}:
            notes.append(f"{place}: left out age {spans(extra)}, which the stock numbers do not have.")
        other = tables.get(WEIGHTS[1 - WEIGHTS.index(quantity)]) if quantity in WEIGHTS else None
        common[quantity] = _filled(values, other, ages, quantity=quantity, place=place, notes=notes)
    return common


def _pooled(quantity: str, tables: Mapping[str, pd.DataFrame], last: int, place: str, notes: list[str]) -> pd.DataFrame:
    """Numbers are added. Anything else is a mean, weighted by the fish of each age."""
    values = tables[quantity]
    old = values.loc[:, last:]
    if quantity in ("numbers", "catch_numbers"):
        pooled, how = old.sum(axis="columns", min_count=1), "added up"
    else:
        old = old.mask(old == 0) if quantity in WEIGHTS else old
        shares, how = _survivors(tables, old.columns), "averaged, by the share that survives to each,"
        for name in ("catch_numbers", "numbers"):
            if name in tables and set(old.columns) <= set(tables[name].columns):
                counts = tables[name][old.columns].copy()
                counts.iloc[:, -1] = tables[name].loc[:, old.columns[-1] :].sum(axis="columns")
                shares = counts.where(counts.where(old.notna()).sum(axis="columns") > 0, shares, axis="index")
                how = f"averaged, by the {QUANTITIES[name].label},"
        pooled = (old * shares).sum(axis="columns", min_count=1) / shares.where(old.notna()).sum(axis="columns")
    notes.append(f"{place}: ages {spans(old.columns)} were {how} into the plus group {last}+.")
    result = values.loc[:, :last].copy()
    result[last] = pooled
    return result


def _survivors(tables: Mapping[str, pd.DataFrame], ages: pd.Index) -> pd.DataFrame:
    """The age structure of a steady stock under each year's mortality at the first of the ages."""
    rates = (tables[name] for name in ("natural_mortality", "fishing_mortality") if name in tables)
    deaths = np.sum([rate.loc[:, : ages[0]].iloc[:, -1:].ffill().bfill().sum(axis=1) for rate in rates], axis=0)
    deaths = np.maximum(deaths, 0.01)
    shares = np.exp(-np.outer(deaths, ages - ages[0]))
    shares[:, -1] /= -np.expm1(-deaths)
    return pd.DataFrame(shares, tables["numbers"].index, ages)


def _filled(
    values: pd.DataFrame, other: pd.DataFrame | None, ages: list[int], *, quantity: str, place: str, notes: list[str]
) -> pd.DataFrame:
    """``other`` is the other table of weights. An age that has no value in any year counts as absent."""
    known = [age for age in ages if age in values and values[age].notna().any()]
    if not known:
        raise InputError(f"{place}: has no values for the years and ages of the stock numbers, ages {spans(ages)}")
    if inner := set(range(known[0], known[-1])) - set(values.columns):
        raise InputError(f"{place}: has no column for age {spans(inner)}, which the stock numbers have")
    values = values.reindex(columns=ages)
    young, old = [age for age in ages if age < known[0]], [age for age in ages if age > known[-1]]
    reported = values.notna().any(axis="columns")
    if young and quantity != "numbers":
        if quantity in _ONE_FOR_ALL_AGES:
            fill, what = pd.DataFrame(dict.fromkeys(young, values[known[0]])), f"the value of age {known[0]}"
        elif other is not None and set(young) <= set(other.columns) and other[young].notna().any().all():
            fill, what = other[young], "the weight in the other table"
        else:
            fill, what = pd.DataFrame(0.0, values.index, young).where(reported, axis="index"), "0"
        values[young] = fill
        notes.append(f"{place}: starts at age {known[0]}, so age {spans(young)} got {what}.")
    if old and quantity not in ("numbers", "catch_numbers"):
        values[old] = pd.DataFrame(dict.fromkeys(old, values[known[-1]]))
        notes.append(f"{place}: ends at age {known[-1]}, so age {spans(old)} got the value of that age.")
    return values
