"""Findings over the values that a sweep or a curve varies."""

import numpy as np
import xarray as xr

from optfish.errors import InputError
from optfish.output.figures.marks import heat_map, lines, name_axes
from optfish.output.figures.sheet import Sheet
from optfish.output.figures.style import BLUE, GUIDE, RED, label, state_text, words
from optfish.output.labelled import with_role
from optfish.output.results.base import Result
from optfish.output.results.curves import Curves
from optfish.output.results.simulation import is_risk
from optfish.output.results.sweep import Sweep
from optfish.output.tables import evenly_spread

MOST_LINES, MOST_MARKERS, MOST_BARS = 7, 25, 40


def grid_axes(result: Result) -> list[str]:
    """The names that vary on a full grid; none if the points are a list."""
    names = [name for name in result.details["varied"] if name in result.data.dims]
    return [name for name in names if result.data.sizes[name] > 1] or names[:1]


def is_one_at_a_time(result: Sweep) -> bool:
    if "scenario" not in result.data.coords or result.data["scenario"].values[0] != "base":
        return False
    changes = _changes(result).sum(axis=0)
    return bool(changes.max() == 1)


def _changes(result: Sweep) -> np.ndarray:
    inputs = np.array([result.data[name].values for name in result.details["varied"]])
    return inputs != inputs[:, :1]


def risks(result: Sweep) -> list[str]:
    return [name for name in result.findings if is_risk(name) and not name.startswith("error.")]


def _chosen(result: Result, sheet: Sheet, default: list[str] | None = None) -> list[str]:
    if isinstance(result, Sweep):
        return sheet.series(result.findings, default or result.main_findings())
    assert isinstance(result, Curves)
    return sheet.series(with_role(result.data, "output"), result.main_series())


def _on_axes(result: Result, sheet: Sheet, counts: tuple[int, ...]) -> tuple[xr.Dataset, list[str]]:
    """The grid over the chosen axes. Other names stay at the value asked for, or at their middle one."""
    data, varied = result.data, grid_axes(result)
    findings = with_role(data, "finding", "output") if 1 in counts else []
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


def curves(result: Result, sheet: Sheet, default: list[str] | None = None) -> None:
    data, (x, *family) = _on_axes(result, sheet, (1, 2))
    names = _chosen(result, sheet, default)
    for name in family:
        data = data.isel({name: evenly_spread(data.sizes[name], MOST_LINES)})
    along = str(data[names[0]].dims[0])
    look = {"marker": "o", "markersize": 3} if data.sizes[along] <= MOST_MARKERS else {}
    groups = [[name] for name in names] if family else _alike(data, names)
    for panel, group in zip(sheet.panels(len(groups)), groups, strict=True):
        if len(group) == 1:
            lines(panel, data[x], data[group[0]], along, **look)
            continue
        measure = _measure(group[0])
        together = data[group].to_dataarray("finding", measure).assign_attrs(data[group[0]].attrs)
        short = [name.removesuffix(f".{measure}") for name in group]
        lines(panel, data[x], together.assign_coords(finding=short), along, **look)


def _measure(finding: str) -> str:
    return "probability" if is_risk(finding) else finding.rpartition(".")[2]


def _alike(data: xr.Dataset, names: list[str]) -> list[list[str]]:
    """One measure under several regimes shares a panel, and so do all risks."""
    groups: dict[tuple[str, str], list[str]] = {}
    for name in names:
        groups.setdefault((_measure(name), data[name].attrs["units"]), []).append(name)
    return list(groups.values())


def risk_curves(result: Sweep, sheet: Sheet) -> None:
    curves(result, sheet, risks(result))


def maps(result: Result, sheet: Sheet) -> None:
    data, (x, y) = _on_axes(result, sheet, (2,))
    names = _chosen(result, sheet)
    for panel, name in zip(sheet.panels(len(names), width=4, height=2.8), names, strict=True):
        heat_map(panel, data[name], x, y)


def _one_finding(result: Sweep, sheet: Sheet) -> xr.DataArray:
    names = _chosen(
        result, sheet, ["cooperation_gain"] if "cooperation_gain" in result.data else result.main_findings()[:1]
    )
    if len(names) > 1:
        raise InputError("series: this figure takes one")
    return result.data[names[0]]


def tornado(result: Sweep, sheet: Sheet) -> None:
    """What each name's lowest and highest values do, the widest swing on top."""
    finding = _one_finding(result, sheet)
    base, swings = float(finding[0]), {}
    for name, changed in zip(result.details["varied"], _changes(result), strict=True):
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
    finding, varied = _one_finding(result, sheet), result.details["varied"]
    names = sheet.axes([*varied, *result.findings], varied[:6], tuple(range(1, 13)))
    for panel, name in zip(sheet.panels(len(names)), names, strict=True):
        panel.plot(result.data[name], finding, "o", markersize=3, alpha=0.7, rasterized=finding.size > 2000)
        name_axes(panel, result.data[name], finding)
