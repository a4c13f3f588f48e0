"""A feedback policy and its value function."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from optfish.errors import InputError, unknown_name
from optfish.output.labelled import wide_frame, with_role
from optfish.output.results.base import Result
from optfish.output.results.path import column_head
from optfish.output.tables import Table, rounded_error, show_number

if TYPE_CHECKING:
    import pandas as pd

VALUE, ERROR, EDGE = "value function", "error estimate", "edge effect"
CONTROL_ERROR = "control error"


def require_inside(states: Mapping[str, Any], box: Mapping[str, Any]) -> None:
    for name in states.keys() - box.keys():
        raise unknown_name("state", name, box)
    for name, (low, high) in box.items():
        if name not in states:
            raise InputError(f"no value is given for the state {name!r}")
        values = np.ravel(states[name])
        for value in values[~((values >= low) & (values <= high))][:1]:
            least, most = f"{min(low, value):g}", f"{max(high, 2 * value):g}"
            raise InputError(
                f"{name} = {value:g} is outside the grid's box, {low:g} to {high:g}. Widen it with "
                f"--range {name}={least}:{most}, or with range = [{least}, {most}] under [states.{name}] in the model."
            )


class Policy(Result):
    """Call it with a state, as in ``policy(cod=3000, capelin=2000)``, for the controls there. Arrays broadcast.

    ``data`` has the controls, their catches, each player's value, the error estimate and the edges' effect by node.
    """

    kind = "policy"

    @property
    def states(self) -> list[str]:
        return [str(name) for name in self.data[ERROR].dims]

    @property
    def controls(self) -> list[str]:
        return with_role(self.data, "control")

    @property
    def catches(self) -> list[str]:
        """The outputs that measure what the controls land, where the controls are not catches themselves."""
        return with_role(self.data, "catch")

    def __call__(self, state: Mapping[str, Any] | None = None, /, **states: Any) -> dict[str, Any]:
        found = self._interpolate(self.controls, {**(state or {}), **states})
        return dict(zip(self.controls, found, strict=True))

    def values(self, state: Mapping[str, Any] | None = None, /, **states: Any) -> dict[str, Any]:
        """Each player's expected present value from a state."""
        found = self._interpolate([VALUE], {**(state or {}), **states})
        return dict(zip(self.data["player"].values.tolist(), found, strict=True))

    def value(self, state: Mapping[str, Any] | None = None, /, **states: Any) -> Any:
        """The players' total."""
        return sum(self.values(state, **states).values())

    def at(self, state: Mapping[str, float] | None = None, /, **states: float) -> dict[str, Any]:
        """Everything about one state, with the estimated error of its value and the part owed to the box's edges."""
        state = {**(state or {}), **states}
        values = self.values(state)
        error, edge = self._interpolate([ERROR, EDGE], state)
        found = {"state": state, "value": sum(values.values()), "values": values, "controls": self(state)}
        found["catches"] = dict(zip(self.catches, self._interpolate(self.catches, state), strict=True))
        found |= {"error_estimate": error, "edge_effect": edge}
        # Policies saved by the first release have no errors for their controls.
        if names := with_role(self.data, CONTROL_ERROR):
            found["control_errors"] = dict(zip(self.controls, self._interpolate(names, state), strict=True))
        return found

    def _interpolate(self, names: list[str], states: Mapping[str, Any]) -> list[Any]:
        from optfish.native.interpolation import interpolate

        axes = [self.data[name].values for name in self.states]
        require_inside(states, {name: axis[[0, -1]] for name, axis in zip(self.states, axes, strict=True)})
        columns = np.broadcast_arrays(*(np.asarray(states[name], dtype=float) for name in self.states))
        points = np.column_stack([column.ravel() for column in columns])
        if VALUE in names:
            # Extinction is for ever, so the value jumps at zero, and a living stock keeps to its own side.
            for index in np.flatnonzero(self.details["absorbing"]):
                points[:, index] = np.where(points[:, index] > 0, np.maximum(points[:, index], axes[index][1]), 0)
        size = self.data[ERROR].size
        found = [row for name in names for row in interpolate(self.data[name].values.reshape(-1, size), axes, points)]
        return [row.reshape(columns[0].shape) if columns[0].ndim else float(row[0]) for row in found]

    @property
    def points(self) -> list[dict[str, Any]]:
        """The states that were asked for; by default, the model's start."""
        return self.details["points"]

    def to_frame(self) -> pd.DataFrame:
        return wide_frame(self.data, [*self.controls, *self.catches, VALUE, ERROR, EDGE], self.states)

    def sentences(self) -> list[str]:
        first = self.points[0]
        state = ", ".join(f"{name} {value:g}" for name, value in first["state"].items())
        worth = self._in_payoff_units(f"{show_number(first['value'])} +- {rounded_error(first['error_estimate'])}")
        kind = "feedback Nash equilibrium" if self.details["regime"] == "nash" else "best policy"
        return [
            f"At {state} the {kind} {_jump(first) or _choices(first)}, and the fishery is worth {worth}.",
            *self.details.get("notes", []),
        ]

    def tables(self) -> list[Table]:
        players = list(self.points[0]["values"]) if len(self.points[0]["values"]) > 1 else []
        unit = self.about["payoff_unit"]
        heads = [column_head(self.data, name) for name in (*self.states, *self.controls, *self.catches)]
        heads += [f"value\n{unit}".strip(), *(f"of which\n{player}" for player in players), "error"]
        rows = [
            [
                *(float(point["state"][name]) for name in self.states),
                *point["controls"].values(),
                *point["catches"].values(),
                point["value"],
                *(point["values"][player] for player in players),
                rounded_error(point["error_estimate"]),
            ]
            for point in self.points
        ]
        shape = " x ".join(map(str, self.data[ERROR].shape))
        return [Table(f"Policy (regime {self.details['regime']}, grid {shape})", heads, rows)]


def _choices(point: Mapping[str, Any]) -> str:
    errors = {name: f" +- {rounded_error(error)}" for name, error in point.get("control_errors", {}).items() if error}
    return "sets " + " and ".join(
        f"{name} {show_number(value)}{errors.get(name, '')}" for name, value in point["controls"].items()
    )


def _jump(point: Mapping[str, Any]) -> str:
    """A control without a bound can move a state in no time, and then its rate means nothing."""
    moves = [
        f"{name} to about {show_number(float(f'{landed:.3g}'))}"
        for name, landed in point.get("jumps_to", {}).items()
        if abs(landed - point["state"][name]) > 0.02 * abs(point["state"][name])
    ]
    return f"takes {' and '.join(moves)} at once" if moves else ""
