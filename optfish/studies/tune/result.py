"""A tuned harvest rule, and the candidates that it beat."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypedDict

from optfish.results.base import Result, with_fields
from optfish.results.findings import Finding, Role, single_numbers
from optfish.results.tables import Table, rounded_error, show_number, with_unit
from optfish.studies.simulate.result import RiskBasis, risk_sentence

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 12


class ForesightGap(TypedDict):
    """A planner who knows each future in advance, against the rule. The values are means over the same futures."""

    value: float
    rule_value: float
    gap: float
    gap_error: float
    runs: int
    unsolved: int
    """The futures that are left out, since their best path was not found."""


class TuningCertificate(TypedDict):
    """How much was simulated."""

    candidates: int
    runs_each: int
    fresh_runs: int
    """Of the winner, on random numbers that the search did not see."""


@with_fields
class Tuning(Result):
    """A tuned harvest rule, and the candidates that it beat, from :func:`tune`.

    ``model`` has the tuned values. ``data`` has every candidate's parameters, ``value`` and ``risk``.

    Attributes
    ----------
    rule
        The rule's name.
    parameters
        The tuned values.
    risk_statistic
        The name of the statistic that was limited.
    max_risk
        Its limit.
    value, value_error
        The tuned rule's expected present value on fresh random numbers, and its standard error.
    risk, risk_error
        Its risk on those numbers, and the standard error.
    summary
        Every statistic of the tuned rule on those numbers, as in :class:`Simulation`.
    risk_basis
        The ``stock``, ``limit`` and ``window`` of the risks against Blim, if there are any.
    foresight
        What knowing the future would add: the ``gap``, its ``gap_error``, and the two values behind it. None if that
        was not worked out.
    certificate
        The numbers of ``candidates``, of ``runs_each``, and of the winner's ``fresh_runs``.

    Examples
    --------
    >>> ranges = {"minimum_catch": (100, 200)}
    >>> tuned = optfish.tune("stefansson1994", ranges, runs=20, horizon=35, foresight_runs=0)
    >>> tuned.risk_statistic, tuned.risk <= tuned.max_risk
    ('collapse_probability', True)
    """

    kind = "tuning"

    rule: str
    parameters: dict[str, float]
    risk_statistic: str
    max_risk: float
    value: float
    value_error: float
    risk: float
    risk_error: float
    summary: dict[str, float] | None = None
    risk_basis: RiskBasis | None = None
    foresight: ForesightGap | None
    certificate: TuningCertificate

    @property
    def frontier(self) -> pd.DataFrame:
        """The candidates that no other beats in both value and risk, from the safest on."""
        frame = self.to_frame()
        return frame[frame.pop("on frontier") == 1].sort_values("risk")

    def _derived(self) -> dict[str, object]:
        return {"frontier": self.frontier.to_dict("records")}

    def findings(self) -> list[Finding]:
        glossary, unit = self._glossary(), self.about["payoff_unit"]
        found = [
            Finding("value", self.value, unit, Role.TOTAL),
            Finding("risk", self.risk, role=Role.RISK, measure=self.risk_statistic),
            *(glossary.finding(name, value, Role.PARAMETER) for name, value in self.parameters.items()),
            Finding("error.value", self.value_error, unit, Role.ERROR, measure="value"),
            Finding("error.risk", self.risk_error, role=Role.ERROR, measure="risk"),
        ]
        if self.foresight:
            found += [
                Finding("foresight.gap", self.foresight["gap"], unit, Role.STATISTIC),
                Finding("error.foresight.gap", self.foresight["gap_error"], unit, Role.ERROR, measure="foresight.gap"),
            ]
        return single_numbers(found)

    def sentences(self) -> list[str]:
        values = ", ".join(
            with_unit(f"{name} = {value:g}", self.data[name].attrs["units"]) for name, value in self.parameters.items()
        )
        worth = self._in_payoff_units(f"{show_number(self.value)} +- {rounded_error(self.value_error)}")
        sentences = [
            f"The best rule {self.rule} with {self.risk_statistic} under {self.max_risk:.1%} has {values}.",
            f"On fresh random numbers it is worth {worth}, with a risk of {self.risk:.2%} +- {self.risk_error:.2%}.",
        ]
        if self.risk_basis and self.summary:
            sentences.append(risk_sentence(self.risk_basis, self.summary))
        if foresight := self.foresight:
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
