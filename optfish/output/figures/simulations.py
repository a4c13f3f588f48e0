"""The spread of random futures, and the trade between value and risk."""

from typing import Any

import numpy as np
from matplotlib.ticker import PercentFormatter

from optfish.output.figures.marks import name_axes
from optfish.output.figures.paths import leading_series, scalar_series
from optfish.output.figures.sheet import Sheet
from optfish.output.figures.style import BLUE, GREY, GUIDE, RED, labelled, words
from optfish.output.results.simulation import Simulation
from optfish.output.results.tuning import Tuning


def fans(result: Simulation, sheet: Sheet) -> None:
    data, years = result.data, result.data["year"]
    varying = [name for name in leading_series(data) if np.ptp(data[f"quantiles of {name}"].values)]
    names = sheet.series(scalar_series(data), varying or leading_series(data))
    for panel, name in zip(sheet.panels(len(names)), names, strict=True):
        quantiles = data[f"quantiles of {name}"]
        for low, high, opacity in ((0.05, 0.95, 0.15), (0.25, 0.75, 0.3)):
            band = quantiles.sel(quantile=low), quantiles.sel(quantile=high)
            panel.fill_between(years, *band, color=BLUE, alpha=opacity, linewidth=0, label=f"{low:.0%} to {high:.0%}")
        panel.plot(years, quantiles.sel(quantile=0.5), "-", color=BLUE, label="median", zorder=4)
        panel.plot(years, data[name], "--", color=RED, linewidth=1.2, label="mean", zorder=4)
        for example in data[f"examples of {name}"].values.T:
            panel.plot(years, example, "-", color=GREY, linewidth=0.45, label="single runs")
        name_axes(panel, years, quantiles.rename(name))


def risk_curves(result: Simulation, sheet: Sheet) -> None:
    samples = result.data["statistics by run"]
    names = sheet.series(samples["statistic"].values.tolist(), ["present_value"])
    for panel, name in zip(sheet.panels(len(names)), names, strict=True):
        values = samples.sel(statistic=name).values
        # Quantiles keep the file small however many runs there are.
        shares = np.linspace(0, 1, 1001)
        panel.plot(np.nanquantile(values, shares, method="inverted_cdf"), shares)
        panel.set(xlabel=labelled(name, result.details["units"][name]), ylabel="chance of this or less")
        panel.locator_params(axis="x", nbins=5)
        panel.grid()
        _in_percent(panel.yaxis)


def _in_percent(axis: Any) -> None:
    axis.set_major_formatter(PercentFormatter(1))


def value_against_risk(result: Tuning, sheet: Sheet) -> None:
    (panel,), found, frontier = sheet.panels(1), result.details, result.frontier
    panel.plot(result.data["risk"], result.data["value"], ".", color=GREY, alpha=0.5, label="candidates")
    panel.plot(frontier["risk"], frontier["value"], "o-", color=BLUE, markersize=3, label="frontier")
    errors = {"xerr": found["risk_error"], "yerr": found["value_error"]}
    panel.errorbar(found["risk"], found["value"], fmt="D", color=RED, label="chosen, on fresh runs", zorder=4, **errors)
    panel.axvline(found["max_risk"], label="limit", **GUIDE | {"linestyle": "--"})
    panel.set(xlabel=words(found["risk_statistic"]), ylabel=labelled("present value", result.about["payoff_unit"]))
    panel.set_xlim(left=-0.03 * panel.get_xlim()[1])
    _in_percent(panel.xaxis)
