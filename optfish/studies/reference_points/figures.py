"""Yield and risk against F."""

import numpy as np

from optfish.drawing.gallery import Gallery
from optfish.drawing.marks import in_percent, name_axes
from optfish.drawing.sheet import Drawing, Sheet
from optfish.drawing.style import BLACK, BLUE, DOTTED_GUIDE, GREEN, ORANGE, PINK, RED
from optfish.studies.reference_points.result import ReferencePoints


def yield_and_risk(result: ReferencePoints, sheet: Sheet) -> None:
    data, (lower, upper) = result.data, result.F_MSY_range
    names = sheet.series([name for name in ("catch", "profit", "ssb", "risk") if name in data])
    marks = [("F_MSY", result.F_MSY, GREEN, "-"), ("F_p05", result.F_p05, ORANGE, "--")]
    marks += [("F_lim", result.F_lim, RED, "-."), ("F_MEY", result.F_MEY if "profit" in data else None, PINK, ":")]
    last = max(f or 0.0 for f in (upper, *(mark[1] for mark in marks)))
    right = float(np.clip(data["F"].values[-1], 1.03 * last, 1.25 * last))
    for panel, name in zip(sheet.panels(len(names)), names, strict=True):
        # One point past the edge, so that the lines reach it.
        shown = data[name].isel(F=slice(int((data["F"] < right).sum()) + 1))
        if name == "risk":
            panel.plot(shown["F"], shown, "-", color=BLUE)
            panel.axhline(0.05, **DOTTED_GUIDE)
            name_axes(panel, shown["F"], shown.rename("years below Blim"))
            in_percent(panel.yaxis)
        else:
            for low, high, opacity in ((0.05, 0.95, 0.15), (0.25, 0.75, 0.3)):
                band = shown.sel(quantile=low), shown.sel(quantile=high)
                panel.fill_between(shown["F"], *band, color=BLUE, alpha=opacity, lw=0, label=f"{low:.0%} to {high:.0%}")
            panel.plot(shown["F"], shown.sel(quantile=0.5), "-", color=BLUE, label="median")
            name_axes(panel, shown["F"], shown.rename("spawning stock" if name == "ssb" else name))
        if name == "ssb":
            panel.axhline(result.Blim, color=BLACK, linewidth=0.9, linestyle="--", label="Blim")
            panel.set_ylim(0, 3 * max(result.B_MSY, result.Blim, result.points["F_MEY"]["ssb"] / 2))
        panel.axvspan(lower or 0.0, upper or right, color=GREEN, alpha=0.08, linewidth=0, label="range of F_MSY")
        for label, f, colour, dashes in marks:
            if f is not None:
                triggered = ", with trigger" if label == "F_p05" and result.Btrigger else ""
                panel.axvline(f, color=colour, linestyle=dashes, linewidth=1.1, label=f"{label} {f:.3g}{triggered}")
        panel.set_xlim(0, right)


GALLERIES = {
    ReferencePoints: Gallery(
        {"yield": Drawing(yield_and_risk, "The long-run catch, spawning stock and risk against a constant F.")}
    )
}
