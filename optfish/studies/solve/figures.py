"""Figures of a path."""

from optfish.drawing.gallery import Gallery
from optfish.drawing.paths import AGES, PATHS, draw_paths, scalar_series
from optfish.drawing.phase import TRAJECTORY
from optfish.drawing.sheet import Drawing, Sheet
from optfish.results.base import Result
from optfish.studies.solve.result import PathResult


def shadow_prices(result: Result, sheet: Sheet) -> None:
    names = sheet.series(scalar_series(result.data, "shadow price"))
    draw_paths(sheet.panels(len(names)), result.data, names)


GALLERIES = {
    PathResult: Gallery[PathResult](
        {
            "paths": PATHS,
            "ages": AGES,
            "shadow-prices": Drawing(
                shadow_prices,
                "What one more unit of each stock is worth.",
                lambda result: scalar_series(result.data, "shadow price"),
            ),
            "phase": TRAJECTORY,
        }
    )
}
