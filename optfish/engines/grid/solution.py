"""A problem set up on a grid, and its solution there: the part that comes before any test of the answer."""

import dataclasses
import os
from collections.abc import Callable

import numpy as np
from scipy.ndimage import maximum_filter1d

from optfish.engines.agents import Agent
from optfish.engines.grid import iteration
from optfish.engines.grid.axes import Grid, box_of
from optfish.engines.grid.bellman import BellmanScheme
from optfish.engines.grid.chain import ChainScheme
from optfish.engines.grid.iteration import GridIterate, Scheme
from optfish.engines.grid.problem import Resolution, check_suitable
from optfish.engines.grid.quadrature import usual_nodes
from optfish.engines.profiles import GridSettings
from optfish.errors import InputError, unknown_name
from optfish.model.declaration import Model
from optfish.native.interpolation import regrid
from optfish.progress import Report

SCHEMES = ("chain", "semi-lagrangian", "yearly-quota")
FEWEST_NODES = 5
MOST_BYTES = 16 * 10**9
# A grid with fewer nodes on an axis says little about the error of finer ones.
TELLING_NODES = 20
# The share of the discounted time at first-order nodes from which they decide the error.
SOME_FIRST_ORDER = 0.05


@dataclasses.dataclass
class Change:
    """How much something moves the answer at each node: the agents' total value, and a row for each control."""

    value: np.ndarray
    controls: np.ndarray

    def __add__(self, other: "Change") -> "Change":
        return Change(self.value + other.value, self.controls + other.controls)

    def times(self, factor: float) -> "Change":
        return Change(factor * self.value, factor * self.controls)

    def moved(self, source: Grid, target: Grid) -> "Change":
        """On another grid. A change passes through zero where an error does not, so each node first takes the
        largest of its neighbours. The two lowest nodes of an axis are left out: the value may jump between them."""
        rows = np.vstack([self.value, self.controls]).reshape(-1, *source.shape)
        for axis in range(1, rows.ndim):
            inner = np.moveaxis(rows, axis, 0)[2:]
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
    certificate: dict
    warnings: list[str] = dataclasses.field(default_factory=list)
    optimal: bool = True
    """False if the policy gives up some value for something else, so that a better control proves nothing."""
    levels: list[GridIterate] = dataclasses.field(default_factory=list)
    """The solutions on ever finer grids, to go on from. A game has none: a finer grid may find another equilibrium."""


Solver = Callable[[Scheme, Grid, GridSettings, Report, list[GridIterate]], Solved]
"""The last argument is empty, or has the same problem's :attr:`Solved.levels` to go on from."""


