"""Which figures each kind of result has. The first that applies is its default."""

from collections.abc import Callable
from typing import Any, NamedTuple

from optfish.output.figures import paths, payoffs
from optfish.output.figures.sheet import Sheet


class Drawing(NamedTuple):
    draw: Callable[[Any, Sheet], None]
    caption: str
    applies: Callable[[Any], Any] = lambda result: True
    in_report: bool = True


FIGURES = {
    "comparison": {
        "overview": Drawing(payoffs.overview, "Payoffs", lambda result: "year" in result.data.dims),
        "payoffs": Drawing(payoffs.payoffs, ""),
    },
    "path": {"paths": Drawing(paths.paths, "")},
}


def drawings_of(result: Any) -> dict[str, Drawing]:
    return {name: drawing for name, drawing in FIGURES.get(result.kind, {}).items() if drawing.applies(result)}
