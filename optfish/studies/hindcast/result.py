"""What was caught, what the policy advises at the same stocks, and a replay under the policy."""

from __future__ import annotations

from typing import TYPE_CHECKING

from optfish.results.base import Result
from optfish.results.labelled import wide_frame, with_role
from optfish.results.tables import Table, with_unit

if TYPE_CHECKING:
    import pandas as pd

CASES = ("actual", "advised", "replayed")


class Hindcast(Result):
    """``data`` has each state and control (or its catch) by ``year`` and ``case``: actual, advised and replayed."""

    kind = "hindcast"

    @property
    def means(self) -> dict[str, dict[str, float]]:
        return self.details["means"]

    @property
    def correlations(self) -> dict[str, float]:
        """Of each control's advised and actual values."""
        return self.details["correlations"]

    def to_frame(self) -> pd.DataFrame:
        return wide_frame(self.data, list(self.means), ["year"])

    def sentences(self) -> list[str]:
        return [
            f"At the observed stocks the policy advises {means['advised'] / means['actual']:.0%} of the actual {name}; "
            f"the two have a correlation of {self.correlations[name]:.2f}."
            for name in with_role(self.data, "control")
            if (means := self.means[name])["actual"]
        ]

    def tables(self) -> list[Table]:
        years = self.data["year"].values
        rows = [
            [with_unit(name, self.data[name].attrs["units"]), *means.values()] for name, means in self.means.items()
        ]
        heads = ["", "actual", "advised at the\nactual stocks", "replayed under\nthe policy"]
        return [Table(f"Means, {years[0]} to {years[-1]}", heads, rows, alike="row")]
