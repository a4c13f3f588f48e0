"""Coalitions, splits of the joint value, and corrective taxes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from optfish.results.base import Result
from optfish.results.labelled import with_role
from optfish.results.series import some_years
from optfish.results.tables import Table, show_number, with_unit

if TYPE_CHECKING:
    import pandas as pd


class Cooperation(Result):
    """``data`` has the Pareto ``frontier`` without side payments, and ``tax_CONTROL`` by year."""

    kind = "cooperation"

    @property
    def coalitions(self) -> dict[tuple[str, ...], float]:
        return {tuple(each["members"]): each["value"] for each in self.details["coalitions"]}

    @property
    def splits(self) -> dict[str, dict[str, float]]:
        """``shapley``, ``nash-bargaining`` and ``least-core``: each player's share of the joint value."""
        return self.details["splits"]

    @property
    def side_payments(self) -> dict[str, dict[str, float]]:
        """For each split, what each player must receive on top of its own payoff under the joint optimum."""
        return self.details["side_payments"]

    @property
    def core_is_empty(self) -> bool:
        return self.details["core_is_empty"]

    @property
    def taxes(self) -> dict[str, dict[int, float]]:
        """For each control, the tax on a unit of its catch in each year. A negative tax is a subsidy."""
        return {
            name.removeprefix("tax_"): self.data[name].to_series().to_dict() for name in with_role(self.data, "tax")
        }

    def _findings(self) -> dict[str, Any]:
        frontier = [dict(zip(self.details["joint"], row, strict=True)) for row in self.data["frontier"].values]
        taxed = {control: self.data[f"tax_{control}"].attrs["on"] for control in self.taxes}
        return self.details | {"frontier": frontier, "taxes": self.taxes, "taxed": taxed}

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        payments = {f"{name} side payment": payments for name, payments in self.side_payments.items()}
        return pd.DataFrame({key: self.details[key] for key in ("nash", "joint")} | self.splits | payments).rename_axis(
            "player"
        )

    def sentences(self) -> list[str]:
        total = sum(self.details["joint"].values())
        gained = total - sum(self.details["nash"].values())
        # Enough digits to show a small gain, but not the solver's noise where there is none.
        like = min(max(10 * abs(gained), abs(total) / 100), abs(total))
        payments = ", ".join(
            f"{player} {'receives' if amount > 0 else 'pays'} {show_number(abs(amount), like)}"
            for player, amount in self.side_payments["shapley"].items()
        )
        gain = self._in_payoff_units(show_number(gained, like))
        stable = [name for name, inside in self.details["in_core"].items() if inside]
        core = (
            "The core is empty: however the total is split, some coalition does better by leaving."
            if self.core_is_empty
            else f"The core is not empty. No coalition does better by leaving under: {', '.join(stable)}."
        )
        taxes = ["Under the taxes, players who do not cooperate choose the joint optimum; a negative tax is a subsidy."]
        return [f"Cooperating gains {gain}. For the Shapley split, {payments}.", core, *(taxes if self.taxes else [])]

    def tables(self) -> list[Table]:
        players, unit = list(self.details["joint"]), self.about["payoff_unit"]
        shares = {
            "without cooperation": self.details["nash"],
            "joint, no payments": self.details["joint"],
        } | self.splits
        rows = [[name, *share.values(), sum(share.values())] for name, share in shares.items()]
        tables = [Table(with_unit("Shares", unit), ["", *players, "total"], rows, alike="all")]
        if len(players) > 2:
            coalitions = [[" + ".join(members), value] for members, value in self.coalitions.items()]
            tables.append(Table(with_unit("Coalitions, with outsiders playing Nash", unit), ["", ""], coalitions))
        if names := with_role(self.data, "tax"):
            years = self.data["year"].values
            heads = [f"{self.data[name].attrs['on']}\n{self.data[name].attrs['units']}".strip() for name in names]
            taxes = [[str(years[at]), *(float(self.data[name][at]) for name in names)] for at in some_years(years)]
            tables.append(Table("Tax on each unit", ["year", *heads], taxes))
        return tables
