"""Which assumptions matter: elasticities, and Sobol's or Morris's indices."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypedDict

from optfish.results.base import Result, with_fields
from optfish.results.findings import Finding, Role, single_numbers
from optfish.results.tables import Table, show_number
from optfish.wording import spelled

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 14
TOTAL = "all players"
MARGINS = {"first_order": "first_order_margin", "total_order": "total_order_margin", "mu_star": "mu_star_margin"}
"""For each index that has a 95% interval, the column with half of its width."""


@with_fields
class LocalSensitivity(Result):
    """How the payoffs respond to a small change in each input, from :func:`sensitivity`.

    The inputs are the parameters and the starting stocks. ``data`` has ``derivative`` and ``elasticity`` by ``regime``,
    ``payoff`` and ``input``. The payoffs are each player's, and that of ``all players``.

    Attributes
    ----------
    derivatives
        By regime, payoff and input, the change in the payoff for one more unit of the input.
    elasticities
        Likewise, the percentage change for 1% more. It is taken against the payoff's size, so a payoff that is negative
        does not turn its sign.
    one_sided
        For each regime, the inputs whose derivative differs for a rise and a fall, or that can move only one way.

    Examples
    --------
    >>> local = optfish.sensitivity("sumaila1997", ["joint"], horizon=3)
    >>> local.derivatives["joint"]["all players"]["price_cod"] > 0
    True
    """

    kind = "local sensitivity"
    _leaves_events_out = True

    def ranked(self) -> list[str]:
        """The inputs, those that move the totals most first.

        Returns
        -------
        list of str
            In the order of the largest elasticity that a regime's total has to each.

        Examples
        --------
        >>> order = optfish.sensitivity("sumaila1997", ["joint"], horizon=3).ranked()
        >>> order.index("price_cod") < order.index("price_capelin")
        True
        """
        sizes = abs(self.data["elasticity"].sel(payoff=TOTAL)).max("regime").fillna(0).to_series()
        return sizes.sort_values(ascending=False, kind="stable").index.tolist()

    def _nested(self, name: str) -> dict[str, dict[str, dict[str, float]]]:
        regimes, payoffs, inputs = (self.data[axis].values.tolist() for axis in ("regime", "payoff", "input"))
        return {
            regime: {payoff: dict(zip(inputs, row, strict=True)) for payoff, row in zip(payoffs, rows, strict=True)}
            for regime, rows in zip(regimes, self.data[name].values.tolist(), strict=True)
        }

    @property
    def derivatives(self) -> dict[str, dict[str, dict[str, float]]]:
        """By regime, payoff and input, the change in the payoff for one more unit of the input."""
        return self._nested("derivative")

    @property
    def elasticities(self) -> dict[str, dict[str, dict[str, float]]]:
        """By regime, payoff and input, the percentage change in the payoff for 1% more of the input."""
        return self._nested("elasticity")

    @property
    def one_sided(self) -> dict[str, list[str]]:
        """For each regime, the inputs whose derivative differs for a rise and a fall, or that can move only one way."""
        inputs, flags = self.data["input"].values, self.data["one-sided"].astype(bool)
        return {regime: inputs[flags.sel(regime=regime).values].tolist() for regime in flags["regime"].values.tolist()}

    def _derived(self) -> dict[str, object]:
        return {"derivatives": self.derivatives, "elasticities": self.elasticities, "one_sided": self.one_sided}

    def findings(self) -> list[Finding]:
        of_totals = {regime: by_payoff[TOTAL] for regime, by_payoff in self.elasticities.items()}
        return single_numbers(
            Finding(f"{regime}.elasticity.{name}", by_input[name], regime=regime, measure=f"elasticity.{name}")
            for name in self.ranked()
            for regime, by_input in of_totals.items()
        )

    def to_frame(self) -> pd.DataFrame:
        return self.data.to_dataframe(["regime", "payoff", "input"])

    def sentences(self) -> list[str]:
        name, regime = self.ranked()[0], self.data["regime"].values[0]
        change = float(self.data["elasticity"].sel(regime=regime, payoff=TOTAL, input=name))
        return [f"{name} matters most: 1% more of it changes the {regime} total by {change:+.3g}%."]

    def _hints(self) -> list[str]:
        ways = spelled("to_frame()", "--out FILE.csv or --json")
        return [f"{ways} gives the derivatives and elasticities of all {self.data.sizes['input']} inputs."]

    def tables(self) -> list[Table]:
        names, payoffs = self.ranked()[:MOST_ROWS], self.data["payoff"].values.tolist()
        payoffs = [TOTAL] if len(payoffs) == 2 else payoffs
        pairs = [(regime, payoff) for regime in self.data["regime"].values.tolist() for payoff in payoffs]
        rows = [
            [
                name,
                f"{float(self.data['value'].sel(input=name)):.4g}",
                *(
                    float(self.data["elasticity"].sel(regime=regime, payoff=payoff, input=name))
                    for regime, payoff in pairs
                ),
                "one-sided" if self.data["one-sided"].sel(input=name).any() else "",
            ]
            for name in names
        ]
        heads = ["", "value", *(f"{regime}\n{payoff}" for regime, payoff in pairs), ""]
        return [Table("Elasticities: the % change in a payoff for 1% more", heads, rows, alike="all")]


class IndicesCertificate(TypedDict):
    points: int
    """The number of times that the study was run."""


@with_fields
class GlobalSensitivity(Result):
    """Which inputs matter over whole ranges, from :func:`global_sensitivity`.

    ``data`` has the indices by ``input``. Sobol's ``first_order`` is the share of the variance that an input explains
    alone, and ``total_order`` adds its interactions with the others. Morris's ``mu`` is the mean change over an input's
    range, ``mu_star`` the mean size of that change, and ``sigma`` its standard deviation. A margin is half of a 95%
    interval.

    Attributes
    ----------
    method
        ``sobol`` or ``morris``.
    output
        The name of the finding that is explained.
    mean, sd
        Its mean and standard deviation over the points.
    unit
        Its unit.
    certificate
        The number of ``points``.

    Examples
    --------
    >>> ranges = {"price_cod": (5, 8), "price_capelin": (0.4, 0.8)}
    >>> screened = optfish.global_sensitivity("sumaila1997", ranges, "morris", samples=2, run="solve", horizon=3)
    >>> screened.output, screened.main_index, screened.certificate["points"]
    ('total', 'mu_star', 6)
    """

    kind = "global sensitivity"

    method: str
    output: str
    mean: float
    sd: float
    unit: str = ""
    certificate: IndicesCertificate

    @property
    def main_index(self) -> str:
        """The index by which the inputs are ranked."""
        return "total_order" if self.method == "sobol" else "mu_star"

    @property
    def indices(self) -> dict[str, dict[str, float]]:
        """For each input, its indices and their margins."""
        return self.to_frame().to_dict("index")

    def _derived(self) -> dict[str, object]:
        return {"indices": self.indices}

    def findings(self) -> list[Finding]:
        index = self.main_index
        # Sobol's indices are shares of a variance, and Morris's are changes in the output.
        unit = "" if self.method == "sobol" else self.unit
        ranked = sorted(self.indices.items(), key=lambda each: -each[1][index])
        sizes = [Finding(f"{index}.{name}", row[index], unit) for name, row in ranked]
        spread = [
            Finding("mean", self.mean, self.unit, Role.STATISTIC),
            Finding("sd", self.sd, self.unit, Role.STATISTIC),
        ]
        margins = [
            Finding(f"margin.{index}.{name}", row[MARGINS[index]], unit, Role.ERROR, measure=f"{index}.{name}")
            for name, row in ranked
        ]
        return single_numbers(sizes + spread + margins)

    def sentences(self) -> list[str]:
        leader = self.to_frame()[self.main_index].idxmax()
        meaning = {
            "sobol": "First order is an input's share of the variance alone; total order adds its interactions.",
            "morris": "mu_star is the mean change over an input's range; a large sigma means curvature or interaction.",
        }
        return [
            f"Over these ranges {self.output} is {show_number(self.mean)} with a standard "
            f"deviation of {show_number(self.sd)}, and {leader} matters most.",
            f"{meaning[self.method]} A margin is half of a 95% interval.",
        ]

    def tables(self) -> list[Table]:
        frame = self.to_frame().sort_values(self.main_index, ascending=False)
        rows = [[name, *values] for name, values in zip(frame.index, frame.to_numpy().tolist(), strict=True)]
        return [
            Table(
                f"{self.method.capitalize()} indices of {self.output}",
                ["", *frame.columns],
                rows,
                alike="all",
            )
        ]
