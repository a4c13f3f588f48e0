"""One regime's path through time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from optfish.output.labelled import wide_frame, with_role
from optfish.output.results.base import Result
from optfish.output.tables import Table, show_number, with_unit

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

SERIES = ("control", "state", "output")
MOST_COLUMNS, MOST_ROWS = 6, 24


def main_series(data: xr.Dataset, index: tuple[str, ...] = ("year",)) -> list[str]:
    """The controls, states and outputs that are single numbers, in that order."""
    return [name for name in with_role(data, *SERIES) if data[name].dims == index]


def column_head(data: xr.Dataset, name: str) -> str:
    return f"{name}\n{data[name].attrs.get('units', '')}".strip()


def some_years(years: np.ndarray) -> np.ndarray:
    """The positions of the whole years, thinned after the first dozen to fit a screen."""
    whole = np.flatnonzero(years == np.floor(years))
    if len(whole) <= MOST_ROWS:
        return whole
    stride = 5 * -(-(len(whole) - 12) // (5 * (MOST_ROWS - 13)))
    later = whole[12:-1]
    return np.r_[whole[:12], later[years[later] % stride == 0], whole[-1]]


class PathResult(Result):
    """``data`` has every control, state and output by year, the shadow prices and the states at the horizon."""

    kind = "path"

    @property
    def payoffs(self) -> dict[str, float]:
        """Each player's present value."""
        return self.details["payoffs"]

    @property
    def total(self) -> float:
        return sum(self.payoffs.values())

    @property
    def paths(self) -> dict[str, np.ndarray]:
        """States are those at the start of each step."""
        return {name: self.data[name].values for name in ("year", *with_role(self.data, *SERIES))}

    @property
    def summary(self) -> dict[str, float]:
        """The model's statistics."""
        return self.details["summary"]

    def _findings(self) -> dict[str, Any]:
        def of_role(role: str) -> dict[str, Any]:
            return {name.partition(" of ")[2]: self.data[name].values for name in with_role(self.data, role)}

        arrays = {"paths": self.paths, "final_state": of_role("final"), "shadow_prices": of_role("shadow price")}
        return self.details | {"total": self.total} | arrays

    def to_frame(self) -> pd.DataFrame:
        return wide_frame(self.data, with_role(self.data, *SERIES, "shadow price"), ["year"])

    def sentences(self) -> list[str]:
        shares = ", ".join(f"{player} {show_number(value, self.total)}" for player, value in self.payoffs.items())
        total = self._in_payoff_units(show_number(self.total))
        split = f": {shares}" if len(self.payoffs) > 1 else ""
        doubt = ["The equilibrium is only approximate."] if self.status == "approximate" else []
        return [f"Under the regime {self.details['regime']} the present value is {total}{split}.", *doubt]

    def tables(self) -> list[Table]:
        names, years = main_series(self.data)[:MOST_COLUMNS], self.data["year"].values
        rows = [[f"{years[at]:g}", *(float(self.data[name].values[at]) for name in names)] for at in some_years(years)]
        tables = [Table("Path", ["year", *(column_head(self.data, name) for name in names)], rows)]
        if self.summary:
            units = self.details["units"]
            summary = [[with_unit(name, units[name]), value] for name, value in self.summary.items()]
            tables.append(Table("Summary", ["", ""], summary, alike="none"))
        return tables
