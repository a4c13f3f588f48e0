"""Equilibria and reference points."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NotRequired, TypedDict

import numpy as np

from optfish.fisheries.assessed import SPAWNING_STOCKS
from optfish.results.base import Result, with_fields
from optfish.results.curves import Curves
from optfish.results.findings import Finding, Glossary, Role, renamed, single_numbers
from optfish.results.labelled import wide_frame, with_role
from optfish.results.series import SERIES, column_head, main_series
from optfish.results.tables import Table, show_number

if TYPE_CHECKING:
    import pandas as pd

MOST_COLUMNS = 7
PAYOFF = "total payoff"
UNSTABLE_OPTIMUM = (
    'For an optimum, "unstable" means that the best path does not settle there: it heads for another equilibrium, or '
    "it cycles, as when fishing in pulses pays more than a steady catch. It does not mean that the stock would "
    "collapse if the controls were held at these values."
)


Named = dict[str, float | list[float]]
"""A list is by age."""


class RestPoint(TypedDict):
    state: Named
    controls: Named
    outputs: dict[str, float]


class EquilibriumEntry(RestPoint):
    stable: bool
    payoffs: dict[str, float]
    """For a year."""
    shadow_prices: NotRequired[Named]
    shadow_prices_by_player: NotRequired[dict[str, Named]]


class ReferencePoint(RestPoint):
    catch: float
    payoff: float


class SteadyCertificate(TypedDict):
    residual: float
    """The largest yearly change of a state that is left, relative to the largest state."""


class SteadyFields(TypedDict):
    """What a sweep's row keeps of the steady states."""

    equilibria: list[EquilibriumEntry]
    reference_points: dict[str, ReferencePoint]


def steady_findings(fields: SteadyFields, glossary: Glossary) -> list[Finding]:
    """Of the first equilibrium, and of the reference points. Lists by age are left out."""
    best, found = fields["equilibria"][0], []
    parts: dict[Role, Mapping[str, object]] = {
        Role.STATE: best["state"],
        Role.CONTROL: best["controls"],
        Role.OUTPUT: best["outputs"],
    }
    for role, values in parts.items():
        numbers = ((name, value) for name, value in values.items() if isinstance(value, int | float))
        found += [renamed(glossary.finding(name, value, role), f"steady.{name}") for name, value in numbers]
    found += [glossary.money("payoff", sum(best["payoffs"].values()), Role.TOTAL), Finding("stable", best["stable"])]
    for label, point in fields["reference_points"].items():
        numbers = ((name, value) for name, value in point["controls"].items() if isinstance(value, int | float))
        found += [
            Finding(f"{name}_{label}", value, glossary.units.get(name, ""), Role.CONTROL) for name, value in numbers
        ]
    return found


