"""Where a finding crosses a level."""

from __future__ import annotations

from typing import TYPE_CHECKING

from optfish.results.base import Result
from optfish.results.tables import Table

if TYPE_CHECKING:
    pass


class BreakEven(Result):
    """``data`` has the finding at every value that was tried."""

    kind = "break-even"

    @property
    def value(self) -> float:
        return self.details["value"]

    def sentences(self) -> list[str]:
        found = self.details
        side = "above" if found["holds_above"] else "below"
        unit = self.data[found["name"]].attrs["units"]
        where = f"{found['name']} is {side} {self.value:.5g} {unit}"
        return [f"{found['output']} is {found['relation']} {found['level']:g} only when {where.strip()}."]

    def tables(self) -> list[Table]:
        return []
