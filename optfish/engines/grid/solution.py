"""A solved grid with its evidence: each player's value, the error estimate, and the effect of the box's edges."""

import dataclasses
import os

import numpy as np
from scipy.ndimage import maximum_filter1d

from optfish.engines.agents import Agent
from optfish.engines.grid import iteration, slots
from optfish.engines.grid.axes import Grid, box_of
from optfish.engines.grid.bellman import BellmanScheme
from optfish.engines.grid.chain import ChainScheme
from optfish.engines.grid.iteration import Iterate, Scheme
from optfish.engines.grid.problem import check_suitable
from optfish.engines.profiles import GridSettings
from optfish.engines.stepping import at_states
from optfish.errors import InputError, unknown_name
from optfish.model.declaration import Model
from optfish.native.interpolation import regrid
from optfish.progress import progress

SCHEMES = ("chain", "semi-lagrangian", "yearly-quota")
FEWEST_NODES = 5
MOST_BYTES = 16 * 10**9


@dataclasses.dataclass
class GridSolution:
    grid: Grid
    values: np.ndarray
    """A row for each player."""
    controls: np.ndarray
    error: np.ndarray
    edge_effect: np.ndarray
    certificate: dict
    warnings: list[str]


def memory_limit() -> int:
    """Three quarters of the machine's memory, where the system tells."""
    if not hasattr(os, "sysconf"):
        return MOST_BYTES
    return min(MOST_BYTES, os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") * 3 // 4)


def prepare(
    model: Model,
    agents: list[Agent],
    settings: GridSettings,
    nodes: int | tuple[int, ...] | None,
    scheme: str | None,
    *,
    rough: bool = False,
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
    grid = Grid(box_of(model), shape, settings.stretch)

    def require_room(bytes_per_node: int) -> None:
        needed = grid.size * (bytes_per_node + 40 * (len(model.players) - 1))
        if needed > memory_limit():
            fitting = int((memory_limit() * grid.size / needed) ** (1 / size))
            raise InputError(
                f"a grid of {grid.size:,} nodes needs about {needed // 10**9:,} GB, and the limit here is "
                f"{memory_limit() / 1e9:.0f} GB. Use --grid {fitting} or less; the error estimate says what is enough."
            )

    require_room(ChainScheme.bytes_per_node)
    chosen = _scheme(model, agents, grid, scheme, settings.time_step, rough)
    require_room(chosen.bytes_per_node)
    return chosen, grid


def _scheme(model: Model, agents: list[Agent], grid: Grid, name: str | None, time_step: float, rough: bool) -> Scheme:
    if name is not None and name not in SCHEMES:
        raise unknown_name("scheme", name, SCHEMES)
    if model.graph.discrete:
        if name is not None:
            raise InputError(f"the scheme {name!r} is for continuous time; a yearly model has its own step")
        return BellmanScheme(model, agents, rough=rough)
    if name in (None, "chain"):
        return ChainScheme(model, agents, grid.box)
    return (
        BellmanScheme(model, agents) if name == "yearly-quota" else BellmanScheme(model, agents, time_step, euler=True)
    )


def solve_planner(scheme: Scheme, grid: Grid, settings: GridSettings) -> GridSolution:
    with progress("Policy") as report:
        coarse, fine = iteration.solve_levels(scheme, grid, settings, report)
        solution = assess(scheme, coarse, fine, settings)
        del coarse
        if len(scheme.model.players) > 1:
            report(0.9, "each player's value")
            solution.values = players_values(scheme, fine, settings)
    return solution


def assess(scheme: Scheme, coarse: Iterate, fine: Iterate, settings: GridSettings) -> GridSolution:
    grid, total = fine.level.grid, fine.values.sum(axis=0)
    # Richardson's estimate would divide by 3 at second order. Kinks lower the order, so this is more careful.
    gap = np.abs(total - regrid(coarse.values, coarse.level.grid.axes, grid.axes).sum(axis=0))
    # The gap passes through zero where the error does not, so each node takes its neighbours' largest.
    # The two lowest nodes of an axis are left out: the value may jump between them.
    for axis in range(len(grid.shape)):
        inner = np.moveaxis(gap.reshape(grid.shape), axis, 0)[2:]
        inner[:] = maximum_filter1d(inner, 3, axis=0, mode="nearest")
    error = gap / fine.orders + fine.mean_change * np.abs(total)
    edge = np.abs(fine.level.accumulate(fine.level.edge_flow(fine.values, fine.controls), 0, 0.01))
    certificate = {"residual": fine.mean_change, "largest_residual": fine.largest_change, "iterations": fine.iterations}
    if settings.order == 2:
        certificate["first_order_share"] = float((fine.orders == 1).mean())
    warnings = tidy_controls(scheme.model, fine)
    if certificate.get("first_order_share", 0) > 1 / 3:
        warnings.append("Second order did not settle on much of the grid, so first order was used there.")
    return GridSolution(grid, fine.values, fine.controls, error, edge, certificate, warnings)


def tidy_controls(model: Model, fine: Iterate) -> list[str]:
    """Put controls that rest a hair above their bound on it, and name those that found no bound to rest on."""
    grid, warnings = fine.level.grid, []
    sample = np.arange(0, grid.size, max(grid.size // 2000, 1) | 1)
    states = grid.states_at(sample)
    controls = fine.controls[:, sample].T
    motion, upper = at_states(model, ("dynamics", "control_upper"), states, controls)
    resting = at_states(model, ("dynamics",), states, 0 * controls)[0]
    emptying = ((resting - motion) > 0.5 * slots.LARGEST_CONTROL * np.abs(states)) & (states != 0)
    for index, label in enumerate(model.graph.controls.labels):
        row = fine.controls[index]
        row[np.abs(row) < 1e-7 * np.median(np.abs(controls[:, index]))] = 0
        if emptying.any(axis=1).mean() > 0.05 and np.isinf(upper[:, index]).all() and not model.graph.discrete:
            warnings.append(
                f"{label} has no upper bound, and where it is huge it means: take the surplus at once. "
                "Give it a bound for a rate that a fleet can follow."
            )
    return warnings


def players_values(scheme: Scheme, fine: Iterate, settings: GridSettings) -> np.ndarray:
    """What each player gets from the planner's policy. To save memory, their level takes the place of the planner's."""
    model = scheme.model
    players = scheme.for_agents([Agent.of(model, (player,)) for player in model.players])
    nobody, grid = np.zeros(len(model.players), dtype=bool), fine.level.grid
    values = np.zeros((len(nobody), grid.size))
    fine.level = players.on(grid)
    shares = Iterate(fine.level, values, fine.controls.copy(), np.ones_like(fine.orders))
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
