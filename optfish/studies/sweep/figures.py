"""Findings over the values that a sweep varies."""

import numpy as np
import xarray as xr

from optfish.drawing.curves import LINES, MAP, chosen_columns, curves, grid_axes
from optfish.drawing.gallery import Gallery
from optfish.drawing.marks import name_axes
from optfish.drawing.sheet import Drawing, Sheet
from optfish.drawing.style import BLUE, GUIDE, RED, label, words
from optfish.errors import InputError
from optfish.studies.sweep.result import Sweep

MOST_BARS = 40


def is_one_at_a_time(result: Sweep) -> bool:
    if "scenario" not in result.data.coords or result.data["scenario"].values[0] != "base":
        return False
    changes = _changes(result).sum(axis=0)
    return bool(changes.max() == 1)


def _changes(result: Sweep) -> np.ndarray:
    inputs = np.array([result.data[name].values for name in result.varied])
    return inputs != inputs[:, :1]


def risk_curves(result: Sweep, sheet: Sheet) -> None:
    curves(result, sheet, result.risks)


def _one_finding(result: Sweep, sheet: Sheet) -> xr.DataArray:
    names = chosen_columns(result, sheet, [result.headline])
    if len(names) > 1:
        raise InputError("series: this figure takes one")
    return result.data[names[0]]


def tornado(result: Sweep, sheet: Sheet) -> None:
    """What each name's lowest and highest values do, the widest swing on top."""
    finding = _one_finding(result, sheet)
    base, swings = float(finding[0]), {}
    for name, changed in zip(result.varied, _changes(result), strict=True):
        changed[0] = True
        inputs, outcomes = result.data[name].values[changed], finding.values[changed]
        row = words(f"{name}: {inputs.min():.4g} to {inputs.max():.4g} {result.data[name].attrs['units']}")
        swings[row] = np.nan_to_num(outcomes[[inputs.argmin(), inputs.argmax()]] - base)
    rows = sorted(swings, key=lambda row: -np.ptp([0, *swings[row]]))[:MOST_BARS]
    panel = sheet.rows(rows, 2)
    for end, (text, tint) in enumerate((("lowest value", BLUE), ("highest value", RED))):
        places = np.arange(len(rows)) + 0.36 * (end - 0.5)
        panel.barh(places, [swings[row][end] for row in rows], 0.36, left=base, color=tint, label=text)
    panel.axvline(base, **GUIDE)
    panel.use_sticky_edges = False
    panel.set_xlabel(label(finding))


def has_few_scenarios(result: Sweep) -> bool:
    return "scenario" in result.data.coords and len(result.rows) <= MOST_BARS


def scenarios(result: Sweep, sheet: Sheet) -> None:
    finding = _one_finding(result, sheet)
    panel = sheet.rows([words(name) for name in finding["scenario"].values])
    panel.plot(finding, range(finding.size), "o", markersize=6)
    panel.grid(axis="y")
    panel.set_xlabel(label(finding))


def scatter(result: Sweep, sheet: Sheet) -> None:
    finding, varied = _one_finding(result, sheet), result.varied
    names = sheet.axes([*varied, *result.columns], varied[:6], tuple(range(1, 13)))
    for panel, name in zip(sheet.panels(len(names)), names, strict=True):
        panel.plot(result.data[name], finding, "o", markersize=3, alpha=0.7, rasterized=finding.size > 2000)
        name_axes(panel, result.data[name], finding)


GALLERIES = {
    Sweep: Gallery[Sweep](
        {
            "map": MAP,
            "lines": LINES,
            "risk": Drawing(
                risk_curves,
                "Risks along a varied name.",
                lambda result: grid_axes(result) and result.risks,
            ),
            "tornado": Drawing(tornado, "The swing from changing each name alone.", is_one_at_a_time),
            "scenarios": Drawing(scenarios, "One finding in each scenario.", has_few_scenarios, repeats="tornado"),
            "scatter": Drawing(
                scatter,
                "One finding against each varied name.",
                lambda result: "point" in result.data.dims,
                repeats="tornado",
            ),
        }
    )
}
