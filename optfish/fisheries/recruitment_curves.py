"""The stock-recruitment curves of the age-structured family, each known by the name of its second parameter."""

import dataclasses
from collections.abc import Callable

import numpy as np

from optfish.fisheries.recruitment import beverton_holt, ricker
from optfish.model.symbols import Traced

# The width of the hockey stick's bend, as a share of its breakpoint.
BEND = 0.05


def hockey_stick(spawners: Traced, slope: Traced, breakpoint: Traced) -> Traced:
    """``R = slope min(S, breakpoint)`` with the corner rounded, in a form that is exact at ``S = 0``."""
    bend = (BEND * breakpoint) ** 2
    legs = np.sqrt(breakpoint**2 + bend), np.sqrt((spawners - breakpoint) ** 2 + bend)
    return slope * spawners * (legs[0] + breakpoint) / (spawners + legs[0] + legs[1])


@dataclasses.dataclass(frozen=True)
class Curve:
    title: str
    recruits: Callable[[Traced, Traced, Traced], Traced]
    """Of the spawners, the slope and the second parameter."""
    parameter: str
    power: int
    """The second parameter's unit is that of spawners to this power."""

    @property
    def _stem(self) -> str:
        return self.title.lower().replace("-", "_")

    def slope(self, alone: bool) -> str:
        """The name of the slope. In an average each curve has its own."""
        return "recruitment_slope" if alone else f"{self._stem}_slope"

    @property
    def weight(self) -> str:
        """The name of the curve's weight in an average."""
        return f"{self._stem}_weight"


CURVES = {
    "beverton-holt": Curve("Beverton-Holt", beverton_holt, "recruitment_saturation", -1),
    "ricker": Curve("Ricker", ricker, "recruitment_peak", 1),
    "hockey-stick": Curve("hockey-stick", hockey_stick, "recruitment_breakpoint", 1),
}
