"""Equilibria and reference points."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from optfish.output.labelled import wide_frame, with_role
from optfish.output.results.base import Result
from optfish.output.results.path import SERIES, column_head, main_series
from optfish.output.tables import Table, show_number

if TYPE_CHECKING:
    import pandas as pd

MOST_COLUMNS = 7


class SteadyStates(Result):
    kind = "steady states"

    @property
    def equilibria(self) -> list[dict[str, Any]]:
        """Each with its ``state``, ``controls``, ``stable``, ``outputs``, yearly ``payoffs`` and ``shadow_prices``."""
        return self.details["equilibria"]

    @property
    def reference_points(self) -> dict[str, dict[str, Any]]:
        """``MSY`` and ``MEY``, each with its ``catch``, ``payoff``, ``controls``, ``state`` and ``outputs``."""
        return self.details["reference_points"]

    def to_frame(self) -> pd.DataFrame:
        return wide_frame(self.data, ["stable", *with_role(self.data, *SERIES)], ["equilibrium"])

    def sentences(self) -> list[str]:
        regime, count = self.details["regime"], len(self.equilibria)
        setting = {"unfished": "Without fishing", "held": "With the controls held"}.get(
            regime, f"Under the regime {regime}"
        )
        stable = sum(each["stable"] for each in self.equilibria)
        found = "is 1 equilibrium" if count == 1 else f"are {count} equilibria"
        sentences = [f"{setting} there {found}, {stable} of them stable."]
        if regime not in ("unfished", "held"):
            sentences.append("All meet the optimality conditions; optimal paths from nearby lead to the stable ones.")
        for label, point in self.reference_points.items():
            controls = ", ".join(
                f"{name}_{label} = {show_number(np.mean(value))}" for name, value in point["controls"].items()
            )
            meaning = "sustainable catch" if label == "MSY" else "sustainable yearly payoff"
            sentences.append(f"The highest {meaning} ({label}) is at {controls}.")
        return sentences

    def tables(self) -> list[Table]:
        series = main_series(self.data, ("equilibrium",))
        names = sorted(series, key=lambda name: self.data[name].attrs["role"] != "state")[:MOST_COLUMNS]
        heads = [
            *(column_head(self.data, name) for name in names),
            f"yearly payoff\n{self.about['payoff_unit']}".strip(),
        ]

        def cells(point: dict[str, Any]) -> list[float]:
            return [(point["state"] | point["controls"] | point["outputs"])[name] for name in names]

        rows = [
            [*cells(each), sum(each["payoffs"].values()), "stable" if each["stable"] else "unstable"]
            for each in self.equilibria
        ]
        tables = [Table("Equilibria", [*heads, ""], rows)]
        if self.reference_points:
            points = [[label, *cells(point), point["payoff"]] for label, point in self.reference_points.items()]
            tables.append(Table("Reference points", ["", *heads], points))
        return tables
