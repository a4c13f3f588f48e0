"""One engine against another."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from optfish.results.base import Result
from optfish.results.status import Status
from optfish.results.tables import Table

if TYPE_CHECKING:
    import pandas as pd


class Crosscheck(Result):
    kind = "crosscheck"

    @property
    def checks(self) -> list[dict[str, Any]]:
        """Each with its ``name``, relative ``gap``, ``tolerance``, whether it ``passed``, and the two ``values``."""
        return self.details["checks"]

    @property
    def passed(self) -> bool:
        return all(check["passed"] for check in self.checks)

    @property
    def status(self) -> Status:
        return Status.SOLVED if self.passed else Status.CHECKS_FAILED

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self.checks, columns=["name", "gap", "tolerance", "passed"]).set_index("name")

    def sentences(self) -> list[str]:
        failed = sum(not check["passed"] for check in self.checks)
        verdict = (
            f"{failed} of {len(self.checks)} checks FAILED." if failed else f"All {len(self.checks)} checks passed."
        )
        return [verdict, *(f"Not checked: {name}: {reason}" for name, reason in self.details["skipped"].items())]

    def tables(self) -> list[Table]:
        rows = [
            [
                check["name"],
                *check["values"],
                f"{check['gap']:.1e}",
                f"{check['tolerance']:.1e}",
                "passed" if check["passed"] else "FAILED",
            ]
            for check in self.checks
        ]
        return [Table("Checks", ["", "one", "other", "gap", "tolerance", ""], rows, alike="row")]
