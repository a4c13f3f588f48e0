"""Numbers over a grid of varied names: equilibria, or a model's own equations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from optfish.output.labelled import wide_frame, with_role
from optfish.output.results.base import Result, plain
from optfish.output.results.path import column_head
from optfish.output.tables import Table, evenly_spread, show_number

if TYPE_CHECKING:
    import pandas as pd

PAYOFF = "total payoff"
MOST_ROWS, MOST_COLUMNS = 40, 6


class Curves(Result):
    @property
    def rows(self) -> list[dict[str, Any]]:
        """For each point, the varied values and all that was found there."""
        return plain(self.to_frame().reset_index().to_dict("records"), strict=False)

    def _findings(self) -> dict[str, Any]:
        return self.details | {"rows": self.rows}

    def to_frame(self) -> pd.DataFrame:
        return wide_frame(self.data, with_role(self.data, "output"), self.details["varied"])

    def main_series(self) -> list[str]:
        """The first few, and the last, which is usually the payoff."""
        *others, last = with_role(self.data, "output")
        return [*others[: MOST_COLUMNS - 1], last]

    def _table(self, title: str) -> Table:
        names = [*self.details["varied"], *self.main_series()]
        rows = self.to_frame().reset_index()[names].astype(float).to_numpy()
        shown = rows[evenly_spread(len(rows), MOST_ROWS)].tolist()
        if len(shown) < len(rows):
            title += f" ({len(shown)} of {len(rows):,} points)"
        return Table(title, [column_head(self.data, name) for name in names], shown)


class SteadyCurve(Curves):
    """``data`` has every single-number state and output, and the total payoff, over the varied names."""

    kind = "steady curve"

    def sentences(self) -> list[str]:
        best = self.to_frame().reset_index().sort_values(PAYOFF, ascending=False).iloc[0]
        where = ", ".join(f"{name} = {best[name]:g}" for name in self.details["varied"])
        payoff = self._in_payoff_units(show_number(best[PAYOFF]))
        return [f"Of these points, the highest yearly payoff is {payoff}, at {where}."]

    def tables(self) -> list[Table]:
        return [self._table("Stable equilibria")]


class EquationCurves(Curves):
    """``data`` has each equation's value over the varied names."""

    kind = "equations"

    def sentences(self) -> list[str]:
        return [
            "These are the equations of the first year, without noise. Stocks that are not varied are at their start, "
            "and controls that are neither varied nor held are at the value nearest 0."
        ]

    def tables(self) -> list[Table]:
        return [self._table("Equations")]
