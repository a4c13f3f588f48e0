"""A first path and the typical size of every variable, found from the model alone so that units do not matter."""

import dataclasses

import casadi as ca
import numpy as np

from optfish.engines.nlp.secants import TYPICAL_EFFECT, SampledSteps, secant_sizes
from optfish.engines.stepping import Rollout, Timeline, roll_out
from optfish.model.declaration import Model
from optfish.model.evaluation import by_rows
from optfish.model.graph import Graph, depends
from optfish.model.numbers import value_of

# A size from slopes that is this many times off the size from secants was taken where a slope is infinite or zero.
MISLEADING = 30.0
INFINITE_SLOPE = 1e12
# A stock at this share of its unfished size is as good as gone.
RUN_OUT = 1e-4
SHRINKING = (1.0, 0.6, 0.3, 0.1, 0.03, 1e-2, 1e-3, 1e-4)


@dataclasses.dataclass(frozen=True)
class Sizes:
    states: np.ndarray
    controls: np.ndarray


@dataclasses.dataclass(frozen=True)
class Survey:
    """What the path with the least fishing tells about a model."""

    sizes: Sizes
    resting: np.ndarray
    """The controls nearest to zero, step by step."""
    final_states: np.ndarray
    extinct: np.ndarray
    """The states that are zero and can never be anything else."""
    idle: np.ndarray
    """The controls that have nothing to take from."""
    temporarily_zero: np.ndarray
    """For each step's end, the states that no control can yet move from zero."""
    targets: np.ndarray
    """For each control, the share of its effect that falls on each state."""


def _probe(graph: Graph) -> ca.Function:
    smooth = graph.smooth
    dynamics, payoffs = graph.without_noise(smooth.dynamics), graph.without_noise(smooth.payoffs)
    total = ca.sum1(payoffs)
    curvature, slope = ca.hessian(total, graph.u)
    results = [dynamics, ca.jacobian(dynamics, graph.u), slope, ca.diag(curvature)]
    results += [smooth.control_lower, smooth.control_upper]
    return ca.Function("probe", [graph.x, graph.u, graph.x_next, graph.p, graph.year], list(map(ca.densify, results)))


def state_sizes(model: Model, states: np.ndarray) -> np.ndarray:
    """Each entry's median size; an entry that stays at zero borrows from its state's other ages or its range."""
    magnitudes = np.abs(states[np.isfinite(states).all(axis=1)])
    sizes = np.maximum(np.median(magnitudes, axis=0), 0.1 * magnitudes[0])
    for name, state in model.states.items():
        own = sizes[model.graph.states[name]]
        fallback = own.max()
        if state.range and (fallback == 0 or len(own) == 1):
            width = max(np.abs(value_of(model, end, f"states.{name}.range", len(own))).max() for end in state.range)
            fallback = fallback if fallback > 1e-6 * width or np.isinf(width) else TYPICAL_EFFECT * width
        own[own <= 1e-12 * fallback] = fallback or 1.0
        # Old ages are rare on one path and common on the next.
        own[:] = np.maximum(own, 0.01 * own.max())
    return sizes


