"""The past beside the policy's advice."""

from optfish.drawing.gallery import Gallery
from optfish.drawing.marks import lines
from optfish.drawing.paths import scalar_series
from optfish.drawing.sheet import Drawing, Sheet
from optfish.studies.hindcast.result import Hindcast


def hindcast(result: Hindcast, sheet: Sheet) -> None:
    data = result.data
    names = sheet.series(scalar_series(data, "state", "control"))
    for panel, name in zip(sheet.panels(len(names)), names, strict=True):
        # Advice is given at the actual stocks, so for a stock it would be the same line twice.
        unseen = data["case"] == ("advised" if data[name].attrs["role"] == "state" else "")
        lines(panel, data["year"], data[name].where(~unseen), "year")


GALLERIES = {
    Hindcast: Gallery[Hindcast](
        {"paths": Drawing(hindcast, "What happened, the advice at the actual stocks, and a replay under the policy.")}
    )
}
