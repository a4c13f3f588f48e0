"""Controls and values over the states of a grid: maps, surfaces and slices."""

from typing import Any

import numpy as np
import xarray as xr

from optfish.output.figures.marks import heat_map, lines, name_axes
from optfish.output.figures.sheet import Sheet
from optfish.output.figures.style import COLOUR_MAP, state_text
from optfish.output.labelled import with_role
from optfish.output.results.base import Result
from optfish.output.results.comparison import LOSS
from optfish.output.results.policy import EDGE, ERROR, VALUE, require_inside

SLICES = 4
SURFACE_LINES = 40


def grid_states(result: Result) -> list[str]:
    """Empty for a result that has no grid."""
    return [str(dim) for dim in result.data[ERROR].dims if dim != "regime"] if ERROR in result.data else []


def box_of(result: Result) -> dict[str, Any]:
    return {name: result.data[name].values[[0, -1]] for name in grid_states(result)}


def _fields(result: Result) -> xr.Dataset:
    data = result.data
    values = {"value": data[VALUE].sum("player")}
    values |= {f"value to {name}": data[VALUE].sel(player=name, drop=True) for name in data["player"].values}
    money = {name: array.assign_attrs(data[VALUE].attrs) for name, array in values.items()}
    return data.drop_dims("player").assign(money)[
        [*with_role(data, "control"), *money, *[LOSS] * (LOSS in data), ERROR, EDGE]
    ]


def _chosen(result: Result, sheet: Sheet, default: list[str] | None = None) -> list[xr.DataArray]:
    fields = _fields(result)
    names = sheet.series(list(map(str, fields)), default or [*with_role(fields, "control")[:5], "value"])
    chosen = fields[names]
    for name, (low, high) in sheet.ranges(grid_states(result)).items():
        require_inside({name: [low, high]}, {name: box_of(result)[name]})
        nodes = chosen[name].values
        inside = np.r_[low, nodes[(low < nodes) & (nodes < high)], high]
        chosen = chosen.interp({name: inside})
    return [chosen[name] for name in names]


def _held(result: Result, sheet: Sheet, drawn: list[str]) -> dict[str, float]:
    """Where the states that are not drawn stay: as asked, or else at the result's first point."""
    start = result.details.get("start") or result.details["points"][0]["state"]
    others = [name for name in grid_states(result) if name not in drawn]
    state = start | sheet.at(others)
    held = {name: state[name] for name in others}
    if held:
        sheet.figure.suptitle(f"{'At' if drawn else 'The other stocks at'} {state_text(result.data, held)}")
    return held


def _section(field: xr.DataArray, held: dict[str, float]) -> xr.DataArray:
    for name, value in held.items():
        require_inside({name: value}, {name: field[name].values[[0, -1]]})
    return field.interp(held) if held else field


def _planes(result: Result, sheet: Sheet, default: list[str] | None = None) -> tuple[list[xr.DataArray], str, str]:
    states = grid_states(result)
    x, y = sheet.axes(states, states[:2], (2,))
    held = _held(result, sheet, [x, y])
    planes = []
    for field in _chosen(result, sheet, default):
        plane = _section(field, held)
        regimes: Any = plane["regime"].values if "regime" in plane.dims else []
        planes += [plane.sel(regime=name).rename(f"{plane.name}, {name}") for name in regimes] or [plane]
    return planes, x, y


def maps(result: Result, sheet: Sheet, default: list[str] | None = None) -> None:
    planes, x, y = _planes(result, sheet, default)
    for panel, plane in zip(sheet.panels(len(planes), width=4, height=2.8), planes, strict=True):
        heat_map(panel, plane, x, y, smooth=True)


def surfaces(result: Result, sheet: Sheet) -> None:
    planes, x, y = _planes(result, sheet)
    for panel, plane in zip(sheet.panels(len(planes), solid=True), planes, strict=True):
        mesh = np.meshgrid(plane[x], plane[y], indexing="ij")
        heights = np.ma.masked_invalid(plane.transpose(x, y).values)
        look = {"cmap": COLOUR_MAP, "edgecolor": (0, 0, 0, 0.25), "linewidth": 0.2, "rasterized": True}
        panel.plot_surface(*mesh, heights, rcount=SURFACE_LINES, ccount=SURFACE_LINES, **look)
        name_axes(panel, plane[x], plane[y], plane)


def slices(result: Result, sheet: Sheet, default: list[str] | None = None) -> None:
    """Each field against the state that moves it most, unless one is named. A second gives a line for several sizes."""
    states, fields = grid_states(result), _chosen(result, sheet, default)
    axes = sheet.axes(states, states if len(states) == 1 else [], (0, 1, 2))
    held = _held(result, sheet, axes)
    for panel, field in zip(sheet.panels(len(fields)), fields, strict=True):
        x = axes[0] if axes else max(states, key=lambda name: float(field.std(name).mean()))
        line = _section(field, {name: value for name, value in held.items() if name != x})
        for other in axes[1:]:
            low, high = line[other].values[[0, -1]]
            line = line.interp({other: np.linspace(low, high, 2 * SLICES + 1)[1::2]})
        lines(panel, line[x], line, x)


def loss(result: Result, sheet: Sheet) -> None:
    (maps if len(grid_states(result)) > 1 else slices)(result, sheet, [LOSS])
