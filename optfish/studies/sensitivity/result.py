"""Which assumptions matter: elasticities, and Sobol's or Morris's indices."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from optfish.results.base import Result
from optfish.results.tables import Table, show_number

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 14
TOTAL = "all players"


class LocalSensitivity(Result):
    """``data`` has ``derivative`` and ``elasticity`` by ``regime``, ``payoff`` and ``input``.

    An elasticity is taken against the payoff's size, so its sign is always the derivative's.
    """

    kind = "local sensitivity"

    def ranked(self) -> list[str]:
        """The inputs, those that move the totals most first."""
        sizes = abs(self.data["elasticity"].sel(payoff=TOTAL)).max("regime").fillna(0).to_series()
        return sizes.sort_values(ascending=False, kind="stable").index.tolist()

    def _findings(self) -> dict[str, Any]:
        import pandas as pd

        def nested(name: str) -> dict[str, Any]:
            return {
                regime: pd.DataFrame(self.data[name].sel(regime=regime).to_pandas()).to_dict("index")
                for regime in self.data["regime"].values
            }

        sided = {
            regime: [name for name, flag in flags.items() if flag]
            for regime, flags in pd.DataFrame(self.data["one-sided"].to_pandas()).to_dict("index").items()
        }
        return {"derivatives": nested("derivative"), "elasticities": nested("elasticity"), "one_sided": sided}

    def to_frame(self) -> pd.DataFrame:
        return self.data.to_dataframe(["regime", "payoff", "input"])

    def sentences(self) -> list[str]:
        name, regime = self.ranked()[0], self.data["regime"].values[0]
        change = float(self.data["elasticity"].sel(regime=regime, payoff=TOTAL, input=name))
        return [
            f"{name} matters most: 1% more of it changes the {regime} total by {change:+.3g}%.",
            "--out FILE.csv or --json gives the derivatives and elasticities of all "
            f"{self.data.sizes['input']} inputs.",
        ]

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


class GlobalSensitivity(Result):
    """``data`` has the indices by ``input``. A margin is half of a 95% interval."""

    kind = "global sensitivity"

    @property
    def main_index(self) -> str:
        return "total_order" if self.details["method"] == "sobol" else "mu_star"

    def _findings(self) -> dict[str, Any]:
        return self.details | {"indices": self.to_frame().to_dict("index")}

    def sentences(self) -> list[str]:
        found, leader = self.details, self.to_frame()[self.main_index].idxmax()
        meaning = {
            "sobol": "First order is an input's share of the variance alone; total order adds its interactions.",
            "morris": "mu_star is the mean change over an input's range; a large sigma means curvature or interaction.",
        }
        return [
            f"Over these ranges {found['output']} is {show_number(found['mean'])} with a standard "
            f"deviation of {show_number(found['sd'])}, and {leader} matters most.",
            f"{meaning[found['method']]} A margin is half of a 95% interval.",
        ]

    def tables(self) -> list[Table]:
        frame = self.to_frame().sort_values(self.main_index, ascending=False)
        rows = [[name, *values] for name, values in zip(frame.index, frame.to_numpy().tolist(), strict=True)]
        return [
            Table(
                f"{self.details['method'].capitalize()} indices of {self.details['output']}",
                ["", *frame.columns],
                rows,
                alike="all",
            )
        ]
