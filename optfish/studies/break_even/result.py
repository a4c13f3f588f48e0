"""Where a finding crosses a level."""

from __future__ import annotations

from typing import Literal, TypedDict

from optfish.results.base import Result, with_fields
from optfish.results.findings import Finding, Role, single_numbers
from optfish.results.tables import Table


class BreakEvenCertificate(TypedDict):
    bracket_width: float
    """Of the last interval of the search, whose middle is the answer."""


@with_fields
class BreakEven(Result):
    """The value at which a finding reaches a level, from :func:`break_even`.

    ``data`` has the ``finding`` at every value that was tried.

    Attributes
    ----------
    name
        The parameter, or the starting stock, that was varied.
    value
        Its break-even value.
    output
        The name of the finding.
    level
        The level that the finding reaches there.
    relation
        Whether the finding is ``above`` or ``below`` the level at the end of the range where it is furthest from it.
    holds_above
        True if that relation holds above the break-even value, and False if it holds below.
    certificate
        The ``bracket_width``: how narrow the search's last interval was.

    Examples
    --------
    >>> found = optfish.break_even("sumaila1997", "price_cod", 1, 20, level=15, run="solve", horizon=3)
    >>> found.output, found.relation, found.holds_above
    ('total', 'below', False)
    """

    kind = "break-even"

    name: str
    value: float
    output: str
    level: float
    relation: Literal["above", "below"]
    holds_above: bool
    certificate: BreakEvenCertificate

    @property
    def _unit(self) -> str:
        return self.data[self.name].attrs["units"]

    def findings(self) -> list[Finding]:
        return single_numbers([Finding(self.name, self.value, self._unit, Role.PARAMETER)])

    def sentences(self) -> list[str]:
        side = "above" if self.holds_above else "below"
        where = f"{self.name} is {side} {self.value:.5g} {self._unit}"
        return [f"{self.output} is {self.relation} {self.level:g} only when {where.strip()}."]

    def tables(self) -> list[Table]:
        return []
