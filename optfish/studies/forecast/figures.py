"""What each catch option takes and what it leaves."""

from optfish.drawing.gallery import Gallery
from optfish.drawing.sheet import Drawing, Sheet
from optfish.drawing.style import BLUE, GREEN, ORANGE, RED, labelled
from optfish.studies.forecast.result import Forecast

_LIMITS = {"Blim": (RED, "--"), "Btrigger": (ORANGE, "-.")}


def catch_options(result: Forecast, sheet: Sheet) -> None:
    data = result.data.sortby("catch")
    names = sheet.series([name for name in ("catch", "profit", "ssb") if name in data])
    bases = data["basis"].values.tolist()
    panels = sheet.panels(len(names))
    sheet.resize(1.6 + 2.7 * len(names), min(1.4 + 0.26 * len(bases), 12))
    colours = [GREEN if basis == "advice rule" else BLUE for basis in bases]
    for panel, name in zip(panels, names, strict=True):
        panel.barh(range(len(bases)), data[name], 0.65, color=colours)
        panel.set_yticks(range(len(bases)), bases if panel is panels[0] else [""] * len(bases))
        panel.set_ylim(len(bases) - 0.4, -0.6)
        panel.tick_params(axis="y", length=0)
        panel.locator_params(axis="x", nbins=4)
        what = f"spawning stock in {result.ssb_year}" if name == "ssb" else f"{name} in {result.year}"
        panel.set_xlabel(labelled(what, data[name].attrs["units"]))
        for limit, level in result.limits.items() if name == "ssb" else ():
            panel.axvline(level, color=_LIMITS[limit][0], linestyle=_LIMITS[limit][1], linewidth=1.2, label=limit)


GALLERIES = {
    Forecast: Gallery(
        {"options": Drawing(catch_options, "Each option's catch, and the spawning stock that it leaves.")}
    )
}
