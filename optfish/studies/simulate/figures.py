"""The spread of random futures."""

import dataclasses

import numpy as np

from optfish.drawing.gallery import Gallery
from optfish.drawing.marks import in_percent, name_axes
from optfish.drawing.paths import PATHS, leading_series, scalar_series
from optfish.drawing.phase import TRAJECTORY
from optfish.drawing.sheet import Drawing, Sheet
from optfish.drawing.style import BLUE, DASHED_GUIDE, GREY, RED, labelled
from optfish.studies.simulate.result import Simulation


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
    statistics = samples["statistic"].values.tolist()
    names = sheet.series(statistics, ["present_value"] if "present_value" in statistics else statistics[:1])
    for panel, name in zip(sheet.panels(len(names)), names, strict=True):
        values = samples.sel(statistic=name).values
        # Quantiles keep the file small however many runs there are.
        shares = np.linspace(0, 1, 1001)
        panel.plot(np.nanquantile(values, shares, method="inverted_cdf"), shares)
        panel.set(xlabel=labelled(name, result.units[name]), ylabel="chance of this or less")
        panel.locator_params(axis="x", nbins=5)
        panel.grid()
        in_percent(panel.yaxis)


def below_limit(result: Simulation, sheet: Sheet) -> None:
    (panel,), basis = sheet.panels(1), result.risk_basis
    assert basis is not None
    years, shares = result.data["year"], result.data["risk by year"]
    panel.axvspan(basis["window"][0] - 0.5, basis["window"][1] + 0.5, color=GREY, alpha=0.12, lw=0, label="window")
    panel.plot(years, shares, "-", color=BLUE)
    panel.axhline(0.05, label="5%", **DASHED_GUIDE)
    name_axes(panel, years, shares.rename(f"chance below {basis['limit_name']}"))
    panel.set_ylim(bottom=0)
    in_percent(panel.yaxis)


GALLERIES = {
    Simulation: Gallery[Simulation](
        {
            "fan": Drawing(
                fans, "The spread of the runs in each year.", lambda result: result.runs > 1 and PATHS.applies(result)
            ),
            "risk": Drawing(
                risk_curves, "The chance that a run does no better than each value.", lambda result: result.runs > 1
            ),
            "limit": Drawing(
                below_limit,
                "The chance that the spawning stock is below its limit, year by year.",
                lambda result: result.runs > 1 and result.risk_basis,
            ),
            "paths": dataclasses.replace(
                PATHS, caption="Stocks, catches and controls by year, as means over the runs.", repeats="fan"
            ),
            "phase": TRAJECTORY,
        }
    )
}
