"""Jumps that a decision can set off. An optimiser follows slopes, and a jump has none, so it cannot weigh them."""

import dataclasses

import casadi as ca
import numpy as np

from optfish.engines.nlp.problem import Problem
from optfish.errors import InputError
from optfish.model.evaluation import by_rows
from optfish.model.graph import Graph, depends
from optfish.model.instructions import unroll

SWITCHES = ("lt", "le", "eq", "ne", "floor", "ceil", "sign", "not", "and", "or")
ADVICE = (
    "Give a yes-or-no control values = [0, 1]; use `policy`, which compares whole choices; "
    "or replace the jump by a smooth step such as tanh."
)
SAMPLES, CROSSINGS, HALVINGS = 400, 6, 60


@dataclasses.dataclass(frozen=True)
class Switches:
    """The conditions and roundings in a graph that depend on a decision."""

    names: list[list[str]]
    """For each, the states and controls that it depends on."""
    evaluate: ca.Function
    """``(states and controls, parameters, year) -> (the switches, the equations)``."""
    blind: list[str]
    """The controls that reach the payoffs through switches alone."""


def switches(graph: Graph) -> Switches | None:
    return graph.cached("switches", lambda: _switches(graph))


def _switches(graph: Graph) -> Switches | None:
    smooth, variables = graph.smooth, ca.vertcat(graph.x, graph.u)
    limits = [smooth.constraint_values, smooth.constraint_lower, smooth.constraint_upper]
    limits += [smooth.control_lower, smooth.control_upper]
    columns = [smooth.dynamics, ca.vertcat(smooth.payoffs, smooth.terminal_values), ca.vertcat(*limits)]
    columns = [ca.densify(ca.substitute(graph.without_noise(column), graph.x_next, graph.x)) for column in columns]
    inputs = [variables, graph.p, graph.year]
    function = ca.Function("equations", inputs, columns)
    codes = {getattr(ca, f"OP_{name.upper()}") for name in SWITCHES}
    places = [index for index in range(function.n_instructions()) if function.instruction_id(index) in codes]
    nodes = function.instructions_sx() if places else ca.SX()
    found = [nodes[index] for index in places if depends(nodes[index], variables)]
    if not found:
        return None
    (reach, moves), (smooth_reach, _) = (_reach(graph, inputs, columns, through) for through in (True, False))
    labels, states = np.array([*graph.states.labels, *graph.controls.labels]), graph.states.size
    decided = moves[:, states:].any(axis=1)
    uses = [np.array([depends(switch, entry) for entry in ca.vertsplit(variables)]) & decided for switch in found]
    kept = [index for index, used in enumerate(uses) if used.any()]
    if not kept:
        return None
    results = [ca.vertcat(*(found[index] for index in kept)), ca.vertcat(*columns)]
    return Switches(
        [labels[uses[index]].tolist() for index in kept],
        ca.Function("switches", inputs, results),
        labels[states:][(reach & ~smooth_reach)[states:]].tolist(),
    )


def _reach(graph: Graph, inputs: list[ca.SX], columns: list[ca.SX], through: bool) -> tuple[np.ndarray, np.ndarray]:
    """Which variables matter to the payoffs or limits in the end, and which each one is moved by.

    Switches pass an influence on only if ``through``.
    """
    nodes, results = unroll(inputs, columns)
    masks: list[int] = []
    for node in nodes:
        mask = 1 << node.operands[1] if node.operation == "input" and node.operands[0] == 0 else 0
        if node.operation != "input" and (through or node.operation not in SWITCHES):
            for operand in node.operands[int(node.operation == "if_else_zero" and not through) :]:
                mask |= masks[operand]
        masks.append(mask)
    size = inputs[0].numel()
    dynamics, payoffs, limits = (
        np.array([[masks[node] >> entry & 1 for entry in range(size)] for node in part], dtype=bool) for part in results
    )
    moves = np.eye(size, dtype=bool)
    moves[: graph.states.size] |= dynamics
    for _ in range(size.bit_length()):
        moves = moves @ moves
    constraints = limits[: 3 * graph.constraints.size]
    direct = payoffs.any(axis=0) | constraints.any(axis=0)
    # A state or control that sets another control's bounds matters as that one does.
    bounds = limits[3 * graph.constraints.size :].reshape(2, -1, size).any(axis=0)
    for _ in range(graph.controls.size):
        direct |= (direct @ moves)[graph.states.size :] @ bounds
    return direct @ moves, moves


def require_slopes(graph: Graph) -> None:
    found = switches(graph)
    if found and found.blind:
        raise InputError(
            f"no path can be optimised, because {', '.join(map(repr, found.blind))} changes the payoffs only through "
            f"a condition or another jump, and so has no slope to follow.",
            ADVICE,
        )


def jumping_names(problem: Problem, z: np.ndarray) -> list[str]:
    """What the switches that make an equation jump depend on. ``where(x > a, x - a, 0)`` is a kink and no jump.

    Each switch is crossed on lines from the path to points far around it, and the equations compared on both sides.
    """
    found = switches(problem.model.graph)
    if found is None:
        return []
    layout, timeline, random = problem.transcription, problem.timeline, np.random.default_rng(0)
    steps = random.integers(timeline.steps, size=SAMPLES)
    index = np.hstack([layout.state_index[1:], layout.control_index])[steps]
    span = 2 * np.maximum(np.abs(z[index]).max(axis=0), 2 * problem.scale[index])
    span[:, problem.graph.states.size :] += 4 * problem.survey.sizes.controls
    span[:, : problem.graph.states.size] += np.abs(problem.survey.final_states)
    around = z[index] + span * random.uniform(-1, 1, index.shape) * random.choice([0.1, 1.0, 4.0], (SAMPLES, 1))
    far = np.clip(around, problem.lower[index], problem.upper[index])
    return jumping_between(found, z[index], far, timeline.parameters[steps], timeline.years[steps])


def jumping_between(
    found: Switches, near: np.ndarray, far: np.ndarray, parameters: np.ndarray, years: np.ndarray
) -> list[str]:
    """The same on the lines between two sets of rows of states and controls."""

    def look(points: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
        return by_rows(found.evaluate, points, parameters[rows], years[rows])

    everywhere = np.arange(len(near))
    (sides, on_path), (far_sides, far_off) = look(near, everywhere), look(far, everywhere)
    crossed = sides != far_sides
    rows, which = np.nonzero(crossed & (np.cumsum(crossed, axis=0) <= CROSSINGS))
    if not len(rows):
        return []
    inside, outside = near[rows], far[rows]
    for _ in range(HALVINGS):
        middle = (inside + outside) / 2
        same = (look(middle, rows)[0][np.arange(len(rows)), which] == sides[rows, which])[:, None]
        inside, outside = np.where(same, middle, inside), np.where(same, outside, middle)
    with np.errstate(invalid="ignore"):
        sizes = np.median(np.nan_to_num(np.fmax(np.abs(on_path), np.abs(far_off)), posinf=0), axis=0)
        jumps = (np.abs(look(inside, rows)[1] - look(outside, rows)[1]) > 1e-6 * sizes + 1e-12).any(axis=1)
    return list(dict.fromkeys(name for switch in which[jumps] for name in found.names[switch]))
