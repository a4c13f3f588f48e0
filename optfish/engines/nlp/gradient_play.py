"""The primal-dual projected gradient method of Flåm (1993), which Sumaila (1997) used.

All agents climb their own Lagrangian at once, in controls and stocks alike, while each multiplier grows with its
constraint's violation. With the scaled path ``y``, rows ``c``, and a multiplier ``lambda`` for each row,

    e = c(y) + lambda / PENALTY,        p = PENALTY (e - clip(e, row_lower, row_upper))
    y_i <- clip(y_i + MOMENTUM (y_i - last y_i) + STEP d/dy_i [J_i - p . c], lower, upper)
    lambda <- lambda + DUAL_STEP (p - lambda).

It shares no solver with diagonalization, so it checks it, slowly.
"""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import casadi as ca
import numpy as np

from optfish.engines.agents import Agent
from optfish.engines.nlp.backends import Backend
from optfish.engines.nlp.deviations import deviation_gains, gains_by_name
from optfish.engines.nlp.optimum import Solution
from optfish.engines.nlp.problem import PrimalDualPoint, Problem
from optfish.errors import InputError, NotSolvedError
from optfish.progress import progress
from optfish.wording import argument

STEPS_BETWEEN_LOOKS = 250
PENALTY, STEP, MOMENTUM, DUAL_STEP = 30.0, 0.002, 0.95, 0.003
MOST_STEPS, TOLERANCE = 100_000, 1e-4


def _stride(problem: Problem, agents: Sequence[Agent]) -> ca.Function:
    """Some hundred steps of ``(z, velocity, multipliers)``, all in the problem's scale.

    The paper's penalty has a kink at zero, on which fixed steps chatter for ever; this is its smooth, augmented form.
    """
    layout, timeline, graph = problem.transcription, problem.timeline, problem.graph
    stage, steps = layout.stage, layout.steps
    weights = ca.SX.sym("weights", len(graph.players))
    estimates = ca.SX.sym("multipliers", len(stage.kinds))
    lagrangian = ca.dot(weights, stage.flows) - ca.dot(estimates, stage.rows)
    slope = ca.Function(
        "slope",
        [stage.variables, graph.p, stage.clock, weights, estimates],
        [ca.densify(ca.gradient(lagrangian, stage.variables))],
        {"cse": True},
    )
    summing = ca.DM(
        ca.Sparsity(
            layout.size, layout.windows.size, list(range(layout.windows.size + 1)), layout.windows.ravel().tolist()
        ),
        1.0,
    )
    y, velocity = ca.MX.sym("y", layout.size), ca.MX.sym("velocity", layout.size)
    multipliers, z = ca.MX.sym("multipliers", layout.row_count), y * problem.scale
    parameters, clock = timeline.parameters.T, timeline.clock.T
    rows = layout.rows(z, parameters, clock) / problem.row_scale
    lower, upper = problem.row_lower / problem.row_scale, problem.row_upper / problem.row_scale
    shifted = rows + multipliers / PENALTY
    updated = PENALTY * (shifted - ca.fmin(ca.fmax(shifted, lower), upper))
    # In current values, a distant year learns as fast as the first.
    force = ca.MX.zeros(layout.size)
    stacked = ca.reshape(z[layout.windows.ravel().tolist()], -1, steps)
    for agent in agents:
        subproblem = problem.subproblem(agent)
        worth = subproblem.weights.max(axis=1) * subproblem.payoff_size
        own = (
            np.isin(np.arange(layout.row_count), subproblem.rows)
            * np.repeat(worth[:-1], len(stage.kinds))
            / problem.row_scale
        )
        slopes = slope.map(steps)(
            stacked, parameters[:, :-1], clock[:, :-1], subproblem.weights[:-1].T, ca.reshape(own * updated, -1, steps)
        )
        total = summing @ ca.vec(slopes)
        total[-graph.states.size :] += layout.functions.terminal_gradient(
            z[-graph.states.size :], parameters[:, -1], clock[:, -1], subproblem.weights[-1]
        )
        force[subproblem.free.tolist()] = (total * problem.scale / worth[layout.step_of])[subproblem.free.tolist()]
    floor, ceiling = (
        np.where(problem.lower < problem.upper, bound, problem.lower) / problem.scale
        for bound in (problem.lower, problem.upper)
    )
    moved = ca.fmin(ca.fmax(y + MOMENTUM * velocity + STEP * force, floor), ceiling)
    state = ca.vertcat(y, velocity, multipliers)
    step = ca.Function(
        "step", [state], [ca.vertcat(moved, moved - y, multipliers + DUAL_STEP * (updated - multipliers))]
    )
    return step.fold(STEPS_BETWEEN_LOOKS)


def play(problem: Problem, agents: Sequence[Agent], z: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """The number of steps taken and the path reached, again and again. Early paths do not obey the dynamics."""
    free = np.concatenate([problem.subproblem(agent).free for agent in agents])
    if len(np.unique(free)) < len(free):
        raise InputError("the gradient method needs every state to have one owner, or a single planner")
    for agent in agents:
        z = problem.subproblem(agent).start_from(z)
    stride, size = _stride(problem, agents), len(z)
    state = np.r_[z / problem.scale, np.zeros(size + problem.transcription.row_count)]
    for look in itertools.count(1):
        state = stride(state).full().ravel()
        yield look * STEPS_BETWEEN_LOOKS, state[:size] * problem.scale


def settle(problem: Problem, agents: Sequence[Agent], backend: Backend) -> Solution:
    """Play until the path rests. IPOPT only measures the gains from deviating, and supplies the shadow prices."""
    advice = f"Try {argument('method', 'ipopt')}."
    z = last = problem.first_point(agents[0].closed).z
    with progress("Gradient steps") as report:
        for steps, z in play(problem, agents, last):
            change = float(np.abs((z - last) / problem.scale).max())
            if max(change, problem.violations(z).max(initial=0)) < TOLERANCE:
                break
            if steps >= MOST_STEPS or not np.isfinite(change):
                raise NotSolvedError(f"The gradient method has not settled after {steps:,} steps.", advice)
            report(steps / MOST_STEPS, f"change {change:.1e}")
            last = z
    gains, replies = deviation_gains(problem, z, dict.fromkeys(agents, PrimalDualPoint(z)), backend)
    if max(gains.values()) > 10 * TOLERANCE:
        raise NotSolvedError("The gradient method came to rest where a player can still gain.", advice)
    points = {agent: dataclasses.replace(reply, z=z) for agent, reply in replies.items()}
    return Solution(problem, z, points, {"deviation_gains": gains_by_name(gains), "gradient_steps": steps})
