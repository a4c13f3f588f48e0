"""A solution on a grid, before any test of it, and the size of a change in one."""

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy.ndimage import maximum_filter1d

from optfish.engines.grid.axes import Grid
from optfish.engines.grid.certificates import GridCertificate
from optfish.engines.grid.iteration import GridIterate, Scheme
from optfish.engines.profiles import GridSettings
from optfish.native.interpolation import regrid
from optfish.progress import Report


@dataclasses.dataclass
class Change:
    """How much something moves the answer at each node: the agents' total value, and each control. Never negative."""

    value: np.ndarray
    """Shape (nodes,)."""
    controls: np.ndarray
    """Shape (controls, nodes)."""

    def __add__(self, other: "Change") -> "Change":
        return Change(self.value + other.value, self.controls + other.controls)

    def times(self, factor: float) -> "Change":
        return Change(factor * self.value, factor * self.controls)

    def moved(self, source: Grid, target: Grid) -> "Change":
        """On another grid. A change passes through zero where an error does not, so each node first takes the
        largest of its neighbours. The two lowest nodes of an axis are left out: the value may jump between them."""
        rows = np.vstack([self.value, self.controls]).reshape(-1, *source.shape)
        for axis in source.continuous:
            inner = np.moveaxis(rows, axis + 1, 0)[2:]
            inner[:] = maximum_filter1d(inner, 3, axis=0, mode="nearest")
        rows = rows.reshape(len(rows), -1)
        rows = rows if target is source else regrid(rows, source.axes, target.axes)
        return Change(rows[0], rows[1:])


@dataclasses.dataclass
class Solved:
    scheme: Scheme
    """The problem whose optimum or equilibrium this is."""
    found: GridIterate
    grid_error: Change
    certificate: GridCertificate
    warnings: list[str] = dataclasses.field(default_factory=list)
    optimal: bool = True
    """False if the policy gives up some value for something else, so that a better control proves nothing."""
    levels: list[GridIterate] = dataclasses.field(default_factory=list)
    """The solutions on ever finer grids, to go on from. A game has none: a finer grid may find another equilibrium."""
    finer_helps: bool = True
    """False if a finer grid was tried in vain, or would leave most of the error."""


Solver = Callable[[Scheme, Grid, GridSettings, Report, list[GridIterate]], Solved]
"""The last argument is empty, or has the same problem's :attr:`Solved.levels` to go on from."""
