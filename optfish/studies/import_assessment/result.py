"""An assessment, imported as an age-structured model."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from optfish.results.labelled import wide_frame, with_role
from optfish.results.model_file import ModelResult
from optfish.results.tables import Table

if TYPE_CHECKING:
    import pandas as pd


class AssessmentResult(ModelResult):
    """``model`` is the imported model; ``data`` has the stock's history, its biology by age and its recruitment."""

    kind = "assessment"

    @property
    def years(self) -> list[int]:
        return self.data["year"].values.tolist()

    @property
    def ages(self) -> list[int]:
        return self.data["age"].values.tolist()

    @property
    def ssb(self) -> dict[int, float]:
        """Spawning biomass in tonnes at spawning time, for each year that has all it takes."""
        return self.data["ssb"].to_series().dropna().to_dict()

    def _findings(self) -> dict[str, Any]:
        return {"years": self.years, "ages": self.ages, "ssb": self.ssb} | self.details

    def to_frame(self) -> pd.DataFrame:
        return wide_frame(self.data, with_role(self.data, "history", "observed", "fitted", "residual"), ["year"])

    def sentences(self) -> list[str]:
        latest = " and ".join(f"{tonnes:,.0f} t in {year}" for year, tonnes in list(self.ssb.items())[-2:])
        return [f"The spawning stock was {latest}.", *self.details["remarks"], self.details["payoff_note"]]

    def tables(self) -> list[Table]:
        details, recruitment = self.details, self.details["recruitment"]
        used = [[entry["as"], entry["unit"], entry["years"], Path(entry["file"]).name] for entry in details["sources"]]
        names = with_role(self.data, "by age")
        heads = [f"{name.replace('_', ' ')}\n{self.data[name].attrs['units']}".strip() for name in names]
        ages = [f"{age}+" if details["plus_group"] and age == self.ages[-1] else str(age) for age in self.ages]
        by_age = [[age, *(float(self.data[name].values[at]) for name in names)] for at, age in enumerate(ages)]
        curve = [
            [name, value, recruitment["standard_errors"][name], self.about["parameters"][name]["unit"]]
            for name, value in recruitment["parameters"].items()
        ]
        return [
            Table("Data", ["used as", "unit", "years", "from"], used),
            Table(
                f"Means over {details['recent_years']}, and the start in {details['first_year']}",
                ["age", *heads],
                by_age,
            ),
            Table(
                f"Recruitment: {recruitment['curve']}, from the recruits of {recruitment['years']}",
                ["", "estimate", "standard error", "unit"],
                curve,
                alike="none",
            ),
        ]
