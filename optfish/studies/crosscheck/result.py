"""One engine against another."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypedDict

from optfish.results.base import Result, with_fields
from optfish.results.findings import Finding, Role, single_numbers
from optfish.results.status import Status
from optfish.results.tables import Table

if TYPE_CHECKING:
    import pandas as pd


class CheckEntry(TypedDict):
    """One number, worked out in two ways."""

    name: str
    gap: float
    """The difference between the two, as a share."""
    tolerance: float
    passed: bool
    values: list[float]


@with_fields
class Crosscheck(Result):
    """One engine against another, from :func:`crosscheck`.

    ``data`` has the ``gap`` and the ``tolerance`` of each ``check``.

    Attributes
    ----------
    checks
        Each with its ``name``, relative ``gap``, ``tolerance``, whether it ``passed``, and the two ``values``.
    skipped
        For each group of checks that does not apply to the model, the reason.

    Examples
    --------
    >>> lake = optfish.Model(
    ...     time="discrete",
    ...     horizon=3,
    ...     states={"stock": {"initial": 500, "next": "stock + 0.5 * stock * (1 - stock / 1000) - catch"}},
    ...     controls={"catch": {"bounds": (0, 400)}},
    ...     players={"fleet": {"payoff": "10 * catch - catch**2 / 50", "discount_rate": 0.05}},
    ... )
    >>> checked = optfish.crosscheck(lake)
    >>> checked.checks[0]["name"], checked.checks[0]["passed"]
    ('simulated plan against its optimised payoff', True)
    """

    kind = "crosscheck"

    checks: list[CheckEntry]
    skipped: dict[str, str]

    @property
    def passed(self) -> bool:
        """Whether every check that was run passed."""
        return all(check["passed"] for check in self.checks)

    @property
    def status(self) -> Status:
        """``checks failed`` if two engines disagree by more than a check allows."""
        return Status.SOLVED if self.passed else Status.CHECKS_FAILED

    def findings(self) -> list[Finding]:
        failed = Finding("failed_checks", sum(not check["passed"] for check in self.checks))
        gaps = [Finding(f"gap.{check['name']}", check["gap"], role=Role.ERROR) for check in self.checks]
        return single_numbers([failed, *gaps])

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self.checks, columns=["name", "gap", "tolerance", "passed"]).set_index("name")

    def sentences(self) -> list[str]:
        failed = sum(not check["passed"] for check in self.checks)
        verdict = (
            f"{failed} of {len(self.checks)} checks FAILED." if failed else f"All {len(self.checks)} checks passed."
        )
        return [verdict, *(f"Not checked: {name}: {reason}" for name, reason in self.skipped.items())]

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
