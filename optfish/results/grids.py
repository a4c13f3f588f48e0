"""The names of a policy's arrays, and the box that they cover."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from optfish.errors import InputError, unknown_name
from optfish.model.requirements import listed
from optfish.wording import spelled

if TYPE_CHECKING:
    import xarray as xr

VALUE, ERROR, EDGE = "value function", "error estimate", "edge effect"
CONTROL_ERROR, LOSS = "control error", "loss from not cooperating"
YEAR, DISCRETE = "year", "discrete"
Box = dict[str, ArrayLike]
"""For each state, its lowest and highest value."""


@runtime_checkable
class OnGrid(Protocol):
    """A result whose ``data`` has a policy's arrays."""

    @property
    def reported_state(self) -> dict[str, float]: ...


def require_inside(states: Mapping[str, ArrayLike], box: Mapping[str, ArrayLike]) -> None:
    for name in states.keys() - box.keys():
        raise unknown_name("state", name, box)
    for name, ends in box.items():
        low, high = np.ravel(ends)
        if name not in states:
            raise InputError(f"no value is given for the state {name!r}")
        values = np.ravel(states[name])
        for value in values[~((values >= low) & (values <= high))][:1]:
            least, most = f"{min(low, value):g}", f"{max(high, 2 * value):g}"
            wider = spelled(f"ranges={{{name!r}: ({least}, {most})}}", f"--range {name}={least}:{most}")
            raise InputError(
                f"{name} = {value:g} is outside the grid's box, {low:g} to {high:g}.",
                f"Widen it with {wider}, or with range = [{least}, {most}] under [states.{name}] in the model.",
            )


def require_listed(name: str, given: ArrayLike, values: Sequence[float]) -> None:
    for value in np.setdiff1d(given, values)[:1]:
        raise InputError(f"{name} = {value:g} is not among its values ({listed(values)})")


def is_discrete(array: xr.DataArray) -> bool:
    """Whether a state or a control takes listed values only."""
    return bool(array.attrs.get(DISCRETE))
