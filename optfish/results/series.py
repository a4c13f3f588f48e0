"""The series of a result that go into a table, and the years that are shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from optfish.results.labelled import with_role

if TYPE_CHECKING:
    import xarray as xr


SERIES = ("control", "state", "output")
MOST_COLUMNS, MOST_ROWS = 6, 24


def main_series(data: xr.Dataset, index: tuple[str, ...] = ("year",)) -> list[str]:
    """The controls, states and outputs that are single numbers, in that order."""
    return [name for name in with_role(data, *SERIES) if data[name].dims == index]


def shown_series(data: xr.Dataset, index: tuple[str, ...] = ("year",)) -> dict[str, xr.DataArray]:
    """The main series. Where no control or no other series is a single number, the lists stand in as their sums."""
    single, shown = main_series(data, index), {}
    only_lists = all(data[name].attrs["role"] == "control" for name in single)
    for name in with_role(data, *SERIES):
        array, role = data[name], data[name].attrs["role"]
        if name in single:
            shown[name] = array
        elif only_lists or (role == "control" and not set(single) & set(with_role(data, role))):
            lists = [dim for dim in array.dims if dim not in index]
            shown[f"sum of {name}"] = array.sum(lists, skipna=False, keep_attrs=True)
    return shown


def column_head(data: xr.Dataset, name: str) -> str:
    return f"{name}\n{data[name].attrs.get('units', '')}".strip()


def step_lengths(years: np.ndarray) -> np.ndarray:
    """From the years in which the steps start. They may be uneven, and the last ends on a whole year."""
    return np.diff(np.r_[years, np.floor(years[-1]) + 1])


def some_years(years: np.ndarray) -> np.ndarray:
    """The positions of the whole years, thinned after the first dozen to fit a screen."""
    whole = np.flatnonzero(years == np.floor(years))
    if len(whole) <= MOST_ROWS:
        return whole
    stride = 5 * -(-(len(whole) - 12) // (5 * (MOST_ROWS - 13)))
    later = whole[12:-1]
    return np.r_[whole[:12], later[years[later] % stride == 0], whole[-1]]
