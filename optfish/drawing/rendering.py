"""From a figure to a file's bytes."""

import io
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from optfish.drawing.style import SETTINGS
from optfish.files import PathLike, replacing

DOTS_PER_INCH = 200
# Without a date, the same result gives the same file.
_UNDATED = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def render(figure: Figure, file_type: str) -> bytes:
    """Journals ask for TrueType fonts in a PDF, not matplotlib's usual Type 3."""
    with matplotlib.rc_context(SETTINGS | {"pdf.fonttype": 42, "svg.hashsalt": "optfish"}):
        figure.savefig(image := io.BytesIO(), format=file_type, dpi=DOTS_PER_INCH, metadata=_UNDATED[file_type])
    return image.getvalue()


def save_figure(figure: Figure, path: PathLike) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(render(figure, Path(path).suffix.lower().removeprefix(".")))