def survey(model: Model, timeline: Timeline) -> Survey:
    graph = model.graph
    rest = roll_out(model, timeline, np.zeros((timeline.steps, graph.controls.size)))
    states = np.where(np.isfinite(rest.states), rest.states, model.initial_state)
    probe = graph.cached("probe", lambda: _probe(graph))
    states = _reference_states(model, timeline, probe, states, np.nan_to_num(rest.controls[0]))
    sizes = state_sizes(model, states)
    sample = np.unique(np.linspace(0, timeline.steps - 1, 7).astype(int))
    resting = np.nan_to_num(rest.controls)

    def look(at: np.ndarray, controls: np.ndarray) -> list[np.ndarray]:
        return by_rows(probe, at[sample], controls, at[sample + 1], timeline.parameters[sample], timeline.years[sample])

    alive = np.where(states.any(axis=0), states, sizes)
    control_sizes = np.zeros(graph.controls.size)
    with np.errstate(all="ignore"):
        for _ in range(3):
            _, effect, slope, curvature, lower, upper = look(alive, resting[sample] + control_sizes / 2)
            effect = np.abs(effect).reshape(len(sample), graph.controls.size, -1) / sizes
            limits = [TYPICAL_EFFECT / effect.max(axis=2), (upper - lower) / 2]
            if control_sizes.any():
                # Where the payoff peaks long before the stock notices, the peak sets the size.
                limits.append(10 * (control_sizes / 2 + slope / -curvature) * np.where(curvature < 0, 1, np.nan))
            least = np.median(np.min([np.where(limit > 0, limit, np.inf) for limit in limits], axis=0), axis=0)
            control_sizes = np.where(np.isfinite(least), least, 1.0)
        some = sample[:: max(len(sample) // 2, 1)]
        at = np.where(np.abs(alive) > RUN_OUT * sizes, alive, sizes)[some]
        samples = SampledSteps(at, resting[some], timeline.parameters[some], timeline.years[some])
        by_secants, targets = secant_sizes(graph, samples, sizes)
        misled = np.abs(np.log(control_sizes / by_secants)) > np.log(MISLEADING)
        control_sizes = np.where(misled, by_secants, control_sizes)

    extinct = np.count_nonzero(states, axis=0) == 0
    idle = np.zeros(graph.controls.size, dtype=bool)
    zero = states[1:] == 0
    if zero.any():
        for index, unit in enumerate(np.eye(graph.controls.size)):
            moved, *_, lower, upper = look(states, resting[sample] + unit * control_sizes / 2)
            idle[index] = (moved[:, extinct] < 0).any() or (extinct.any() and (upper <= lower)[:, index].all())
        fished = roll_out(model, timeline, resting + np.where(idle, 0, control_sizes / 100))
        lowest = state_floor(model, timeline)
        extinct &= ~fished.states.any(axis=0) & (lowest == 0).all(axis=0)
        extinct = _beyond_recovery(model, timeline, extinct, idle)
        idle &= extinct.any()
        zero &= fished.states[1:] == 0
    return Survey(Sizes(sizes, control_sizes), resting, states[-1], extinct, idle, zero, targets)


def _reference_states(
    model: Model, timeline: Timeline, probe: ca.Function, at_rest: np.ndarray, resting: np.ndarray
) -> np.ndarray:
    """The states at rest, unless resting is itself extreme, as when the control is the stock that is left to spawn.

    The sign is an infinite slope there. Controls halfway to their upper bounds then serve, if they disturb less.
    """
    start = model.initial_state
    given = start, resting, start, timeline.parameters[0], timeline.years[0]
    _, effect, _, _, _, upper = (part[0] for part in by_rows(probe, *(np.array([part]) for part in given)))
    room = np.where(np.isfinite(upper), upper - resting, 0)
    sizes = state_sizes(model, start[None])
    with np.errstate(all="ignore"):
        steep = (np.abs(effect).reshape(len(room), -1) / sizes).max(axis=1) * room > INFINITE_SLOPE
        if not steep.any():
            return at_rest
        halfway = roll_out(model, timeline, np.tile(resting + steep * room / 2, (timeline.steps, 1))).states
        moved = [np.median(np.abs(path - start) / sizes, axis=0).sum() for path in (halfway, at_rest)]
    return halfway if moved[0] < moved[1] else at_rest


def _beyond_recovery(model: Model, timeline: Timeline, empty: np.ndarray, idle: np.ndarray) -> np.ndarray:
    """The empty states whose equations, while they are empty, hold no control: not even one past a threshold."""
    graph = model.graph
    if not empty.any():
        return empty
    constant = np.flatnonzero(np.ptp(timeline.parameters, axis=0) == 0).tolist()
    gone = np.flatnonzero(empty).tolist()
    zeros = ca.vertcat(graph.x[gone, 0], graph.x_next[gone, 0], graph.u[np.flatnonzero(idle).tolist(), 0])
    values = np.r_[np.zeros(zeros.numel()), timeline.parameters[0, constant]]
    symbols = ca.vertcat(zeros, graph.p[constant, 0])
    dynamics = ca.substitute(graph.without_noise(graph.exact.dynamics), symbols, ca.SX(ca.DM(values)))
    left = empty & [not depends(row, graph.u) for row in ca.vertsplit(dynamics)]
    return left if (left == empty).all() else _beyond_recovery(model, timeline, left, idle)


def state_floor(model: Model, timeline: Timeline) -> np.ndarray:
    graph = model.graph
    floor = graph.cached("floor", lambda: ca.Function("floor", [graph.p, graph.year], [graph.exact.state_lower]))
    return by_rows(floor, timeline.parameters, timeline.years)[0]


def first_path(
    model: Model, timeline: Timeline, found: Survey, closed: np.ndarray, random: np.random.Generator | None = None
) -> Rollout:
    """Typical controls, or random ones, shrunk until no stock runs out."""
    shape = timeline.steps, model.graph.controls.size
    amounts = np.broadcast_to(found.sizes.controls, shape).copy()
    for name, control in model.controls.items():
        where, length = model.graph.controls[name], model.graph.controls.lengths[name]
        if control.guess is not None:
            amounts[:, where] = (
                value_of(model, control.guess, f"controls.{name}.guess", length) - found.resting[:, where]
            )
    if random is not None:
        pulses = random.random(shape) < random.choice([0.3, 0.6, 1.0])
        amounts *= random.lognormal(0, 0.7, shape[1]) * random.lognormal(0, 0.5, shape) * np.where(pulses, 1, 0.02)
    amounts[:, found.idle | closed] = 0
    floor = state_floor(model, timeline)
    stocks = [model.graph.states[name] for name in model.states]
    for share in SHRINKING:
        path = roll_out(model, timeline, found.resting + share * amounts)
        left = [(path.states[-1, where].sum(), found.final_states[where].sum()) for where in stocks]
        run_out = (path.states < floor).any() or any(0 <= fished < RUN_OUT * unfished for fished, unfished in left)
        if np.isfinite(path.flows).all() and np.isfinite(path.states).all() and not run_out:
            return path
    usable = np.isfinite(path.states) & (path.states >= floor)
    controls = np.where(np.isfinite(path.controls), path.controls, found.resting)
    return Rollout(np.where(usable, path.states, model.initial_state), controls, path.flows)
