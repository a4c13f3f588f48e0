"""Series through time and by age, for one regime or several."""

import re

import xarray as xr
from matplotlib.axes import Axes

from optfish.drawing.marks import lines
from optfish.drawing.sheet import Drawing, Sheet
from optfish.errors import InputError
from optfish.results.base import Result
from optfish.results.labelled import age_dimension, with_role
from optfish.results.series import SERIES

_STOCK_OR_CATCH = re.compile(r"(^|_)(stock|catch|ssb|spawning_biomass)$")


def scalar_series(data: xr.Dataset, *roles: str) -> list[str]:
    return [name for name in with_role(data, *roles or SERIES) if not _ages(data[name])]


def series_by_age(data: xr.Dataset) -> list[str]:
    return [name for name in with_role(data, *SERIES) if _ages(data[name])]


def _ages(array: xr.DataArray) -> list[str]:
    return [str(dim) for dim in array.dims if str(dim).startswith(age_dimension(""))]


def leading_series(data: xr.Dataset) -> list[str]:
    """Stocks and catches, then the controls; the other outputs only if those are few."""
    outputs = scalar_series(data, "output")
    named = [name for name in outputs if _STOCK_OR_CATCH.search(name)]
    leading = [*scalar_series(data, "state"), *named, *scalar_series(data, "control")]
    return leading if len(leading) > 1 else list(dict.fromkeys(leading + outputs))


def stocks_first(data: xr.Dataset) -> list[str]:
    """Every single series, in the order in which they make good axes for a phase portrait."""
    leading = leading_series(data)
    stocks = [name for name in leading if data[name].attrs["role"] != "control" and not name.endswith("catch")]
    return list(dict.fromkeys([*stocks, *leading, *scalar_series(data)]))


def draw_paths(panels: list[Axes], data: xr.Dataset, names: list[str]) -> None:
    for panel, name in zip(panels, names, strict=True):
        lines(panel, data["year"], data[name], "year")


def paths(result: Result, sheet: Sheet) -> None:
    data = result.data
    names = sheet.series(scalar_series(data, *SERIES, "shadow price"), leading_series(data))
    draw_paths(sheet.panels(len(names)), data, names)


def ages(result: Result, sheet: Sheet) -> None:
    """In one year, the middle one by default, since the start and the horizon both disturb the age structure."""
    data = result.data
    names = sheet.series(series_by_age(data))
    if "year" in data.dims:
        years = data["year"].values
        year = sheet.at(["year"]).get("year", years[len(years) // 2])
        if not years[0] <= year <= years[-1]:
            raise InputError(f"at: the years run from {years[0]:g} to {years[-1]:g}, not to {year:g}")
        data = data.sel(year=year, method="nearest")
        sheet.figure.suptitle(f"Year {data['year'].item():g}")
    for panel, name in zip(sheet.panels(len(names)), names, strict=True):
        (age,) = _ages(data[name])
        lines(panel, data[age].rename("age"), data[name], age, marker="o", markersize=3)


def has_years(result: Result) -> bool:
    return "year" in result.data.dims


PATHS: Drawing[Result] = Drawing(
    paths, "Stocks, catches and controls by year.", lambda result: has_years(result) and scalar_series(result.data)
)
AGES: Drawing[Result] = Drawing(
    ages, "Numbers, weights and other series by age.", lambda result: series_by_age(result.data)
)
