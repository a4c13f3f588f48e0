"""Who gets what: payoffs by regime, splits of the joint value, and the Pareto frontier."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from optfish.errors import InputError
from optfish.output.figures.marks import grouped_bars
from optfish.output.figures.paths import draw_paths, leading_series, scalar_series
from optfish.output.figures.sheet import Sheet
from optfish.output.figures.style import GREY, GUIDE, colour, labelled, words
from optfish.output.results.base import Result
from optfish.output.tables import show_number

MOST_NUMBERED_BARS = 20
MARKERS = "sD^vP"
# A multiple of the usual periods of pulses: 2, 3, 4 and 6 years.
PULSE_YEARS = 12


def _payoff_bars(panel: Any, result: Result, shares: Mapping[str, Mapping[str, float]]) -> None:
    players = list(next(iter(shares.values())))
    several = len(players) > 1
    rows = {name: [*share.values(), *([sum(share.values())] if several else [])] for name, share in shares.items()}
    largest = max(abs(value) for row in rows.values() for value in row)
    for bars in grouped_bars(panel, rows):
        if len(rows) * len(bars) <= MOST_NUMBERED_BARS:
            panel.bar_label(bars, fmt=lambda value: show_number(value, largest), padding=2, fontsize=8)
    panel.set_yticks(range(len(players) + several), [*map(words, players), *(["total"] if several else [])])
    panel.tick_params(axis="y", length=0)
    panel.locator_params(axis="x", nbins=5)
    panel.set(xlabel=labelled("present value", result.about["payoff_unit"]), xmargin=0.17, ymargin=0.03)
    panel.yaxis.set_inverted(True)


def _by_regime(result: Result) -> dict[str, dict[str, float]]:
    return {name: regime["payoffs"] for name, regime in result.details["regimes"].items()}


def payoffs(result: Result, sheet: Sheet) -> None:
    _payoff_bars(sheet.panels(1)[0], result, _by_regime(result))


def _is_pulsed(series: xr.DataArray) -> bool:
    """Whether under some regime it typically zigzags by a third of its size, which would hide the other lines."""
    years = series["year"].values
    if len(years) < 3 * PULSE_YEARS or years[1] - years[0] != 1:
        return False
    zigzag = abs(series.diff("year", n=2)).median("year") / 2
    return bool((zigzag > abs(series).mean("year") / 3).any())


def overview(result: Result, sheet: Sheet) -> None:
    names = sheet.series(scalar_series(result.data), leading_series(result.data)[:4])
    if sheet.figure.axes:
        raise InputError("onto: the overview needs an empty figure")
    rows = min(len(names), 2)
    columns = -(-len(names) // rows)
    sheet.resize(3.6 + 2.9 * columns, 4.6)
    grid = sheet.figure.add_gridspec(rows, 1 + columns, width_ratios=[1.35, *[1] * columns])
    panels = [sheet.figure.add_subplot(grid[at // columns, 1 + at % columns]) for at in range(len(names))]
    data = result.data[names]
    if any(_is_pulsed(data[name]) for name in names):
        data = data.rolling(year=PULSE_YEARS, center=True).mean()
        sheet.figure.suptitle(f"Fishing is pulsed, so the paths are means over {PULSE_YEARS} years")
    draw_paths(panels, data, names)
    _payoff_bars(sheet.figure.add_subplot(grid[:, 0]), result, _by_regime(result))


def _outcomes(result: Result) -> dict[str, dict[str, float]]:
    details = result.details
    return {"joint, no payments": details["joint"], "without cooperation": details["nash"]} | details["splits"]


def splits(result: Result, sheet: Sheet) -> None:
    _payoff_bars(sheet.panels(1, height=4.4)[0], result, _outcomes(result))


def pareto_frontier(result: Result, sheet: Sheet) -> None:
    players = list(result.details["joint"])
    x, y = sheet.axes(players, players[:2], (2,))
    (panel,) = sheet.panels(1, height=4.4)
    frontier = result.data["frontier"].sortby(result.data["frontier"].sel(player=x, drop=True))
    # With more players the frontier is a surface, and its points form no line.
    look = ".-" if len(players) == 2 else "."
    panel.plot(frontier.sel(player=x), frontier.sel(player=y), look, color=GREY, label="frontier without payments")
    panel.axvline(result.details["nash"][x], **GUIDE | {"linestyle": ":"})
    panel.axhline(result.details["nash"][y], **GUIDE | {"linestyle": ":"})
    if len(players) == 2:
        joint = result.details["joint"]
        panel.axline((joint[x], joint[y]), slope=-1, label="with side payments", **GUIDE | {"linestyle": "--"})
    for index, (name, share) in enumerate(_outcomes(result).items()):
        hollow = {"facecolors": "none", "edgecolors": colour(index), "linewidths": 1.5, "zorder": 3}
        panel.scatter(share[x], share[y], 60, marker=MARKERS[index % len(MARKERS)], label=words(name), **hollow)
    # The bargain is among these points, and the frontier's far ends would squeeze them into one.
    shares = np.array([[share[x], share[y]] for share in _outcomes(result).values()])
    if margin := np.ptp(shares, axis=0).max():
        panel.set_xlim(shares[:, 0].min() - margin, shares[:, 0].max() + margin)
        panel.set_ylim(shares[:, 1].min() - margin, shares[:, 1].max() + margin)
    unit = result.about["payoff_unit"]
    panel.set(xlabel=labelled(f"value to {x}", unit), ylabel=labelled(f"value to {y}", unit))
