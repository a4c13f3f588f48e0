"""The nodes of a grid over a model's box.

Along an axis the nodes are evenly spaced in a position ``t``, which is 0 and 1 at the ends of the model's own range.
There ``state^(1 / stretch)`` is linear in ``t``, which crowds nodes near zero. Beyond, the spacing grows exponentially,
so that a far wider box costs few more nodes and leaves those inside where they were. A discrete state's nodes are its
values, on every grid.
"""

import dataclasses
import functools
import math

import numpy as np

from optfish.engines.grid.clocked import ClockState
from optfish.engines.grid.time_axis import TimeAxis
from optfish.errors import InputError
from optfish.model.declaration import Model
from optfish.model.numbers import value_of
from optfish.model.singularities import singular_floors
from optfish.native.interpolation import Lattice
from optfish.wording import argument

COARSEST = 8
# Beyond the model's range the spacing grows at this rate in the position.
SPREADING = 6.0
# Where the model has no meaning on a state's lower bound, the box starts this share of the range above it.
ABOVE_SINGULARITY = 1e-3


def state_bounds(model: Model) -> np.ndarray:
    """The lowest and highest value that each entry of the state can take."""
    bounds = np.column_stack([model.evaluate("state_lower"), model.evaluate("state_upper")])
    for index, values in model.graph.state_values.items():
        bounds[index] = values[0], values[-1]
    return bounds


def clock_state(model: Model) -> ClockState | None:
    first = next(iter(model.states.values()))
    return first if isinstance(first, ClockState) else None


def box_of(model: Model) -> np.ndarray:
    """Each entry's ``range``, as far as it is within the state's ``bounds``."""
    rows, bounds = [], state_bounds(model)
    for name, state in model.states.items():
        if state.values:
            rows.append(bounds[model.graph.states[name]])
            continue
        if state.range is None:
            raise InputError(
                f"states.{name}: a grid needs the key 'range', such as range = [0, {5 * model.initial_state.max():g}].",
                f"`policy` with {argument('method', 'search')} needs none.",
            )
        length, (least, most) = model.graph.states.lengths[name], bounds[model.graph.states[name]].T
        low, high = (value_of(model, end, f"states.{name}.range", length) for end in state.range)
        if not (np.isfinite([low, high]).all() and (low < high).all()):
            raise InputError(f"states.{name}.range: needs two finite numbers, the lower one first")
        rows.append(np.column_stack([np.maximum(low, least), np.minimum(high, most)]))
        if not (rows[-1][:, 0] < rows[-1][:, 1]).all():
            raise InputError(f"states.{name}.range: lies outside the state's `bounds`")
    return np.vstack(rows)


@dataclasses.dataclass(frozen=True)
class Spacing:
    """The map between a state and its position along an axis."""

    low: float
    high: float
    stretch: float
    singularity: float | None = None
    """A lower bound on which the model has no meaning. Distances are measured from it, and it is never reached."""

    def state(self, position: np.ndarray) -> np.ndarray:
        inside = np.clip(position, 0, 1)
        beyond = np.sign(position - inside) * np.expm1(SPREADING * np.abs(position - inside)) / SPREADING
        low, high = self._root(self.low), self._root(self.high)
        root = low + (high - low) * (inside + beyond)
        if self.singularity is not None:
            root = np.where(beyond < 0, low * np.exp(np.minimum(beyond, 0) * (high - low) / low), root)
            return self.singularity + root**self.stretch
        return root if self.stretch == 1 else np.maximum(root, 0) ** self.stretch

    def position(self, state: float) -> float:
        low, high, root = self._root(self.low), self._root(self.high), self._root(state)
        share = (low * math.log(root / low) if self.singularity is not None and root < low else root - low) / (
            high - low
        )
        inside = min(max(share, 0), 1)
        return inside + math.copysign(math.log1p(SPREADING * abs(share - inside)) / SPREADING, share - inside)

    def _root(self, state: float) -> float:
        return float(state - (self.singularity or 0)) ** (1 / self.stretch)


