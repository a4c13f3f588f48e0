"""Regimes side by side."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from optfish.output.results.base import Result
from optfish.output.results.path import MOST_COLUMNS, error_phrase, shown_series, step_lengths
from optfish.output.tables import Table, show_number, with_unit

if TYPE_CHECKING:
    import pandas as pd


LOSS = "loss from not cooperating"


def relative_gain(better: float, base: float) -> float | None:
    """``better / base - 1``, with the sign still right where payoffs are negative."""
    return (better - base) / abs(base) if base else None


class Comparison(Result):
    """``data`` has the paths of every regime, along the dimension ``regime``.

    Over an infinite horizon it has the policies instead, and the ``loss from not cooperating`` at every state.
    """

    kind = "comparison"

    @property
    def regimes(self) -> dict[str, dict[str, Any]]:
        """For each regime, its ``payoffs`` by player, their ``total``, and the ``summary`` of its path."""
        return self.details["regimes"]

    @property
    def cooperation_gain(self) -> float | None:
        """The joint total over the Nash total, less one."""
        if not {"joint", "nash"} <= self.regimes.keys():
            return None
        return relative_gain(self.regimes["joint"]["total"], self.regimes["nash"]["total"])

    @property
    def losers(self) -> dict[str, float]:
        """What each player who is worse off under the joint optimum loses, against Nash."""
        if self.cooperation_gain is None:
            return {}
        joint, nash = self.regimes["joint"], self.regimes["nash"]
        losses = {player: nash["payoffs"][player] - value for player, value in joint["payoffs"].items()}
        least = max(1e-6 * abs(joint["total"]), self._step_errors())
        return {player: loss for player, loss in losses.items() if loss > least}

    def _step_errors(self) -> float:
        """What the time steps may add to a difference between the joint and the Nash path, in money."""
        return sum(
            self.certificate.get(name, {}).get("errors", {}).get("time_step", 0.0) * abs(self.regimes[name]["total"])
            for name in ("joint", "nash")
        )

    def _findings(self) -> dict[str, Any]:
        return self.details | {"cooperation_gain": self.cooperation_gain, "losers": self.losers}

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        rows = {
            name: {f"payoff[{player}]": value for player, value in regime["payoffs"].items()}
            | {"total": regime["total"]}
            | regime["summary"]
            for name, regime in self.regimes.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("regime")

    def sentences(self) -> list[str]:
        return [
            *self._gain_sentences(),
            *self._scenario_sentences(),
            *self._horizon_sentences(),
            *self.details.get("notes", []),
            *filter(None, [self._standing()]),
        ]

    def _gain_sentences(self) -> list[str]:
        if self.cooperation_gain is None:
            return []
        joint, nash = self.regimes["joint"], self.regimes["nash"]
        if len(joint["payoffs"]) == 1:
            return ["There is one player, so there is nothing to gain from cooperating."]

        def amount(value: float) -> str:
            return self._in_payoff_units(show_number(value, joint["total"]))

        if abs(joint["total"] - nash["total"]) < self._step_errors() and not self.losers:
            return ["What cooperating gains is too small to tell from the error."]
        gained = amount(joint["total"] - nash["total"])
        gain = f"Cooperating gains {gained}, {self.cooperation_gain:.1%} of the Nash total."
        losses = " and ".join(f"{player} ({amount(loss)})" for player, loss in self.losers.items())
        return [gain, f"Who loses by it, without side payments: {losses}." if losses else "No player loses by it."]

    def _scenario_sentences(self) -> list[str]:
        sentences = []
        for scenario in self.details["scenarios"]:
            changes = [
                f"{name} {change:+.1%}"
                for name, regime in self.regimes.items()
                if (changed := self.regimes.get(f"{name} ({scenario})"))
                and (change := relative_gain(changed["total"], regime["total"])) is not None
            ]
            sentences.append(f"The scenario {scenario} changes the totals by: {', '.join(changes)}.")
        return sentences

    def _horizon_sentences(self) -> list[str]:
        if "start" not in self.details:
            return []
        start = ", ".join(f"{name} {value:g}" for name, value in self.details["start"].items())
        return [
            f"The horizon is infinite, from {start}. nash is the feedback equilibrium; open-loop plans have no noise."
        ]

    def _standing(self) -> str:
        changed = any(entry["source"] == "set by the user" for entry in self.about["parameters"].values())
        standing = self.about["standing"]
        return f"With the shipped parameters: {standing}" if standing and changed else standing

    def tables(self) -> list[Table]:
        regimes = self.regimes.values()
        players = list(next(iter(regimes))["payoffs"])
        payoffs = [[name, *regime["payoffs"].values(), regime["total"]] for name, regime in self.regimes.items()]
        title = with_unit("Present value", self.about["payoff_unit"])
        return [Table(title, ["regime", *players, "total"], payoffs, alike="all"), self._means()]

    def _means(self) -> Table:
        """The model's own means if it names any; otherwise the mean of each main series."""
        units = self.details["units"]
        rows = [
            [with_unit(name, units[name]), *(regime["summary"].get(name) for regime in self.regimes.values())]
            for name in units
            if name.startswith(("mean_", "total_")) or "start" in self.details
        ]
        if not rows:
            for name, series in list(shown_series(self.data, ("regime", "year")).items())[: 2 * MOST_COLUMNS]:
                lengths = series["year"].copy(data=step_lengths(series["year"].values))
                means = series.weighted(lengths).mean("year").values.tolist()
                rows.append([with_unit(f"mean {name}", series.attrs["units"]), *means])
        return Table(
            "Harvest at the start" if "start" in self.details else "Stocks and catches",
            ["", *(name.replace(" (", "\n(", 1) for name in self.regimes)],
            rows,
            alike="row",
        )

    def _certificate_line(self) -> str:
        if self.status == "approximate":
            phrases = {
                "gain_over_stakes": "an equilibrium is only approximate: a player could gain {:.2%} of all payoffs"
            }
        else:
            phrases = {"deviation_gains": "no player gains more than {:.1g} of their payoff by deviating"}
        phrases["replay_gap"] = "a replay of the controls agrees to {:.1g}"
        parts = []
        if estimated := [name for name, checks in self.certificate.items() if "error_estimate" in checks]:
            worst = max(estimated, key=lambda name: self.certificate[name]["error_estimate"])
            parts.append(f"the error is at most about {error_phrase(self.certificate[worst])}, for {worst}")
        for key, phrase in phrases.items():
            if found := [checks[key] for checks in self.certificate.values() if key in checks]:
                parts.append(
                    phrase.format(max(max(each.values()) if isinstance(each, dict) else each for each in found))
                )
        return "; ".join(parts)
