"""Figures of a fit."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from optfish.drawing.gallery import Gallery
from optfish.drawing.marks import name_axes
from optfish.drawing.observations import HISTORY, RESIDUALS, measured
from optfish.drawing.sheet import Drawing, Sheet
from optfish.drawing.style import BLACK, BLUE, GREEN, GUIDE, ORANGE, RED, words
from optfish.results.base import Result
from optfish.studies.fit.result import STATUS_MEASURES, FitResult


def fits(result: Result, sheet: Sheet) -> None:
    data, names = result.data, measured(result, sheet)
    for panel, name in zip(sheet.panels(len(names)), names, strict=True):
        observed = data[f"observed {name}"]
        panel.plot(data["year"], observed, "o", color=BLACK, markersize=3, label="observed", zorder=3)
        panel.plot(data["year"], data[f"fitted {name}"], "-", color=BLUE, label="fitted")
        name_axes(panel, data["year"], observed.rename(name))


def _with_status(result: FitResult) -> list[str]:
    return [stock for stock in result.reference_points if f"{STATUS_MEASURES[0]} of {stock}" in result.data]


def _status(data: xr.Dataset, measure: str, stock: str) -> np.ndarray:
    """Rows of the estimate and of its interval's ends, which are NaN if it has none."""
    rows = np.array([data[f"{end}{measure} of {stock}"] for end in ("", "lowest ", "highest ")])
    rows[1:, np.isinf(rows[2])] = np.nan
    return rows


def _reach(estimates: np.ndarray, highest: np.ndarray) -> float:
    """The end of an axis. An interval may run off it, so that a very wide one does not squeeze the estimates."""
    least = max(np.nanmax(estimates), 1.8)
    return 1.08 * min(np.nanmax([least, *highest]), 2 * least)


def kobe(result: FitResult, sheet: Sheet) -> None:
    stocks = sheet.series(_with_status(result))
    for panel, stock in zip(sheet.panels(len(stocks), height=3.2), stocks, strict=True):
        biomass, fishing = (_status(result.data, measure, stock) for measure in STATUS_MEASURES)
        known = np.isfinite(biomass[0] + fishing[0])
        years, biomass, fishing = result.data["year"].values[known], biomass[:, known], fishing[:, known]
        right, top = (_reach(rows[0], rows[2, -1:]) for rows in (biomass, fishing))
        _quadrants(panel, right, top)
        x, y = biomass[0], fishing[0]
        panel.plot(x, y, "o-", color=BLACK, linewidth=0.8, markersize=2.5)
        panel.plot(x[0], y[0], "s", color=BLACK, markerfacecolor="white", markersize=6, label=f"{years[0]}")
        panel.plot(biomass[1:, -1], [y[-1]] * 2, "-", [x[-1]] * 2, fishing[1:, -1], "-", color=BLUE)
        panel.plot(x[-1], y[-1], "o", color=BLUE, markersize=7, clip_on=False, label=f"{years[-1]}, with 95% intervals")
        panel.set(xlim=(0, right), ylim=(0, top), xlabel=STATUS_MEASURES[0], ylabel=STATUS_MEASURES[1])
        panel.set_title(words(stock) if len(result.reference_points) > 1 else "")


def _quadrants(panel: Axes, right: float, top: float) -> None:
    for across, low, high, colour in (
        ((0, 1), 1, top, RED),
        ((0, 1), 0, 1, "#F0E442"),
        ((1, right), 1, top, ORANGE),
        ((1, right), 0, 1, GREEN),
    ):
        panel.fill_between(across, low, high, color=colour, alpha=0.25, linewidth=0)
    panel.axhline(1, **GUIDE)
    panel.axvline(1, **GUIDE)


def status(result: FitResult, sheet: Sheet) -> None:
    shown = [(stock, measure) for stock in sheet.series(_with_status(result), most=3) for measure in STATUS_MEASURES]
    years = result.data["year"]
    for panel, (stock, measure) in zip(sheet.panels(len(shown)), shown, strict=True):
        estimate, lowest, highest = _status(result.data, measure, stock)
        panel.fill_between(years, lowest, highest, color=BLUE, alpha=0.2, linewidth=0, label="95% interval")
        panel.plot(years, estimate, "-", color=BLUE, label="estimate")
        panel.axhline(1, **GUIDE)
        name_axes(panel, years)
        name = f"{measure} of {words(stock)}" if len(result.reference_points) > 1 else measure
        panel.set(ylabel=name, ylim=(0, _reach(estimate, highest)))


GALLERIES = {
    FitResult: Gallery[FitResult](
        {
            "fit": Drawing(fits, "Observed and fitted series."),
            "residuals": RESIDUALS,
            "history": HISTORY,
            "kobe": Drawing(kobe, "Kobe plot: fishing against biomass, each over its value at MSY.", _with_status),
            "status": Drawing(status, "Biomass and fishing over their values at MSY, by year.", _with_status),
        }
    )
}
