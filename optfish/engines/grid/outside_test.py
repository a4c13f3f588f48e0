"""Tests a policy away from the solver's nodes: it is simulated in the exact model, and its choices are challenged.

At states drawn from the runs, the value function's residual shows what the policy is really worth, and a scan of each
control's whole interval shows what a better choice would add. Their sum estimates the error of the stated value.
"""

import dataclasses

import numpy as np

from optfish.engines.grid import slots
from optfish.engines.grid.axes import state_bounds
from optfish.engines.grid.bellman import BellmanScheme
from optfish.engines.grid.chain import ChainScheme
from optfish.engines.grid.iteration import GridIterate, Scheme
from optfish.engines.grid.problem import discount_factors
from optfish.engines.grid.quadrature import Quadrature, correlated, random_shocks
from optfish.engines.grid.residuals import BellmanResidual, EquationResidual, HJBResidual
from optfish.engines.grid.walk_kernel import walk
from optfish.engines.stepping import at_states

# Independent groups of runs give the standard error.
GROUPS, RUNS_IN_A_GROUP, STATES_IN_A_GROUP = 8, 6, 40
MOST_STEPS, LAST_WEIGHT = 1500, 0.01
SCAN_POINTS, ZOOMS = 20, 6
RANDOM_SHOCKS = 512
# A state that moves by more than the first of these times its size in a year jumps, until it falls below the second.
JUMPING, LANDED = 200.0, 5.0


@dataclasses.dataclass(frozen=True)
class Verdict:
    """In money, for all agents together, from one start."""

    gap: float
    """The policy's simulated value less the stated one."""
    gain: float
    """What the best controls of the scans would add."""
    standard_error: float
    """Of their sum."""
    unexplained_shocks: float
    """How far random shocks disagree with the quadrature, beyond what chance allows."""
    outside: float
    """The share of the discounted time that the runs spend outside the box."""
    lands_at: np.ndarray | None
    """The state to which a control without a bound takes the start at once."""


@dataclasses.dataclass(frozen=True)
class _Sample:
    states: np.ndarray
    controls: np.ndarray
    weights: np.ndarray
    """For each agent, the discounted time that each state stands for."""
    groups: np.ndarray

    def sums(self, flows: np.ndarray) -> np.ndarray:
        """Each group's estimate of the expected discounted sum, given a row of flows for each agent."""
        return np.bincount(self.groups, np.nan_to_num(self.weights * flows, posinf=0, neginf=0).sum(axis=0), GROUPS)


def examine(scheme: Scheme, found: GridIterate, start: np.ndarray) -> Verdict:
    assert isinstance(scheme, BellmanScheme | ChainScheme)
    random, grid, agents = np.random.default_rng(0), found.level.grid, range(len(scheme.agents))
    runs = [_run(scheme, found, start, random) for _ in range(GROUPS * RUNS_IN_A_GROUP)]
    sample, outside = _sample(scheme, found, runs, random)
    given = grid, found.values, sample.states, sample.controls
    with np.errstate(all="ignore"):
        residual: EquationResidual = (
            HJBResidual(scheme, *given)
            if isinstance(scheme, ChainScheme)
            else BellmanResidual(scheme, (scheme.with_finer_shocks() or scheme).quadrature, *given)
        )
        current = np.array([residual.current(agent) for agent in agents])
        gaps = sample.sums(current)
        gains = sample.sums(np.array([_scan(scheme, residual, sample, agent, random) for agent in agents]))
        unexplained = 0.0
        if isinstance(scheme, BellmanScheme) and scheme.quadrature.size > 1:
            unexplained = _unexplained_shocks(scheme, found, sample, current, random)
    lands_at = _landing(found, runs[0]) if isinstance(scheme, ChainScheme) else None
    return Verdict(gaps.mean(), gains.mean(), _standard_error(gaps + gains), unexplained, outside, lands_at)


def _standard_error(by_group: np.ndarray) -> float:
    return float(by_group.std(ddof=1) / np.sqrt(GROUPS))


