"""Many runs of a harvest rule."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from optfish.output.labelled import wide_frame
from optfish.output.results.base import Result
from optfish.output.results.path import main_series
from optfish.output.tables import Table, rounded_error, show_number, with_unit

if TYPE_CHECKING:
    import pandas as pd

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def is_risk(name: str) -> bool:
    return name.endswith("_probability") or name.startswith("extinction_risk_")


class Simulation(Result):
    """``data`` has each series' mean by year, ``quantiles of`` and ``examples of`` it, and ``statistics by run``."""

    kind = "simulation"

    @property
    def summary(self) -> dict[str, float]:
        """Each statistic's mean over the runs."""
        return self.details["summary"]

    @property
    def standard_errors(self) -> dict[str, float]:
        return self.details["standard_errors"]

    @property
    def standard_deviations(self) -> dict[str, float]:
        """How much each statistic varies from run to run."""
        return self.details["standard_deviations"]

    @property
    def unmet_share(self) -> float:
        """The share of the years in which the stock or a bound left the rule less than it asked for."""
        return self.details["unmet_share"]

    def to_frame(self) -> pd.DataFrame:
        names = [each for name in main_series(self.data) for each in (name, f"quantiles of {name}")]
        return wide_frame(self.data, names, ["year"])

    def sentences(self) -> list[str]:
        years = self.data["year"].values
        runs = self.details["runs"]
        value = self.summary["present_value"]
        opening = f"Under the rule {self.details['rule']}, years {years[0]} to {years[-1]} have"
        if runs == 1:
            calm = [] if self.settings["noise"] else ["There is no noise, so one run is enough."]
            return [f"{opening} a present value of {self._in_payoff_units(show_number(value))}.", *calm]
        worth = self._in_payoff_units(f"{show_number(value)} +- {rounded_error(self.standard_errors['present_value'])}")
        risks = [
            f"{name} {share:.1%}" + (f" +- {self.standard_errors[name]:.1%}" if 0 < share < 1 else "")
            for name, share in self.summary.items()
            if is_risk(name)
        ]
        return [
            f"{opening} an expected present value of {worth}.",
            *([f"In {runs:,} runs: {'; '.join(risks)}."] if risks else []),
        ]

    def tables(self) -> list[Table]:
        units, samples = self.details["units"], self.data["statistics by run"]
        if self.details["runs"] == 1:
            rows = [[with_unit(name, units[name]), value] for name, value in self.summary.items()]
            return [Table("Summary", ["", ""], rows, alike="none")]

        def spread(name: str) -> list[float | None]:
            if name not in self.standard_deviations or is_risk(name):
                return [None] * 3
            values = samples.sel(statistic=name).values
            ends = np.nanquantile(values, [0.05, 0.95]).tolist() if np.isfinite(values).any() else [None, None]
            return [self.standard_deviations[name], *ends]

        rows = [
            [with_unit(name, units[name]), value, rounded_error(self.standard_errors[name]), *spread(name)]
            for name, value in self.summary.items()
        ]
        heads = ["", "mean", "standard\nerror", "sd between\nruns", "5%", "95%"]
        return [Table(f"Summary of {self.details['runs']:,} runs", heads, rows, alike="row")]

    def _certificate_line(self) -> str:
        return f"seed {self.settings['seed']}; each +- is one standard error" if self.details["runs"] > 1 else ""
