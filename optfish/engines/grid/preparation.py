"""Sets a problem up: checks it, chooses its scheme and lays its grid."""

import contextlib
import dataclasses

import numpy as np

from optfish.engines.agents import Agent
from optfish.engines.grid.axes import Grid, box_of, clock_state
from optfish.engines.grid.bellman import BellmanScheme
from optfish.engines.grid.chain import ChainScheme
from optfish.engines.grid.iteration import Scheme
from optfish.engines.grid.memory import require_room
from optfish.engines.grid.problem import Resolution, check_suitable
from optfish.engines.grid.quadrature import usual_nodes
from optfish.engines.grid.time_axis import TimeAxis
from optfish.engines.profiles import GridSettings
from optfish.errors import InputError, unknown_name
from optfish.model.declaration import Model

SCHEMES = ("chain", "semi-lagrangian", "yearly-quota")
FEWEST_NODES = 5
# Late shocks get up to this many nodes each, and entries for each node in their matrices.
DENSE_NODES, DENSE_ENTRIES = 80, 186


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
    shape = _shape(model, settings, nodes)
    box_of(model)
    require_room(model, shape, ChainScheme.bytes_per_node)
    resolution = Resolution(usual_nodes(model, settings.shock_nodes), settings.time_step)
    chosen = _scheme(model, agents, scheme, resolution, value_jumps)
    require_room(model, shape, chosen.bytes_per_node)
    return chosen, Grid.of(model, shape, settings.stretch, starts)


def _shape(model: Model, settings: GridSettings, nodes: int | tuple[int, ...] | None) -> tuple[int, ...]:
    """``nodes`` is for the model's own continuous states. In continuous time it may begin with a count for the time."""
    graph, time = model.graph, TimeAxis.of(model)
    shape = {axis: len(values) for axis, values in graph.state_values.items()}
    free = [axis for axis in range(graph.states.size) if axis not in shape]
    counts = np.ravel(settings.nodes[len(free) - 1] if nodes is None else nodes).tolist()
    if time and (len(counts) < len(free) or nodes is None):
        shape[free.pop(0)] = sum(time.cells) + 1
    counts = counts * len(free) if len(counts) == 1 else counts
    if len(counts) != len(free) or not all(isinstance(count, int) and count >= FEWEST_NODES for count in counts):
        raise InputError(
            f"the grid needs one whole number of nodes, or one for each of {len(free)} states, "
            f"each {FEWEST_NODES} or more"
        )
    shape |= dict(zip(free, counts, strict=True))
    return tuple(shape[axis] for axis in range(graph.states.size))


def _scheme(model: Model, agents: list[Agent], name: str | None, resolution: Resolution, value_jumps: bool) -> Scheme:
    if name is not None and name not in SCHEMES:
        raise unknown_name("scheme", name, SCHEMES)
    if model.graph.discrete:
        if name is not None:
            raise InputError(f"the scheme {name!r} is for continuous time; a yearly model has its own step")
        yearly = BellmanScheme(model, agents, resolution, value_jumps=value_jumps)
        return yearly if value_jumps else _with_dense_shocks(yearly)
    if name in (None, "chain"):
        return ChainScheme(model, agents, resolution)
    if model.events or clock_state(model):
        raise InputError(f"the scheme {name!r} takes no events, and no policy that depends on time.", "Use the chain.")
    return BellmanScheme(model, agents, resolution, euler=name == "semi-lagrangian")


def _with_dense_shocks(scheme: BellmanScheme) -> BellmanScheme:
    """Noise smooths the kinks in a value, and the jumps that rivals make, but a few shock nodes only copy them.
    Shocks that come after the decision can have many nodes at little cost."""
    noise = scheme.late_noise
    if not noise or not (noise.is_separable or len(scheme.agents) > 1):
        return scheme
    count = nodes = scheme.resolution.shock_nodes
    while (finer := 2 * nodes + 1) <= DENSE_NODES and noise.size * finer <= DENSE_ENTRIES * count:
        nodes = finer
    with contextlib.suppress(InputError):
        return scheme.with_resolution(dataclasses.replace(scheme.resolution, shock_nodes=nodes))
    return scheme
