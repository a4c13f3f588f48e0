"""The trade between a rule's value and its risk."""

from optfish.drawing.gallery import Gallery
from optfish.drawing.marks import in_percent
from optfish.drawing.sheet import Drawing, Sheet
from optfish.drawing.style import BLUE, DASHED_GUIDE, GREY, RED, Look, labelled, words
from optfish.studies.tune.result import Tuning


def value_against_risk(result: Tuning, sheet: Sheet) -> None:
    (panel,), frontier = sheet.panels(1), result.frontier
    panel.plot(result.data["risk"], result.data["value"], ".", color=GREY, alpha=0.5, label="candidates")
    panel.plot(frontier["risk"], frontier["value"], "o-", color=BLUE, markersize=3, label="frontier")
    errors: Look = {"xerr": result.risk_error, "yerr": result.value_error}
    panel.errorbar(result.risk, result.value, fmt="D", color=RED, label="chosen, on fresh runs", zorder=4, **errors)
    panel.axvline(result.max_risk, label="limit", **DASHED_GUIDE)
    panel.set(xlabel=words(result.risk_statistic), ylabel=labelled("present value", result.about["payoff_unit"]))
    panel.set_xlim(left=-0.03 * panel.get_xlim()[1])
    in_percent(panel.xaxis)


GALLERIES = {
    Tuning: Gallery({"frontier": Drawing(value_against_risk, "Each candidate rule's value against its risk.")})
}