def memory_limit() -> int:
    """Three quarters of the machine's memory, where the system tells."""
    if not hasattr(os, "sysconf"):
        return MOST_BYTES
    return min(MOST_BYTES, os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") * 3 // 4)


def require_room(model: Model, shape: tuple[int, ...], bytes_per_node: int) -> None:
    nodes = int(np.prod(shape, dtype=object))
    needed = nodes * (bytes_per_node + 40 * (len(model.players) - 1))
    if needed > memory_limit():
        fitting = int((memory_limit() * nodes / needed) ** (1 / len(shape)))
        raise InputError(
            f"a grid of {nodes:,} nodes needs about {needed // 10**9:,} GB, and the limit here is "
            f"{memory_limit() / 1e9:.0f} GB. Use --grid {fitting} or less; the error estimate says what is enough."
        )


def prepare(
    model: Model,
    agents: list[Agent],
    settings: GridSettings,
    nodes: int | tuple[int, ...] | None,
    scheme: str | None,
    *,
    value_jumps: bool = False,
    starts: np.ndarray | None = None,
) -> tuple[Scheme, Grid]:
    """Everything that can be refused is refused here, before any memory is taken."""
    check_suitable(model, len(model.players))
    size = model.graph.states.size
    counts = np.ravel(settings.nodes[size - 1] if nodes is None else nodes).tolist()
    shape = tuple(counts * size if len(counts) == 1 else counts)
    if len(shape) != size or not all(isinstance(count, int) and count >= FEWEST_NODES for count in shape):
        raise InputError(
            f"the grid needs one whole number of nodes, or one for each of {size} states, each {FEWEST_NODES} or more"
        )
    box_of(model)
    require_room(model, shape, ChainScheme.bytes_per_node)
    resolution = Resolution(usual_nodes(model, settings.shock_nodes), settings.time_step)
    chosen = _scheme(model, agents, scheme, resolution, value_jumps)
    require_room(model, shape, chosen.bytes_per_node)
    return chosen, Grid.of(model, shape, settings.stretch, starts)


def _scheme(model: Model, agents: list[Agent], name: str | None, resolution: Resolution, value_jumps: bool) -> Scheme:
    if name is not None and name not in SCHEMES:
        raise unknown_name("scheme", name, SCHEMES)
    if model.graph.discrete:
        if name is not None:
            raise InputError(f"the scheme {name!r} is for continuous time; a yearly model has its own step")
        return BellmanScheme(model, agents, resolution, value_jumps=value_jumps)
    if name in (None, "chain"):
        return ChainScheme(model, agents, resolution)
    return BellmanScheme(model, agents, resolution, euler=name == "semi-lagrangian")


def solve_planner(
    scheme: Scheme, grid: Grid, settings: GridSettings, report: Report, coarser: list[GridIterate]
) -> Solved:
    levels = iteration.solve_levels(scheme, grid, settings, report, coarser)
    return dataclasses.replace(assess(scheme, levels, settings), levels=levels[-2:])


def difference(coarse: GridIterate, fine: GridIterate) -> Change:
    """At the nodes of the fine one."""
    grid = fine.level.grid
    values, controls = (regrid(rows, coarse.level.grid.axes, grid.axes) for rows in (coarse.values, coarse.controls))
    return Change(np.abs(fine.values - values).sum(axis=0), np.abs(fine.controls - controls)).moved(grid, grid)


def assess(scheme: Scheme, levels: list[GridIterate], settings: GridSettings) -> Solved:
    """The grid's error, from the changes between ever finer ``levels``."""
    fine, error = levels[-1], difference(*levels[-2:])
    grid, first_order = fine.level.grid, (fine.orders == 1).astype(float)
    if 0 < first_order.mean() < 1:
        # A node inherits the error of the first-order nodes that it leads to.
        years = [fine.level.accumulate(flow, 0, 0.05) for flow in (first_order, np.ones(grid.size))]
        first_order = np.clip(years[0] / years[1] / SOME_FIRST_ORDER, 0, 1)
    if len(levels) > 2 and min(levels[-3].level.grid.shape) >= TELLING_NODES:
        # Two grids can agree by chance, and then the change before tells what was to be expected.
        earlier = regrid(difference(*levels[-3:-1]).value[None], levels[-2].level.grid.axes, grid.axes)[0]
        error.value = np.maximum(error.value, earlier * (1 / 8 + 3 / 8 * first_order))
    # Richardson's estimate is a third of the change at second order, and all of it at first. Kinks blur both.
    error.value = error.value * (0.5 + first_order) + fine.mean_change * np.abs(fine.values).sum(axis=0)
    certificate = {"residual": fine.mean_change, "largest_residual": fine.largest_change, "iterations": fine.iterations}
    if settings.order == 2:
        certificate["first_order_share"] = float((fine.orders == 1).mean())
    solved = Solved(scheme, fine, error, certificate)
    if certificate.get("first_order_share", 0) > 1 / 3:
        solved.warnings.append("Second order did not settle on much of the grid, so first order was used there.")
    return solved


def players_values(scheme: Scheme, fine: GridIterate, settings: GridSettings) -> np.ndarray:
    """What each player gets from the planner's policy. To save memory, their level takes the place of the planner's."""
    model = scheme.model
    players = scheme.replace(agents=[Agent.of(model, (player,)) for player in model.players])
    nobody, grid = np.zeros(len(model.players), dtype=bool), fine.level.grid
    values = np.zeros((len(nobody), grid.size))
    fine.level = players.on(grid)
    shares = GridIterate(fine.level, values, fine.controls.copy(), np.ones_like(fine.orders))
    iteration.iterate(players, shares, 1e-3, 2, nobody)
    counted = np.array(scheme.agents[0].weights)

    def match_total() -> None:
        sizes = np.abs(values) * counted[:, None] + 1e-300
        values[:] += (fine.values[0] - counted @ values) * sizes / sizes.sum(axis=0)

    match_total()
    shares.orders = fine.orders.copy()
    iteration.iterate(players, shares, 100 * settings.tolerance, 30, nobody)
    match_total()
    return values
