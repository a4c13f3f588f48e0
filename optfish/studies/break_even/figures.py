"""The figure of a search for a break-even point."""

from optfish.drawing.gallery import Gallery
from optfish.drawing.marks import name_axes
from optfish.drawing.sheet import Drawing, Sheet
from optfish.drawing.style import BLUE, GUIDE, RED
from optfish.studies.break_even.result import BreakEven


def break_even(result: BreakEven, sheet: Sheet) -> None:
    (panel,) = sheet.panels(1)
    x, y = result.data[result.name], result.data["finding"].rename(result.output)
    panel.plot(x, y, "o-", color=BLUE, label="values tried")
    panel.axhline(result.level, **GUIDE)
    panel.axvline(result.value, color=RED, linestyle="--", linewidth=1, label=f"break-even at {result.value:.5g}")
    name_axes(panel, x, y)


GALLERIES = {BreakEven: Gallery({"lines": Drawing(break_even, "The finding at each value that was tried.")})}
