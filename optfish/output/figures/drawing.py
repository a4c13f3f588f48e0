"""From a result and the user's choices to a figure, and from a figure to a file's bytes."""

import io
from collections.abc import Mapping, Sequence

import matplotlib
from matplotlib.figure import Figure

from optfish.errors import InputError, unknown_name
from optfish.output.figures.catalogue import drawings_of
from optfish.output.figures.sheet import NotebookFigure, Sheet
from optfish.output.figures.style import SETTINGS
from optfish.output.results.base import Result

DOTS_PER_INCH = 200
# Without a date, the same result gives the same file.
_UNDATED = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def draw(
    result: Result,
    kind: str | None = None,
    series: str | Sequence[str] = (),
    axes: str | Sequence[str] = (),
    at: Mapping[str, float] | None = None,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    onto: Figure | None = None,
) -> Figure:
    drawings = drawings_of(result)
    if not drawings:
        raise InputError(f"this {result.kind} has nothing to draw")
    kind = kind or next(iter(drawings))
    if kind not in drawings:
        raise unknown_name("figure", kind, drawings)
    given = {"series": series, "axes": axes, "at": at, "ranges": ranges}
    choices = {key: [value] if isinstance(value, str) else value for key, value in given.items() if value}
    with matplotlib.rc_context(SETTINGS):
        sheet = Sheet(onto or NotebookFigure(layout="constrained"), choices, fresh=onto is None)
        drawings[kind].draw(result, sheet)
        if sheet.choices:
            raise InputError(f"the figure {kind!r} has no choice of {' or '.join(map(repr, sheet.choices))}")
        sheet.add_legend()
    return sheet.figure


def render(figure: Figure, file_type: str) -> bytes:
    """Journals ask for TrueType fonts in a PDF, not matplotlib's usual Type 3."""
    with matplotlib.rc_context(SETTINGS | {"pdf.fonttype": 42, "svg.hashsalt": "optfish"}):
        figure.savefig(image := io.BytesIO(), format=file_type, dpi=DOTS_PER_INCH, metadata=_UNDATED[file_type])
    return image.getvalue()
