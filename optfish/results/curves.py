"""Results that are numbers over a grid of varied names."""

from __future__ import annotations

from typing import TYPE_CHECKING

from optfish.results.base import Result, with_fields
from optfish.results.findings import Finding, role_of
from optfish.results.labelled import wide_frame, with_role
from optfish.results.plain import plain
from optfish.results.series import column_head
from optfish.results.tables import Table, evenly_spread

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS, MOST_COLUMNS = 40, 6


@with_fields
class Varied(Result):
    """Numbers over the values that some names take."""

    varied: list[str]

    @property
    def columns(self) -> list[str]:
        """The names in ``data`` of what was found at each point."""
        raise NotImplementedError

    @property
    def main_columns(self) -> list[str]:
        """Those that tables and figures show unless asked for others."""
        raise NotImplementedError

    def _ranges(self) -> list[Finding]:
        columns = [self.data[name] for name in self.main_columns]
        return [
            Finding(f"{end}.{column.name}", float(value), column.attrs.get("units", ""), role_of(column))
            for column in columns
            for end, value in (("lowest", column.min()), ("highest", column.max()))
        ]


@with_fields
class Curves(Varied):
    @property
    def columns(self) -> list[str]:
        """The names in ``data`` of what was found at each point."""
        return with_role(self.data, "output")

    @property
    def main_columns(self) -> list[str]:
        """The first few, and the last, which is usually the payoff."""
        *others, last = self.columns
        return [*others[: MOST_COLUMNS - 1], last]

    def findings(self) -> list[Finding]:
        return self._ranges()

    @property
    def rows(self) -> list[dict[str, float]]:
        """For each point, the varied values and all that was found there."""
        return plain(self.to_frame().reset_index().to_dict("records"), strict=False)

    def _derived(self) -> dict[str, object]:
        return {"rows": self.rows}

    def to_frame(self) -> pd.DataFrame:
        return wide_frame(self.data, with_role(self.data, "output"), self.varied)

    def main_series(self) -> list[str]:
        """The series that tables and figures show unless asked for others.

        Returns
        -------
        list of str
            The same as :attr:`main_columns`.

        Examples
        --------
        >>> optfish.equations("sumaila1997", {"price_cod": [5, 6]}, {"double": "2 * price_cod"}).main_series()
        ['double']
        """
        return self.main_columns

    def _table(self, title: str) -> Table:
        names = [*self.varied, *self.main_series()]
        rows = self.to_frame().reset_index()[names].astype(float).to_numpy()
        shown = rows[evenly_spread(len(rows), MOST_ROWS)].tolist()
        if len(shown) < len(rows):
            title += f" ({len(shown)} of {len(rows):,} points)"
        return Table(title, [column_head(self.data, name) for name in names], shown)