def _discount_rates(scheme: BellmanScheme | ChainScheme) -> np.ndarray:
    if isinstance(scheme, BellmanScheme):
        return -np.log(scheme.step_factors) / scheme.length
    return -np.log(discount_factors(scheme.model, scheme.agents))


def _run(
    scheme: BellmanScheme | ChainScheme, found: GridIterate, start: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    model, grid, rate = scheme.model, found.level.grid, _discount_rates(scheme).min()
    horizon = -np.log(LAST_WEIGHT) / rate
    if isinstance(scheme, ChainScheme):
        routines, longest = scheme.hamiltonian.routines, 0.02 / rate
        noise = correlated(model, random.standard_normal((MOST_STEPS, len(start))))
        draws = np.column_stack([noise, random.uniform(0.5, 1, MOST_STEPS)])
    else:
        routines, longest = scheme.routines, scheme.length
        draws = random_shocks(model, random, MOST_STEPS)
    on_grid = np.array(grid.shape), grid.table, routines.addresses[slots.OUTCOME], scheme.constants, found.controls
    return walk(*on_grid, state_bounds(model), start, draws, isinstance(scheme, ChainScheme), longest, horizon)


def _discounted_time(scheme: BellmanScheme | ChainScheme, run: np.ndarray) -> np.ndarray:
    """A row for each agent. The run's second half also stands for all the years after it."""
    rates = _discount_rates(scheme)[:, None]
    at_start, at_end = np.exp(-rates * run[:, 0]), np.exp(-rates * (run[:, 0] + run[:, 1]))
    weights, late = at_start - at_end, run[:, 0] >= run[-1, 0] / 2
    weights[:, late] *= 1 + at_end[:, -1:] / np.maximum(weights[:, late].sum(axis=1, keepdims=True), 1e-300)
    return weights / (rates if isinstance(scheme, ChainScheme) else 1 - scheme.step_factors[:, None])


def _sample(
    scheme: BellmanScheme | ChainScheme, found: GridIterate, runs: list[np.ndarray], random: np.random.Generator
) -> tuple[_Sample, float]:
    """States inside the box, drawn so that both the long years and the short, hurried steps are among them."""
    (low, high), size = found.level.grid.box.T, len(found.level.grid.shape)
    rows, weights, outside = [], [], []
    for group in range(GROUPS):
        steps = np.vstack(runs[group::GROUPS])
        time = np.hstack([_discounted_time(scheme, run) for run in runs[group::GROUPS]]) / RUNS_IN_A_GROUP
        inside = ((steps[:, 2 : 2 + size] >= low) & (steps[:, 2 : 2 + size] <= high)).all(axis=1)
        outside.append(time[:, ~inside].sum() / time.sum())
        steps, time = steps[inside], time[:, inside]
        by_step = time.sum(axis=0) / steps[:, 1]
        chances = (by_step / by_step.sum() + time.sum(axis=0) / time.sum()) / 2
        places = (np.arange(STATES_IN_A_GROUP) + random.random(STATES_IN_A_GROUP)) / STATES_IN_A_GROUP
        chosen = np.minimum(np.searchsorted(np.cumsum(chances), places), len(steps) - 1)
        rows.append(steps[chosen, 2:])
        weights.append(time[:, chosen] / chances[chosen] / STATES_IN_A_GROUP)
    states, controls = map(np.ascontiguousarray, np.hsplit(np.vstack(rows), [size]))
    lower, upper = at_states(scheme.model, ("control_lower", "control_upper"), states, controls)
    groups = np.repeat(np.arange(GROUPS), STATES_IN_A_GROUP)
    return _Sample(states, np.clip(controls, lower, upper), np.hstack(weights), groups), float(np.mean(outside))


def _scan(
    scheme: Scheme, residual: EquationResidual, sample: _Sample, agent: int, random: np.random.Generator
) -> np.ndarray:
    """The most that the agent gains at each state, by trying its controls in turn."""
    model, chooser, count = scheme.model, scheme.agents[agent], len(sample.states)
    lower, upper = at_states(model, ("control_lower", "control_upper"), sample.states, sample.controls)
    best, most, everywhere = sample.controls.copy(), np.zeros(count), np.arange(count)
    allowed_shortfall = residual.gains(agent, everywhere, best)[1][:, None]

    def try_out(control: int, candidates: np.ndarray) -> None:
        """``candidates`` has a rising row for each state."""
        rows = np.repeat(everywhere, candidates.shape[1])
        controls = best[rows]
        controls[:, control] = candidates.ravel()
        gains, shortfalls = (part.reshape(candidates.shape) for part in residual.gains(agent, rows, controls))
        # Past the point where a stock runs out the equations mean nothing, though they may look tempting.
        overdrawn = shortfalls > allowed_shortfall
        overdrawn |= np.maximum.accumulate(overdrawn & (candidates > best[:, [control]]), axis=1)
        gains = np.where(np.isfinite(gains) & ~overdrawn, gains, -np.inf)
        better = gains.max(axis=1) > most
        best[better, control], most[better] = (
            candidates[everywhere, gains.argmax(axis=1)][better],
            gains.max(axis=1)[better],
        )

    for control, name in enumerate(model.graph.controls.names):
        if model.player_of(name) in set(chooser.runs) - set(chooser.closed):
            low, high = lower[:, [control]], upper[:, [control]]
            candidates, spacing = _candidates(low, high, np.abs(best[:, control]).max() or 1.0, random)
            try_out(control, candidates)
            for zoom in range(ZOOMS):
                try_out(control, np.clip(best[:, [control]] + spacing * [-1, 1] / 2 ** (zoom + 1), low, high))
    return most


def _candidates(
    low: np.ndarray, high: np.ndarray, largest: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Points among the sizes that the policy uses, and as many over the whole interval, which may have no end."""
    shares = (np.arange(SCAN_POINTS) + random.random((2, len(low), SCAN_POINTS))) / SCAN_POINTS
    near = np.clip(-3 * largest, low, high), np.clip(3 * largest, low, high)
    far = largest * 10 ** (9 * shares[1] - 2) * np.where(np.isfinite(low), 1, (-1) ** np.arange(SCAN_POINTS))
    far = np.where(np.isfinite(high - low), low + (high - low) * shares[1], np.clip(far, low, high))
    ends = np.where(np.isfinite([low, high]), [low, high], near)
    spacing = (near[1] - near[0]) / SCAN_POINTS
    return np.sort(np.hstack([near[0] + (near[1] - near[0]) * shares[0], far, *ends])), spacing


def _unexplained_shocks(
    scheme: BellmanScheme, found: GridIterate, sample: _Sample, by_quadrature: np.ndarray, random: np.random.Generator
) -> float:
    by_chance = np.empty_like(by_quadrature)
    for group in range(GROUPS):
        rows = sample.groups == group
        rule = Quadrature(random_shocks(scheme.model, random, RANDOM_SHOCKS), np.full(RANDOM_SHOCKS, 1 / RANDOM_SHOCKS))
        drawn = BellmanResidual(
            scheme, rule, found.level.grid, found.values, sample.states[rows], sample.controls[rows]
        )
        by_chance[:, rows] = [drawn.current(agent) for agent in range(len(by_chance))]
    gaps = sample.sums(by_chance - by_quadrature)
    # An event too rare to be drawn at all may still cost the whole value.
    too_rare = 3 * sample.sums(np.median(np.abs(found.values), axis=1, keepdims=True)).mean() / (GROUPS * RANDOM_SHOCKS)
    return max(abs(gaps.mean()) - 5 * _standard_error(gaps) - too_rare, 0.0)


def _landing(found: GridIterate, run: np.ndarray) -> np.ndarray | None:
    states = run[:, 2 : 2 + len(found.level.grid.shape)]
    sizes = np.abs(states) + found.level.grid.cells_at(states)
    speeds = (np.abs(np.diff(states, axis=0)) / sizes[:-1]).max(axis=1) / run[:-1, 1]
    if len(speeds) and speeds[0] > JUMPING and (speeds < JUMPING).any():
        return states[(speeds < max(LANDED, speeds.min() * 2)).argmax()]
    return None
