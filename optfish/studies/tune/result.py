"""A tuned harvest rule, and the candidates that it beat."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from optfish.results.base import Result
from optfish.results.tables import Table, rounded_error, show_number, with_unit

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 12


class Tuning(Result):
    """``model`` has the tuned values. ``data`` has every candidate's parameters, ``value`` and ``risk``."""

    kind = "tuning"

    @property
    def parameters(self) -> dict[str, float]:
        return self.details["parameters"]

    @property
    def frontier(self) -> pd.DataFrame:
        """The candidates that no other beats in both value and risk, from the safest on."""
        frame = self.to_frame()
        return frame[frame.pop("on frontier") == 1].sort_values("risk")

    def _findings(self) -> dict[str, Any]:
        return self.details | {"frontier": self.frontier.to_dict("records")}

    def sentences(self) -> list[str]:
        found, foresight = self.details, self.details["foresight"]
        values = ", ".join(f"{name} = {value:g}" for name, value in self.parameters.items())
        worth = self._in_payoff_units(f"{show_number(found['value'])} +- {rounded_error(found['value_error'])}")
        sentences = [
            f"The best rule {found['rule']} with {found['risk_statistic']} under {found['max_risk']:.1%} has {values}.",
            f"On fresh random numbers it is worth {worth}, "
            f"with a risk of {found['risk']:.2%} +- {found['risk_error']:.2%}.",
        ]
        if foresight:
            gap = self._in_payoff_units(f"{show_number(foresight['gap'])} +- {rounded_error(foresight['gap_error'])}")
            unsolved = f"; {foresight['unsolved']} more could not be solved" if foresight["unsolved"] else ""
            sentences.append(f"Perfect foresight would earn {gap} more (over {foresight['runs']} futures{unsolved}).")
        return sentences

    def tables(self) -> list[Table]:
        frontier = self.frontier
        shown = frontier.iloc[:: -(-len(frontier) // MOST_ROWS)]
        rows = [
            [*(row[name] for name in self.parameters), row["value"], f"{row['risk']:.2%}"]
            for row in shown.to_dict("records")
        ]
        heads = [*self.parameters, with_unit("value", self.about["payoff_unit"]), "risk"]
        return [Table("Frontier of value against risk", heads, rows)]
