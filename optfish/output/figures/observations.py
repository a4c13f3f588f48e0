"""Models beside data: fits, residuals, imported assessments and hindcasts."""

from optfish.output.figures.marks import lines, name_axes
from optfish.output.figures.paths import draw_paths, scalar_series
from optfish.output.figures.sheet import Sheet
from optfish.output.figures.style import BLACK, BLUE, GUIDE
from optfish.output.labelled import with_role
from optfish.output.results.base import Result


def _measured(result: Result, sheet: Sheet) -> list[str]:
    return sheet.series([name.removeprefix("residual of ") for name in with_role(result.data, "residual")])


def fits(result: Result, sheet: Sheet) -> None:
    data, names = result.data, _measured(result, sheet)
    for panel, name in zip(sheet.panels(len(names)), names, strict=True):
        observed = data[f"observed {name}"]
        panel.plot(data["year"], observed, "o", color=BLACK, markersize=3, label="observed", zorder=3)
        panel.plot(data["year"], data[f"fitted {name}"], "-", color=BLUE, label="fitted")
        name_axes(panel, data["year"], observed.rename(name))


def residuals(result: Result, sheet: Sheet) -> None:
    data, names = result.data, _measured(result, sheet)
    for panel, name in zip(sheet.panels(len(names)), names, strict=True):
        panel.bar(data["year"], data[f"residual of {name}"], 0.7, color=BLUE)
        panel.axhline(0, **GUIDE)
        name_axes(panel, data["year"], data[f"residual of {name}"])


def past_series(result: Result) -> list[str]:
    return with_role(result.data, "history", "state", "catch")


def history(result: Result, sheet: Sheet) -> None:
    names = sheet.series(past_series(result))
    draw_paths(sheet.panels(len(names)), result.data, names)


def recruitment(result: Result, sheet: Sheet) -> None:
    (panel,), data = sheet.panels(1), result.data
    panel.plot(data["parent spawners"], data["observed recruits"], "o", color=BLACK, label="observed")
    panel.plot(
        data["spawners"], data["recruitment curve"], "-", color=BLUE, label=result.details["recruitment"]["curve"]
    )
    name_axes(panel, data["spawners"], data["observed recruits"].rename("recruits"))


def biology(result: Result, sheet: Sheet) -> None:
    names = sheet.series(with_role(result.data, "by age"))
    for panel, name in zip(sheet.panels(len(names)), names, strict=True):
        lines(panel, result.data["age"], result.data[name], "age", marker="o")


def hindcast(result: Result, sheet: Sheet) -> None:
    data = result.data
    names = sheet.series(scalar_series(data, "state", "control"))
    for panel, name in zip(sheet.panels(len(names)), names, strict=True):
        # Advice is given at the actual stocks, so for a stock it would be the same line twice.
        unseen = data["case"] == ("advised" if data[name].attrs["role"] == "state" else "")
        lines(panel, data["year"], data[name].where(~unseen), "year")
