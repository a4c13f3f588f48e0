"""A result's single numbers, each with what it is, so that no reader has to guess that from its name."""

import collections
import dataclasses
import enum
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from optfish.model.declaration import Model

if TYPE_CHECKING:
    import xarray as xr


class Role(enum.StrEnum):
    """What a finding is.

    Attributes
    ----------
    TOTAL
        What the fishery is worth to all players together.
    GAIN
        What cooperating adds, as a share of the total without it.
    PAYOFF
        What one player gets.
    RISK
        The probability of something bad.
    STATISTIC
        Another number that sums up a path or many runs.
    STATE, CONTROL, OUTPUT
        The value of one of the model's own quantities.
    PARAMETER
        A parameter's value, as fitted, tuned or searched for.
    ERROR
        The standard error, or the estimated error, of another finding.
    OTHER
        Anything else.

    Examples
    --------
    >>> game = optfish.compare("sumaila1997", horizon=3)
    >>> [each.name for each in game.findings() if each.role is optfish.Role.GAIN]
    ['cooperation_gain']
    """

    TOTAL = "total"
    GAIN = "gain"
    PAYOFF = "payoff"
    RISK = "risk"
    STATISTIC = "statistic"
    STATE = "state"
    CONTROL = "control"
    OUTPUT = "output"
    PARAMETER = "parameter"
    ERROR = "error"
    OTHER = "other"


@dataclasses.dataclass(frozen=True)
class Finding:
    """One number of a result. A sweep has a column for each, and ``break_even`` can search for any of them.

    Parameters
    ----------
    name
        Unique within the result, such as ``nash.total``.
    value
        The number.
    unit
        As the model gives it; empty if there is none.
    role
        What kind of number it is.
    regime
        In a comparison, the regime that it belongs to.
    measure
        What is measured, without the regime or the player; the name itself if empty.

    Examples
    --------
    >>> total = optfish.solve("sumaila1997", horizon=3).findings()[0]
    >>> print(total.name, total.role, total.unit)
    total total billion NOK
    """

    name: str
    value: float
    unit: str = ""
    role: Role = Role.OTHER
    regime: str = ""
    measure: str = ""

    @property
    def attributes(self) -> dict[str, str]:
        """What an array of such numbers keeps, for :func:`role_of` and :func:`regime_and_measure`."""
        return {
            "units": self.unit,
            "finding": self.role.value,
            "regime": self.regime,
            "measure": self.measure or self.name,
        }


@dataclasses.dataclass(frozen=True)
class Glossary:
    """What findings need to know of a model's names."""

    payoff_unit: str = ""
    units: Mapping[str, str] = dataclasses.field(default_factory=dict)
    roles: Mapping[str, Role] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, model: Model) -> "Glossary":
        units = {name: model.unit_of(name) for name in (*model.names, *model.statistics)}
        return cls(model.payoff_unit, units, dict.fromkeys(model.risks, Role.RISK))

    def finding(self, name: str, value: float, role: Role = Role.STATISTIC) -> Finding:
        """With the role that is listed for the name, or else this one."""
        return Finding(name, value, self.units.get(name, ""), self.roles.get(name, role))

    def money(self, name: str, value: float, role: Role) -> Finding:
        return Finding(name, value, self.payoff_unit, role)


def renamed(finding: Finding, name: str, regime: str = "") -> Finding:
    return dataclasses.replace(
        finding, name=name, regime=regime or finding.regime, measure=finding.measure or finding.name
    )


def single_numbers(findings: Iterable[Finding]) -> list[Finding]:
    """Without those that are lists, or undefined. Of two with one name the later stays."""
    kept = {each.name: each for each in findings}.values()
    return [dataclasses.replace(each, value=float(each.value)) for each in kept if isinstance(each.value, int | float)]


def headline(findings: Sequence[Finding]) -> str:
    """The name of the finding that answers the question most nearly: the gain from cooperating, or the total."""
    totals = [each for each in findings if each.role is Role.TOTAL]
    gains = [each for each in findings if each.role is Role.GAIN]
    if gains and has_one_player(findings):
        return totals[0].name
    totals = [each for each in totals if not each.regime]
    return (gains or (totals if len(totals) == 1 else findings))[0].name


def has_one_player(findings: Sequence[Finding]) -> bool:
    """Then the gain from cooperating is zero, but for rounding."""
    return set(collections.Counter(each.regime for each in findings if each.role is Role.PAYOFF).values()) == {1}


def role_of(column: "xr.DataArray") -> Role:
    return Role(column.attrs.get("finding", Role.OTHER))


def regime_and_measure(column: "xr.DataArray") -> tuple[str, str]:
    return column.attrs.get("regime", ""), column.attrs.get("measure", str(column.name))
