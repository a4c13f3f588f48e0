"""What was caught, what the policy advises at the same stocks, and a replay under the policy."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypedDict

from optfish.results.base import Result, with_fields
from optfish.results.findings import Finding, Role, single_numbers
from optfish.results.labelled import wide_frame, with_role
from optfish.results.tables import Table, with_unit

if TYPE_CHECKING:
    import pandas as pd

CASES = ("actual", "advised", "replayed")


class HindcastCertificate(TypedDict):
    error_estimate: float
    """That of the policy, as a share of its value."""


@with_fields
class Hindcast(Result):
    """The best policy beside what really happened, from :func:`hindcast`.

    ``data`` has each state and control (or its catch) by ``year`` and ``case``. The cases are ``actual``, what was
    observed; ``advised``, what the policy would do at the observed stocks; and ``replayed``, what follows if the policy
    is used from the first year on.

    Attributes
    ----------
    means
        For each state and control, its mean over the years in each case.
    correlations
        For each control, the correlation of its advised and actual values.
    certificate
        The policy's ``error_estimate``.

    Examples
    --------
    >>> past = optfish.hindcast("aanestad2009", grid=11)
    >>> list(past.means["cod"])
    ['actual', 'advised', 'replayed']
    """

    kind = "hindcast"

    means: dict[str, dict[str, float]]
    correlations: dict[str, float]
    certificate: HindcastCertificate

    def findings(self) -> list[Finding]:
        correlations = [
            Finding(f"correlation.{name}", value, role=Role.STATISTIC) for name, value in self.correlations.items()
        ]
        means = [
            Finding(f"{case}.mean.{name}", value, self.data[name].attrs["units"], Role.STATISTIC, measure=name)
            for name, by_case in self.means.items()
            for case, value in by_case.items()
        ]
        return single_numbers(correlations + means)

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
