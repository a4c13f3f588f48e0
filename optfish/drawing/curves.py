"""Numbers over a grid of varied names, as lines or as maps."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from optfish.drawing.marks import heat_map, lines
from optfish.drawing.sheet import Drawing, Sheet
from optfish.drawing.style import state_text
from optfish.errors import InputError
from optfish.results.curves import Varied
from optfish.results.findings import Role, regime_and_measure, role_of
from optfish.results.tables import evenly_spread

MOST_LINES, MOST_MARKERS = 7, 25


def grid_axes(result: Varied) -> list[str]:
    """The names that vary on a full grid; none if the points are a list."""
    names = [name for name in result.varied if name in result.data.dims]
    return [name for name in names if result.data.sizes[name] > 1] or names[:1]


def chosen_columns(result: Varied, sheet: Sheet, default: list[str] | None = None) -> list[str]:
    return sheet.series(result.columns, default or result.main_columns)


def _on_axes(result: Varied, sheet: Sheet, counts: tuple[int, ...]) -> tuple[xr.Dataset, list[str]]:
    """The grid over the chosen axes. Other names stay at the value asked for, or at their middle one."""
    data, varied = result.data, grid_axes(result)
    findings = result.columns if 1 in counts else []
    axes = sheet.axes([*varied, *findings], varied[:2], counts)
    if set(axes[1:]) - set(varied):
        raise InputError(f"axes: the second must be one of {', '.join(varied)}")
    # A finding on the horizontal axis is traced along the first varied name that is free.
    along = axes if axes[0] in varied else [*[name for name in varied if name not in axes][:1], *axes[1:]]
    if len(along) < len(axes):
        raise InputError(f"axes: {axes[1]} is all that varies, so name {axes[0]} alone")
    others = [name for name in varied if name not in along]
    held = {name: data[name].values[data.sizes[name] // 2] for name in others} | sheet.at(others)
    for name, value in held.items():
        if not (matches := np.flatnonzero(np.isclose(data[name], value, rtol=1e-4, atol=0))).size:
            raise InputError(f"at: {name} took the values {', '.join(f'{each:g}' for each in data[name].values[:20])}")
        data = data.isel({name: matches[0]})
    if held:
        sheet.figure.suptitle(f"At {state_text(result.data, held)}")
    lone = {dim: 0 for dim in data.dims if dim not in along}
    return data.isel(lone).sortby(along).transpose(*along), axes


def curves(result: Varied, sheet: Sheet, default: list[str] | None = None) -> None:
    data, (x, *family) = _on_axes(result, sheet, (1, 2))
    names = chosen_columns(result, sheet, default)
    for name in family:
        data = data.isel({name: evenly_spread(data.sizes[name], MOST_LINES)})
    along = str(data[names[0]].dims[0])
    look = {"marker": "o", "markersize": 3} if data.sizes[along] <= MOST_MARKERS else {}
    groups = [[name] for name in names] if family else _alike(data, names)
    for panel, group in zip(sheet.panels(len(groups)), groups, strict=True):
        if len(group) == 1:
            lines(panel, data[x], data[group[0]], along, **look)
            continue
        measure = _measure(data[group[0]])
        together = data[group].to_dataarray("finding", measure).assign_attrs(data[group[0]].attrs)
        short = [name.removesuffix(f".{measure}") for name in group]
        lines(panel, data[x], together.assign_coords(finding=short), along, **look)


def _measure(column: xr.DataArray) -> str:
    return "probability" if role_of(column) is Role.RISK else regime_and_measure(column)[1]


def _alike(data: xr.Dataset, names: list[str]) -> list[list[str]]:
    """One measure under several regimes shares a panel, and so do all risks."""
    groups: dict[tuple[str, str], list[str]] = {}
    for name in names:
        groups.setdefault((_measure(data[name]), data[name].attrs["units"]), []).append(name)
    return list(groups.values())


def maps(result: Varied, sheet: Sheet) -> None:
    data, (x, y) = _on_axes(result, sheet, (2,))
    names = chosen_columns(result, sheet)
    for panel, name in zip(sheet.panels(len(names), width=4, height=2.8), names, strict=True):
        heat_map(panel, data[name], x, y)


def _has_axes(least: int) -> Callable[[Varied], bool]:
    return lambda result: len(grid_axes(result)) >= least


MAP = Drawing(maps, "Findings over two of the varied names.", _has_axes(2))
LINES = Drawing(curves, "Findings along a varied name.", _has_axes(1))
