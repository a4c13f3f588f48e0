"""Phase portraits: one series against another, and paths from many starts towards the equilibria."""

import itertools
from typing import Any

import numpy as np
import xarray as xr

from optfish.output.figures import orbits
from optfish.output.figures.marks import name_axes
from optfish.output.figures.paths import scalar_series, stocks_first
from optfish.output.figures.sheet import Sheet
from optfish.output.figures.style import BLACK, BLUE, GREEN, RED, state_text, words
from optfish.output.figures.surfaces import box_of
from optfish.output.results.base import Result
from optfish.output.results.policy import Policy, require_inside
from optfish.output.results.steady import SteadyStates

# Where the paths start, as shares of each free state's range, by the number of free states.
START_SHARES: dict[int, Any] = {
    1: np.linspace(0.05, 0.95, 7),
    2: (0.06, 0.35, 0.65, 0.94),
    3: (0.12, 0.8),
    4: (0.12, 0.8),
}
AT_REST = 1e-3
RING: dict[str, Any] = {"linestyle": "none", "markersize": 9, "fillstyle": "none", "markeredgewidth": 1.8, "zorder": 5}


def _plane(sheet: Sheet, data: xr.Dataset, names: list[str]) -> Any:
    (panel,) = sheet.panels(1, solid=len(names) == 3, height=4.2)
    name_axes(panel, *(data[name] for name in names))
    return panel


def trajectory(result: Result, sheet: Sheet) -> None:
    """A path, each regime's path, or a simulation's mean path."""
    data = result.data
    names = sheet.axes(scalar_series(data), stocks_first(data)[:2], (2, 3))
    panel = _plane(sheet, data, names)
    for regime in data["regime"].values if "regime" in data.dims else [""]:
        columns = np.array([data[name].sel(regime=regime) if regime else data[name] for name in names])
        panel.plot(*columns, label=words(regime))
        panel.plot(*columns[:, :1], "*", color=BLACK, markersize=8, label="start")


def _starts(result: Result, sheet: Sheet, box: dict[str, Any]) -> np.ndarray:
    held, box = sheet.at(list(box)), box | sheet.ranges(list(box))
    if isinstance(result, Policy):
        require_inside(box | held, box_of(result))
    if held:
        sheet.figure.suptitle(f"Starting from {state_text(result.data, held)}")
    shares = START_SHARES.get(len(box) - len(held), ())
    choices = [[held[name]] if name in held else np.interp(shares, [0, 1], ends) for name, ends in box.items()]
    return np.array(list(itertools.product(*choices)), dtype=float)


def has_orbits(result: Result) -> bool:
    """The paths to a planner's steady state take a policy, which the steady state alone does not have."""
    known = isinstance(result, Policy) or result.details["regime"] in ("unfished", "held")
    return known and orbits.can_follow(result.model)


def _orbits(result: Result, sheet: Sheet) -> xr.Dataset:
    model = result.model
    assert model is not None
    states = list(model.states)
    if isinstance(result, Policy):
        box = box_of(result)
        low, high = np.transpose(list(box.values()))

        def rule(stocks: np.ndarray) -> np.ndarray:
            return np.column_stack(list(result(dict(zip(states, stocks.clip(low, high).T, strict=True))).values()))
    else:
        sizes = np.maximum([result.data[name].max() for name in states], model.initial_state)
        box = {name: (0, 1.5 * (size or 1)) for name, size in zip(states, sizes, strict=True)}
        held = model.graph.controls.pack(result.details["equilibria"][0]["controls"])

        def rule(stocks: np.ndarray) -> np.ndarray:
            return np.tile(held, (len(stocks), 1))

    yearly = result.settings.get("scheme") == "yearly-quota"
    years, path = orbits.follow(model, _starts(result, sheet, box), rule, yearly=yearly)
    arrays = {name: (("year", "start"), path[..., at], result.data[name].attrs) for at, name in enumerate(states)}
    return xr.Dataset(arrays, {"year": years})


def approach(result: Result, sheet: Sheet) -> None:
    paths = _orbits(result, sheet)
    names = sheet.series(list(map(str, paths)))
    gaps = (abs(paths - paths.isel(year=-1)) / abs(paths).max()).to_dataarray().max(["variable", "start"])
    # The years after every path has settled would squeeze the approach into a corner.
    paths = paths.isel(year=slice(max(6, int(1.2 * (gaps > 0.02).sum()))))
    for panel, name in zip(sheet.panels(len(names)), names, strict=True):
        panel.plot(paths["year"], paths[name], "-", color=BLUE, linewidth=0.9)
        name_axes(panel, paths["year"], paths[name])


def _draw_orbits(panel: Any, paths: xr.Dataset, names: list[str]) -> np.ndarray:
    columns = paths[names].to_dataarray().transpose("start", "variable", "year").values
    for path in columns:
        panel.plot(*path, "-", color=BLUE, linewidth=0.9)
    panel.plot(*columns[..., 0].T, "*", color=BLACK, markersize=6, label="start")
    return columns


def policy_portrait(result: Policy, sheet: Sheet) -> None:
    names = sheet.axes(result.states, result.states[:2], (2, 3))
    panel, paths = _plane(sheet, result.data, names), _orbits(result, sheet)
    columns = _draw_orbits(panel, paths, names)
    lately = np.ptp(columns[..., paths["year"].values >= paths["year"].values[-1] - 1], axis=-1)
    resting = (lately <= AT_REST * np.abs(columns).max(axis=(0, 2))).all(axis=1)
    if resting.any():
        panel.plot(*columns[resting, :, -1].T, marker="o", color=RED, label="at rest", **RING)


def equilibria(result: SteadyStates, sheet: Sheet) -> None:
    data = result.data
    names = sheet.axes(scalar_series(data), stocks_first(data)[:2], (2, 3))
    panel = _plane(sheet, data, names)
    if has_orbits(result) and set(names) <= set(scalar_series(data, "state")):
        _draw_orbits(panel, _orbits(result, sheet), names)
    for stable, marker, text in ((1, "o", "stable equilibrium"), (0, "x", "unstable equilibrium")):
        if (which := data["stable"].values == stable).any():
            panel.plot(*(data[name].values[which] for name in names), marker=marker, color=RED, label=text, **RING)
    for (text, point), marker in zip(result.reference_points.items(), "^s", strict=False):
        values = point["state"] | point["controls"] | point["outputs"]
        panel.plot(*([values[name]] for name in names), marker, color=GREEN, markersize=6, label=text)
