"""The nodes of a grid over a model's box."""

import dataclasses
import functools
import math

import numpy as np

from optfish.errors import InputError
from optfish.model.declaration import Model
from optfish.model.numbers import value_of
from optfish.native.interpolation import axis_table

COARSEST = 8


def box_of(model: Model) -> np.ndarray:
    """The lowest and highest value of each entry of the state."""
    rows = []
    for name, state in model.states.items():
        if state.range is None:
            raise InputError(
                f"states.{name}: a grid needs the key 'range', such as range = [0, {5 * model.initial_state.max():g}]"
            )
        length = model.graph.states.lengths[name]
        low, high = (value_of(model, end, f"states.{name}.range", length) for end in state.range)
        if not (np.isfinite([low, high]).all() and (low < high).all()):
            raise InputError(f"states.{name}.range: needs two finite numbers, the lower one first")
        rows.append(np.column_stack([low, high]))
    return np.vstack(rows)


@dataclasses.dataclass(frozen=True, eq=False)
class Grid:
    """Where a state is never negative, ``state^(1 / stretch)`` is evenly spaced, which crowds nodes near zero."""

    box: np.ndarray
    shape: tuple[int, ...]
    stretch: float

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @functools.cached_property
    def axes(self) -> list[np.ndarray]:
        axes = []
        for (low, high), count in zip(self.box, self.shape, strict=True):
            power = self.stretch if low >= 0 else 1
            axis = np.linspace(low ** (1 / power), high ** (1 / power), count) ** power
            axis[[0, -1]] = low, high
            axes.append(axis)
        return axes

    @functools.cached_property
    def table(self) -> np.ndarray:
        return axis_table(self.axes)

    @property
    def strides(self) -> tuple[int, ...]:
        return tuple(math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape)))

    def states_at(self, nodes: np.ndarray) -> np.ndarray:
        """A row of states for each node's number."""
        return np.column_stack(
            [axis[at] for axis, at in zip(self.axes, np.unravel_index(nodes, self.shape), strict=True)]
        )

    def coarser(self) -> "Grid":
        return Grid(self.box, tuple(max((count + 1) // 2, 3) for count in self.shape), self.stretch)

    def levels(self) -> list["Grid"]:
        """From the coarsest grid to this one; always at least two, so that the error can be estimated."""
        levels = [self.coarser(), self]
        while max(levels[0].coarser().shape) >= COARSEST:
            levels.insert(0, levels[0].coarser())
        return levels
