"""Figures of a searched policy: its quotas against the stock, what moves them, and where they lead."""

import numpy as np

from optfish.drawing.gallery import Gallery
from optfish.drawing.marks import grouped_bars
from optfish.drawing.sheet import Drawing, Sheet
from optfish.drawing.style import BLUE, RED, labelled, words
from optfish.studies.policy.searched.result import PATHS, VISITS, SearchedPolicy

MOST_BARS = 30


def _label(result: SearchedPolicy, name: str) -> str:
    return labelled(name, result.settings["units"].get(name, ""))


def harvest(result: SearchedPolicy, sheet: Sheet) -> None:
    curves = {curve["quota"]: curve for curve in result.curves}
    names, visits = sheet.series(list(curves)), result.data[VISITS]
    for panel, name in zip(sheet.panels(len(names)), names, strict=True):
        curve = curves[name]
        stocks, quotas = (visits.sel(quantity=each) for each in (curve["stock"], name))
        panel.plot(stocks, quotas, ".", color=BLUE, alpha=0.25, markersize=3, rasterized=True, label="a simulated year")
        panel.plot(curve["stocks"], curve["median"], "o-", color=RED, label="median")
        panel.set(xlabel=_label(result, curve["stock"]), ylabel=_label(result, name))
        panel.locator_params(nbins=5)


def influences(result: SearchedPolicy, sheet: Sheet) -> None:
    quotas = sheet.series(list(result.influences), most=3)
    effects = np.array([list(result.influences[quota].values()) for quota in quotas])
    shown = np.sort(np.argsort(-np.abs(effects).max(axis=0))[:MOST_BARS])
    states = list(result.influences[quotas[0]])
    panel = sheet.rows([words(states[at]) for at in shown], len(quotas))
    grouped_bars(panel, dict(zip(quotas, 10 * effects[:, shown], strict=True)))
    panel.set_xlabel("change in the quota (%) when the state is 10% larger")


def paths(result: SearchedPolicy, sheet: Sheet) -> None:
    bands = result.data[PATHS]
    names = sheet.series(bands["series"].values.tolist())
    for panel, name in zip(sheet.panels(len(names)), names, strict=True):
        low, median, high = bands.sel(series=name).values
        panel.fill_between(bands["year"], low, high, color=BLUE, alpha=0.2, linewidth=0, label="80% of the runs")
        panel.plot(bands["year"], median, color=BLUE, label="median")
        panel.set(xlabel="year", ylabel=_label(result, name))


GALLERIES = {
    SearchedPolicy: Gallery[SearchedPolicy](
        {
            "harvest": Drawing(
                harvest, "Each quota against its stock, over the simulated years.", lambda result: result.curves
            ),
            "influences": Drawing(
                influences, "Which states move the quota, on average.", lambda result: any(result.influences.values())
            ),
            "paths": Drawing(paths, "Stocks and quotas by year under the policy.", lambda result: result.curves),
        }
    )
}
