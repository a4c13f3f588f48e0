"""Figures of a fit."""

from optfish.drawing.gallery import Gallery
from optfish.drawing.marks import name_axes
from optfish.drawing.observations import HISTORY, RESIDUALS, measured
from optfish.drawing.sheet import Drawing, Sheet
from optfish.drawing.style import BLACK, BLUE
from optfish.results.base import Result
from optfish.studies.fit.result import FitResult


def fits(result: Result, sheet: Sheet) -> None:
    data, names = result.data, measured(result, sheet)
    for panel, name in zip(sheet.panels(len(names)), names, strict=True):
        observed = data[f"observed {name}"]
        panel.plot(data["year"], observed, "o", color=BLACK, markersize=3, label="observed", zorder=3)
        panel.plot(data["year"], data[f"fitted {name}"], "-", color=BLUE, label="fitted")
        name_axes(panel, data["year"], observed.rename(name))


GALLERIES = {
    FitResult: Gallery[FitResult](
        {"fit": Drawing(fits, "Observed and fitted series."), "residuals": RESIDUALS, "history": HISTORY}
    )
}
