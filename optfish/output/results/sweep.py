"""One row of findings for each point."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

from optfish.output.labelled import with_role
from optfish.output.results.base import Result
from optfish.output.tables import Table, evenly_spread, show_number

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS, MOST_COLUMNS = 30, 6
# With this few points each gets a column, which leaves room for every finding.
FEW_POINTS = 9
HEAD_WIDTH = 14


class Sweep(Result):
    """``data`` has ``status`` and every finding, over the varied names of a full grid or else over ``point``."""

    kind = "sweep"

    @property
    def rows(self) -> list[dict[str, Any]]:
        """Each point's values, its ``status``, and the keys of its command's own JSON or an ``error``."""
        return self.details["rows"]

    @property
    def findings(self) -> list[str]:
        return with_role(self.data, "finding")

    def main_findings(self) -> list[str]:
        """Totals and risks if there are any; the first few that vary."""
        names = [name for name in self.findings if not name.startswith("error.")]
        varying = [
            name for name in names if self.data[name].max() - self.data[name].min() > 1e-7 * abs(self.data[name]).max()
        ]
        if self.details["run"] == "compare":
            totals = [
                name for name in names if name.endswith(".total") and name.split(".")[-2] not in ("summary", "payoff")
            ]
            return [name for name in names if name == "cooperation_gain" or name in totals][:MOST_COLUMNS]
        return (varying or names)[:MOST_COLUMNS]

    def to_frame(self) -> pd.DataFrame:
        frame = self.data.to_dataframe().reset_index()
        first = [name for name in ("scenario", *self.details["varied"], "status") if name in frame]
        return frame[[*first, *self.findings]].assign(error=[row.get("error", "") for row in self.rows])

    def sentences(self) -> list[str]:
        solved = len(self.rows) - self.certificate["failed"]
        name = self.main_findings()[-1 if "cooperation_gain" in self.data else 0]
        low, high = float(self.data[name].min()), float(self.data[name].max())
        sentences = [
            f"{solved:,} of {len(self.rows):,} points were solved; {name} runs from {show_number(low)} to "
            f"{show_number(high)}."
        ]
        if self.status == "approximate":
            sentences.append(f"At {self.certificate['approximate']:,} of them an equilibrium is only approximate.")
        if len(self.rows) > FEW_POINTS:
            sentences.append(f"--out FILE.csv or --json gives every point, with all {len(self.findings)} findings.")
        return sentences

    def tables(self) -> list[Table]:
        frame, varied = self.to_frame(), self.details["varied"]
        status = [] if (frame["status"] == "solved").all() else ["status"]
        if len(frame) <= FEW_POINTS:
            heads = (
                [textwrap.fill(label, HEAD_WIDTH, break_long_words=False) for label in frame["scenario"]]
                if "scenario" in frame
                else [""] * len(frame)
            )
            inputs = [[name, *(f"{value:g}" for value in frame[name])] for name in varied if "scenario" not in frame]
            names = [name for name in self.findings if not name.startswith("error.")]
            rows = [[name, *frame[name]] for name in status + names]
            return [Table(f"Sweep of {self.details['run']}", ["", *heads], inputs + rows, alike="row")]
        names = [*(["scenario"] if "scenario" in frame else varied), *self.main_findings(), *status]
        shown = frame.iloc[evenly_spread(len(frame), MOST_ROWS)]
        title = f"Sweep of {self.details['run']}" + (
            f" ({len(shown)} of {len(frame):,} points)" if len(shown) < len(frame) else ""
        )
        return [
            Table(title, [name.replace(".", "\n", 1) for name in names], shown[names].to_numpy(dtype=object).tolist())
        ]
