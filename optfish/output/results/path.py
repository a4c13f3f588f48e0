"""One regime's path through time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from optfish.output.labelled import wide_frame, with_role
from optfish.output.results.base import Result
from optfish.output.tables import Table, rounded_error, show_number, with_unit

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

SERIES = ("control", "state", "output")
MOST_COLUMNS, MOST_ROWS = 6, 24


def main_series(data: xr.Dataset, index: tuple[str, ...] = ("year",)) -> list[str]:
    """The controls, states and outputs that are single numbers, in that order."""
    return [name for name in with_role(data, *SERIES) if data[name].dims == index]


def shown_series(data: xr.Dataset, index: tuple[str, ...] = ("year",)) -> dict[str, xr.DataArray]:
    """The main series. Where no control or no other series is a single number, the lists stand in as their sums."""
    single, shown = main_series(data, index), {}
    only_lists = all(data[name].attrs["role"] == "control" for name in single)
    for name in with_role(data, *SERIES):
        array, role = data[name], data[name].attrs["role"]
        if name in single:
            shown[name] = array
        elif only_lists or (role == "control" and not set(single) & set(with_role(data, role))):
            lists = [dim for dim in array.dims if dim not in index]
            shown[f"sum of {name}"] = array.sum(lists, skipna=False, keep_attrs=True)
    return shown


def column_head(data: xr.Dataset, name: str) -> str:
    return f"{name}\n{data[name].attrs.get('units', '')}".strip()


def step_lengths(years: np.ndarray) -> np.ndarray:
    """From the years in which the steps start. They may be uneven, and the last ends on a whole year."""
    return np.diff(np.r_[years, np.floor(years[-1]) + 1])


def error_phrase(certificate: Mapping[str, Any]) -> str:
    """The error as a share, with the parts that count."""
    whole, parts = certificate["error_estimate"], certificate.get("errors", {})
    named = [f"{name.replace('_', ' ')} {part:.1g}" for name, part in parts.items() if part >= whole / 100]
    return f"{whole:.1g} of the value" + (f" ({', '.join(named)})" if named else "")


def _with_error(value: float, error: float | None) -> str:
    """With up to two more digits than usual, where the error leaves them meaning."""
    if error is None:
        return show_number(value)
    size = abs(value)
    like = min(max(size / 100, 1000 * error), size) if 0.1 <= size < 1e4 else size
    return f"{show_number(value, like)} +- {rounded_error(error)}"


def some_years(years: np.ndarray) -> np.ndarray:
    """The positions of the whole years, thinned after the first dozen to fit a screen."""
    whole = np.flatnonzero(years == np.floor(years))
    if len(whole) <= MOST_ROWS:
        return whole
    stride = 5 * -(-(len(whole) - 12) // (5 * (MOST_ROWS - 13)))
    later = whole[12:-1]
    return np.r_[whole[:12], later[years[later] % stride == 0], whole[-1]]


class PathResult(Result):
    """``data`` has every control, state and output by year, the shadow prices and the states at the horizon."""

    kind = "path"

    @property
    def payoffs(self) -> dict[str, float]:
        """Each player's present value."""
        return self.details["payoffs"]

    @property
    def total(self) -> float:
        return sum(self.payoffs.values())

    @property
    def paths(self) -> dict[str, np.ndarray]:
        """States are those at the start of each step."""
        return {name: self.data[name].values for name in ("year", *with_role(self.data, *SERIES))}

    @property
    def summary(self) -> dict[str, float]:
        """The model's statistics."""
        return self.details["summary"]

    def _findings(self) -> dict[str, Any]:
        def of_role(role: str) -> dict[str, Any]:
            return {name.partition(" of ")[2]: self.data[name].values for name in with_role(self.data, role)}

        arrays = {"paths": self.paths, "final_state": of_role("final"), "shadow_prices": of_role("shadow price")}
        return self.details | {"total": self.total} | arrays

    def to_frame(self) -> pd.DataFrame:
        return wide_frame(self.data, with_role(self.data, *SERIES, "shadow price"), ["year"])

    def sentences(self) -> list[str]:
        shares = ", ".join(f"{player} {show_number(value, self.total)}" for player, value in self.payoffs.items())
        total = self._in_payoff_units(_with_error(self.total, self.certificate.get("value_error")))
        split = f": {shares}" if len(self.payoffs) > 1 else ""
        doubt = ["The equilibrium is only approximate."] if self.status == "approximate" else []
        value = f"Under the regime {self.details['regime']} the present value is {total}{split}."
        return [value, *doubt, *self.details.get("notes", [])]

    def _certificate_line(self) -> str:
        found = self.certificate
        if "first_control_errors" not in found:
            return super()._certificate_line()
        firsts = list(found["first_control_errors"].items())
        phrases = [f"the error is about {error_phrase(found)}"]
        if len(firsts) <= MOST_COLUMNS:
            errors = ", ".join(f"{rounded_error(error)} ({name})" for name, error in firsts)
            phrases.append(f"the first step's controls are right to {errors}")
        if (rivals := found.get("rival_plans", {})).get("feasible"):
            phrases.append(f"none of {rivals['feasible']} simple rival plans does better")
        if "local_optima" in found:
            phrases.append(f"local optima {len(found['local_optima'])}")
        if "deviation_gains" in found:
            phrases.append(
                f"a player gains at most {max(found['deviation_gains'].values()):.1g} of its payoff by deviating"
            )
        residuals = ("constraint_residual", "kkt_residual", "replay_gap")
        return "; ".join([*phrases, *(f"{key.replace('_', ' ')} {found[key]:.1g}" for key in residuals)])

    def tables(self) -> list[Table]:
        columns, years = dict(list(shown_series(self.data).items())[:MOST_COLUMNS]), self.data["year"].values
        rows = [[f"{years[at]:g}", *(float(values[at]) for values in columns.values())] for at in some_years(years)]
        heads = [f"{name}\n{values.attrs.get('units', '')}".strip() for name, values in columns.items()]
        tables = [Table("Path", ["year", *heads], rows)]
        if self.summary:
            units = self.details["units"]
            summary = [[with_unit(name, units[name]), value] for name, value in self.summary.items()]
            tables.append(Table("Summary", ["", ""], summary, alike="none"))
        return tables
