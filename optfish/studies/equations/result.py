"""A model's equations over a grid of values."""

from __future__ import annotations

from optfish.results.base import with_fields
from optfish.results.curves import Curves
from optfish.results.tables import Table


@with_fields
class EquationCurves(Curves):
    """A model's own equations over ranges of values, from :func:`equations`.

    ``data`` has each equation's value over the varied names.

    Attributes
    ----------
    varied
        The states, controls and parameters that vary.

    Examples
    --------
    >>> curves = optfish.equations("sumaila1997", {"price_cod": [5, 6]}, {"double": "2 * price_cod"})
    >>> curves.varied, curves.columns
    (['price_cod'], ['double'])
    """

    kind = "equations"
    _leaves_events_out = True

    def sentences(self) -> list[str]:
        return [
            "These are the equations of the first year, without noise. Stocks that are not varied are at their start, "
            "and controls that are neither varied nor held are at the value nearest 0."
        ]

    def tables(self) -> list[Table]:
        return [self._table("Equations")]
