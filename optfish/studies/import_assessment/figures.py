"""Figures of an imported stock."""

from optfish.drawing.gallery import Gallery
from optfish.drawing.marks import lines, name_axes
from optfish.drawing.observations import HISTORY, RESIDUALS
from optfish.drawing.sheet import Drawing, Sheet
from optfish.drawing.style import BLACK, BLUE, DASHES, GREEN, ORANGE, RED
from optfish.results.base import Result
from optfish.results.labelled import with_role
from optfish.studies.import_assessment.result import AssessmentResult


def recruitment(result: AssessmentResult, sheet: Sheet) -> None:
    (panel,), data = sheet.panels(1), result.data
    panel.plot(data["parent spawners"], data["observed recruits"], "o", color=BLACK, label="observed")
    panel.plot(data["spawners"], data["recruitment curve"], "-", color=BLUE, label=result.recruitment["curve"])
    for name, dashes, colour in zip(with_role(data, "rival curve"), DASHES[1:], (RED, GREEN, ORANGE), strict=False):
        panel.plot(data["spawners"], data[name], dashes, color=colour, linewidth=1, label=name.removesuffix(" curve"))
    name_axes(panel, data["spawners"], data["observed recruits"].rename("recruits"))


def biology(result: Result, sheet: Sheet) -> None:
    names = sheet.series(with_role(result.data, "by age"))
    for panel, name in zip(sheet.panels(len(names)), names, strict=True):
        lines(panel, result.data["age"], result.data[name], "age", marker="o")


GALLERIES = {
    AssessmentResult: Gallery[AssessmentResult](
        {
            "history": HISTORY,
            "recruitment": Drawing(
                recruitment, "Recruits against their parents, with the model's curve and the others."
            ),
            "residuals": RESIDUALS,
            "ages": Drawing(biology, "The biology and the starting numbers, by age."),
        }
    )
}