@with_fields
class SteadyStates(Result):
    """Where a fishery can come to rest, from :func:`steady_states`.

    Attributes
    ----------
    regime
        Who decides, or ``unfished``, or ``held`` for constant controls.
    equilibria
        The best first. Each has its ``state``, ``controls``, ``outputs``, yearly ``payoffs``, whether it is
        ``stable``, and its ``shadow_prices`` or, in a game, its ``shadow_prices_by_player``.
    reference_points
        ``MSY`` and ``MEY``, each with its ``catch``, ``payoff``, ``controls``, ``state`` and ``outputs``.

    Examples
    --------
    >>> optfish.steady_states("poudel2014", unfished=True).regime
    'unfished'
    """

    kind = "steady states"

    regime: str
    equilibria: list[EquilibriumEntry]
    reference_points: dict[str, ReferencePoint]
    certificate: SteadyCertificate

    @property
    def has_constant_controls(self) -> bool:
        """Whether the controls were given rather than chosen."""
        return not {"shadow_prices", "shadow_prices_by_player"} & self.equilibria[0].keys()

    def _spawning_stocks(self) -> list[Any]:
        points = [each["outputs"] for each in (*self.equilibria, *self.reference_points.values())]
        return [next((outputs[name] for name in SPAWNING_STOCKS if name in outputs), 0.0) for outputs in points]

    def findings(self) -> list[Finding]:
        fields = SteadyFields(equilibria=self.equilibria, reference_points=self.reference_points)
        return single_numbers(steady_findings(fields, self._glossary()))

    def to_frame(self) -> pd.DataFrame:
        return wide_frame(self.data, ["stable", *with_role(self.data, *SERIES)], ["equilibrium"])

    def sentences(self) -> list[str]:
        regime, count = self.regime, len(self.equilibria)
        setting = {"unfished": "Without fishing", "held": "With the controls held"}.get(
            regime, f"Under the regime {regime}"
        )
        stable = sum(each["stable"] for each in self.equilibria)
        found = "is 1 equilibrium" if count == 1 else f"are {count} equilibria"
        sentences = [f"{setting} there {found}, {stable} of them stable."]
        if "shadow_prices_by_player" in self.equilibria[0]:
            sentences.append(
                "At each, every player's first-order conditions hold against the others' fixed plans. Paths from "
                "nearby that meet those conditions lead to the stable ones. A player may still gain from a large "
                "change of plan, which `solve` tests."
            )
        elif not self.has_constant_controls:
            sentences.append("All meet the optimality conditions; optimal paths from nearby lead to the stable ones.")
            if stable < count:
                sentences.append(UNSTABLE_OPTIMUM)
        for label, point in self.reference_points.items():
            controls = ", ".join(
                f"{name}_{label} = {show_number(float(np.mean(value)))} {self._glossary().units.get(name, '')}".strip()
                for name, value in point["controls"].items()
            )
            meaning = "sustainable catch" if label == "MSY" else "sustainable yearly payoff"
            sentences.append(f"The highest {meaning} ({label}) is at {controls}.")
        return sentences

    def tables(self) -> list[Table]:
        series = main_series(self.data, ("equilibrium",))
        names = sorted(series, key=lambda name: self.data[name].attrs["role"] != "state")[:MOST_COLUMNS]
        heads = [
            *(column_head(self.data, name) for name in names),
            f"yearly payoff\n{self.about['payoff_unit']}".strip(),
        ]

        def cells(point: RestPoint) -> list[object]:
            return [{**point["state"], **point["controls"], **point["outputs"]}[name] for name in names]

        rows = [
            [*cells(each), sum(each["payoffs"].values()), "stable" if each["stable"] else "unstable"]
            for each in self.equilibria
        ]
        tables = [Table("Equilibria", [*heads, ""], rows)]
        if self.reference_points:
            points = [[label, *cells(point), point["payoff"]] for label, point in self.reference_points.items()]
            tables.append(Table("Reference points", ["", *heads], points))
        return tables


@with_fields
class SteadyCurve(Curves):
    """The best stable equilibrium at each point of a grid, from :func:`steady_curve`.

    ``data`` has every single-number state and output, and the total payoff, over the varied names.

    Attributes
    ----------
    varied
        The controls and parameters that vary.

    Examples
    --------
    >>> curve = optfish.steady_curve("poudel2014", {"cod_catch": [0, 100, 200]})
    >>> curve.varied, len(curve.rows)
    (['cod_catch'], 3)
    """

    kind = "steady curve"

    def _spawning_stocks(self) -> list[Any]:
        return [self.data[name].values for name in SPAWNING_STOCKS if name in self.data.data_vars][:1]

    def sentences(self) -> list[str]:
        best = self.to_frame().reset_index().sort_values(PAYOFF, ascending=False).iloc[0]
        where = ", ".join(f"{name} = {best[name]:g}" for name in self.varied)
        payoff = self._in_payoff_units(show_number(best[PAYOFF]))
        return [f"Of these points, the highest yearly payoff is {payoff}, at {where}."]

    def tables(self) -> list[Table]:
        return [self._table("Stable equilibria")]
