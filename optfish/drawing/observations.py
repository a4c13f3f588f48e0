"""Models beside data: fits, residuals, imported assessments and hindcasts."""

from optfish.drawing.marks import name_axes
from optfish.drawing.paths import draw_paths
from optfish.drawing.sheet import Drawing, Sheet
from optfish.drawing.style import BLUE, GUIDE
from optfish.results.base import Result
from optfish.results.labelled import with_role


def measured(result: Result, sheet: Sheet) -> list[str]:
    return sheet.series([name.removeprefix("residual of ") for name in with_role(result.data, "residual")])


def residuals(result: Result, sheet: Sheet) -> None:
    data, names = result.data, measured(result, sheet)
    for panel, name in zip(sheet.panels(len(names)), names, strict=True):
        panel.bar(data["year"], data[f"residual of {name}"], 0.7, color=BLUE)
        panel.axhline(0, **GUIDE)
        name_axes(panel, data["year"], data[f"residual of {name}"])


def past_series(result: Result) -> list[str]:
    return with_role(result.data, "history", "state", "catch")


def history(result: Result, sheet: Sheet) -> None:
    names = sheet.series(past_series(result))
    draw_paths(sheet.panels(len(names)), result.data, names)


RESIDUALS = Drawing(residuals, "What the fit leaves unexplained, by year.")
HISTORY = Drawing(history, "The stock and its fishery in the past.", past_series)