@dataclasses.dataclass(frozen=True, eq=False)
class Grid:
    spacings: tuple[Spacing, ...]
    axes: list[np.ndarray]
    discrete: tuple[int, ...] = ()
    passing_years: int = 0
    """How many nodes at the start of the first axis are years that are never returned to."""
    time: TimeAxis | None = None
    """The first axis, if that is continuous time."""

    @classmethod
    def of(cls, model: Model, shape: tuple[int, ...], stretch: float, starts: np.ndarray | None = None) -> "Grid":
        """Over the model's own box. A state that can be negative gets evenly spaced nodes.

        A range that starts on a singularity loses its first node, and keeps clear of it but below the ``starts``.
        """
        starts = np.vstack([model.initial_state, *([] if starts is None else starts)])
        clock, listed = clock_state(model), model.graph.state_values
        spacings, counts, floors = [], list(shape), state_bounds(model)[:, 0].tolist()
        for axis, ((low, high), singular) in enumerate(
            zip(box_of(model).tolist(), singular_floors(model), strict=True)
        ):
            floor, power = floors[axis], stretch if floors[axis] >= 0 else 1.0
            if clock and axis == 0:
                power, singular = 1.0, False
            if singular and low == floor:
                heights = starts[:, axis] - floor
                low += min(ABOVE_SINGULARITY * (high - floor), heights[heights > 0].min(initial=np.inf) / 4)
                counts[axis], power = counts[axis] - 1, power**2
            spacings.append(Spacing(low, high, power, floor if singular else None))
        box = np.array([[spacing.low, spacing.high] for spacing in spacings])
        axes = [np.array(listed.get(axis, ends)) for axis, ends in enumerate(box)]
        passing, time = clock.first_lasting if clock else 0, TimeAxis.of(model)
        return cls(tuple(spacings), axes, tuple(listed), passing, time).over(box, tuple(counts))

    def over(self, box: np.ndarray, shape: tuple[int, ...]) -> "Grid":
        axes = list(self.axes)
        for axis in self.continuous:
            spacing, ends = self.spacings[axis], box[axis]
            axes[axis] = spacing.state(np.linspace(spacing.position(ends[0]), spacing.position(ends[1]), shape[axis]))
            axes[axis][[0, -1]] = ends
        if self.time:
            axes[0] = self.time.nodes(shape[0])
        return dataclasses.replace(self, axes=axes)

    def for_following(self, controls: np.ndarray) -> tuple["Grid", np.ndarray]:
        """A grid and the controls on it, between whose nodes a run may interpolate; see ``TimeAxis.with_edges``."""
        if not self.time:
            return self, controls
        nodes, sources = self.time.with_edges(self.axes[0])
        by_time = controls.reshape(len(controls), self.shape[0], -1)[:, sources]
        return dataclasses.replace(self, axes=[nodes, *self.axes[1:]]), np.array(
            by_time.reshape(len(controls), -1), order="C"
        )

    def lasting(self) -> "Grid":
        """Without the passing years."""
        return dataclasses.replace(self, axes=[self.axes[0][self.passing_years :], *self.axes[1:]], passing_years=0)

    @property
    def continuous(self) -> list[int]:
        return [axis for axis in range(len(self.axes)) if axis not in self.discrete]

    @property
    def counts(self) -> list[int]:
        """The nodes along each continuous axis."""
        return [self.shape[axis] for axis in self.continuous]

    @property
    def fewest_nodes(self) -> float:
        return min(self.counts, default=math.inf)

    @property
    def layer_size(self) -> int:
        """The nodes for one combination of the discrete states."""
        return math.prod(self.counts)

    @property
    def passing_nodes(self) -> int:
        return self.passing_years * self.size // self.shape[0]

    @property
    def box(self) -> np.ndarray:
        return np.array([axis[[0, -1]] for axis in self.axes])

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @functools.cached_property
    def lattice(self) -> Lattice:
        return Lattice.of(self.axes, self.discrete)

    def states_at(self, nodes: np.ndarray) -> np.ndarray:
        """A row of states for each node's number."""
        return self._at(self.axes, nodes)

    def extents_at(self, nodes: np.ndarray) -> np.ndarray:
        """The size of each state there: its distance from zero plus the local spacing."""
        padded = [np.pad(axis, 1, mode="edge") for axis in self.axes]
        return self._at([np.abs(axis[1:-1]) + (axis[2:] - axis[:-2]) / 2 for axis in padded], nodes)

    def _at(self, by_axis: list[np.ndarray], nodes: np.ndarray) -> np.ndarray:
        return np.column_stack([row[at] for row, at in zip(by_axis, np.unravel_index(nodes, self.shape), strict=True)])

    def cells_at(self, states: np.ndarray) -> np.ndarray:
        """The widths of the cell that holds each row of states."""
        cells = (np.searchsorted(axis[1:-1], column) for axis, column in zip(self.axes, states.T, strict=True))
        return np.column_stack([np.diff(axis)[cell] for axis, cell in zip(self.axes, cells, strict=True)])

    def coarser(self) -> "Grid":
        return self.over(self.box, tuple(max((count + 1) // 2, 3) for count in self.shape))

    def finer(self) -> "Grid":
        return self.over(self.box, tuple(2 * count - 1 for count in self.shape))

    def levels(self) -> list["Grid"]:
        """From the coarsest grid to this one; always at least two, so that the error can be estimated."""
        levels = [self.coarser(), self]
        while max(levels[0].coarser().counts[bool(self.time) :], default=0) >= COARSEST:
            levels.insert(0, levels[0].coarser())
        return levels

    def widened(self, box: np.ndarray) -> "Grid":
        """A grid over a wider box that is about as fine as this one, and can be halved three times."""
        added = [(len(longer) - len(axis)) for longer, axis in zip(self.extended(box).axes, self.axes, strict=True)]
        step = 8 if self.fewest_nodes > 40 else 2
        return self.over(
            box, tuple(count + step * -(-more // step) for count, more in zip(self.shape, added, strict=True))
        )

    def extended(self, box: np.ndarray) -> "Grid":
        """The same nodes, with more beyond them as far as the ends of a wider box."""
        axes = list(self.axes)
        for index in self.continuous:
            spacing, axis, ends = self.spacings[index], self.axes[index], box[index]
            step, tails = (spacing.position(axis[-1]) - spacing.position(axis[0])) / (len(axis) - 1), []
            for edge, end in zip(axis[[0, -1]], ends, strict=True):
                first, last = spacing.position(edge), spacing.position(end)
                count = max(round(abs(last - first) / step), 1)
                tails.append(
                    np.r_[spacing.state(np.linspace(first, last, count + 1)[1:-1]), end] if end != edge else []
                )
            axes[index] = np.r_[tails[0][::-1], axis, tails[1]]
        return dataclasses.replace(self, axes=axes)
