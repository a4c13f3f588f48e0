"""How the checks of one engine against another came out."""

import textwrap

import numpy as np
from matplotlib.ticker import FuncFormatter, NullFormatter

from optfish.drawing.gallery import Gallery
from optfish.drawing.sheet import Drawing, Sheet
from optfish.drawing.style import BLACK, BLUE, RED, words
from optfish.studies.crosscheck.result import Crosscheck

# A logarithmic axis has no place for a gap of zero.
ROUNDING = 1e-16


def gaps(result: Crosscheck, sheet: Sheet) -> None:
    frame = result.to_frame()
    panel = sheet.rows([textwrap.fill(words(name), 44) for name in frame.index], 2)
    rows = np.arange(len(frame))
    sizes = frame[["gap", "tolerance"]].astype(float).clip(lower=ROUNDING)
    panel.plot(sizes["tolerance"], rows, "|", color=BLACK, markersize=12, markeredgewidth=1.5, label="tolerance")
    for passed, marker, tint, text in ((True, "o", BLUE, "passed"), (False, "X", RED, "failed")):
        if (which := frame["passed"].to_numpy() == passed).any():
            panel.plot(sizes["gap"][which], rows[which], marker, color=tint, markersize=6, label=text)
    panel.set(xscale="log", xlabel="relative gap")
    panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    panel.xaxis.set_minor_formatter(NullFormatter())
    panel.grid(axis="y")


GALLERIES = {
    Crosscheck: Gallery[Crosscheck](
        {"gaps": Drawing(gaps, "Each check's gap beside its tolerance.", lambda result: result.checks)}
    )
}
