"""Tests a policy away from the solver's nodes: it is simulated in the exact model, and its choices are challenged.

With the value function's residual ``r`` (see ``residuals``), and sums along the policy's runs (see ``runs``),

    gap  = E sum of discounted r(x, policy(x))
    gain = E sum of discounted [ max over u of r(x, u) - r(x, policy(x)) ].

The gap is what the policy is really worth, less the stated value. The gain is what better choices would add, and comes
from a scan of each control's whole interval. Their sum estimates the error of the stated value.
"""

import contextlib
import dataclasses

import numpy as np

from optfish.engines.grid.bellman import BellmanScheme
from optfish.engines.grid.chain import ChainScheme
from optfish.engines.grid.iteration import GridIterate, Scheme
from optfish.engines.grid.quadrature import Quadrature, random_shocks
from optfish.engines.grid.residuals import BellmanResidual, EquationResidual, HJBResidual, ValueFunction
from optfish.engines.grid.runs import GROUPS, RunSample, Stepping, sample_runs
from optfish.engines.stepping import at_states
from optfish.errors import InputError

SCAN_POINTS, ZOOMS = 20, 6
RANDOM_SHOCKS = 512
# With more nodes than this the quadrature is not made finer for the test; random shocks test it.
MANY_SHOCK_NODES = 500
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
    outside: float
    """The share of the discounted time that the runs spend outside the box."""
    unexplained_shocks: float = 0.0
    """How far random shocks disagree with the quadrature, beyond what chance allows."""
    lands_at: np.ndarray | None = None
    """The state to which a control without a bound takes the start at once."""


def examine(scheme: Scheme, found: GridIterate, start: np.ndarray) -> Verdict:
    random = np.random.default_rng(0)
    if isinstance(scheme, ChainScheme):
        return _examine_chain(scheme, found, start, random)
    assert isinstance(scheme, BellmanScheme)
    return _examine_bellman(scheme, found, start, random)


def _examine_chain(scheme: ChainScheme, found: GridIterate, start: np.ndarray, random: np.random.Generator) -> Verdict:
    sample = sample_runs(scheme.model, Stepping.of_chain(scheme), found, start, random)
    with np.errstate(all="ignore"):
        residual = HJBResidual(scheme, ValueFunction(found.level.grid, found.values), sample.states, sample.controls)
        return dataclasses.replace(_judge(scheme, residual, sample, random), lands_at=_landing(found, sample.first_run))


def _examine_bellman(
    scheme: BellmanScheme, found: GridIterate, start: np.ndarray, random: np.random.Generator
) -> Verdict:
    sample = sample_runs(scheme.model, Stepping.of_bellman(scheme), found, start, random)
    function = ValueFunction(found.level.grid, found.values)
    with np.errstate(all="ignore"):
        rule = _testing_rule(scheme)
        # The scans take a cheap mean over the shocks, and only their choices are valued in full.
        residual = BellmanResidual(scheme, rule, function, sample.states, sample.controls)
        guide = None
        if rule and (scheme.late_noise or rule.size > scheme.at_each_choice.size > SCAN_POINTS):
            guide = BellmanResidual(scheme, None, function, sample.states, sample.controls)
        verdict = _judge(scheme, residual, sample, random, guide)
        if not scheme.late_noise and scheme.at_each_choice.size == 1:
            return verdict
        unexplained = _unexplained_shocks(scheme, function, sample, _under_policy(scheme, residual), random)
    return dataclasses.replace(verdict, unexplained_shocks=unexplained)


def _testing_rule(scheme: BellmanScheme) -> Quadrature | None:
    """Finer than the solver's if that is affordable. None if late noise has too many nodes to take all at once."""
    with contextlib.suppress(InputError):
        own, finer = scheme.quadrature(), scheme.with_finer_shocks()
        return finer.quadrature() if finer and own.size <= MANY_SHOCK_NODES else own
    return None


def _under_policy(scheme: Scheme, residual: EquationResidual) -> np.ndarray:
    return np.array([residual.current(agent) for agent in range(len(scheme.agents))])


def _judge(
    scheme: Scheme,
    residual: EquationResidual,
    sample: RunSample,
    random: np.random.Generator,
    guide: EquationResidual | None = None,
) -> Verdict:
    """``guide`` is a cheaper residual for the scans to follow."""
    by_agent = []
    for agent in range(len(scheme.agents)):
        best, most = _scan(scheme, guide or residual, sample, agent, random)
        by_agent.append(np.fmax(residual.gains(agent, np.arange(len(best)), best)[0], 0) if guide else most)
    gaps, gains = sample.sums(_under_policy(scheme, residual)), sample.sums(np.array(by_agent))
    return Verdict(gaps.mean(), gains.mean(), _standard_error(gaps + gains), sample.outside)


def _standard_error(by_group: np.ndarray) -> float:
    return float(by_group.std(ddof=1) / np.sqrt(GROUPS))


def _scan(
    scheme: Scheme, residual: EquationResidual, sample: RunSample, agent: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The agent's best controls at each state, found by trying each in turn, and what they gain."""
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
            if values := model.graph.control_values.get(control):
                try_out(control, np.where((low <= values) & (values <= high), values, best[:, [control]]))
                continue
            candidates, spacing = _candidates(low, high, np.abs(best[:, control]).max() or 1.0, random)
            try_out(control, candidates)
            for zoom in range(ZOOMS):
                try_out(control, np.clip(best[:, [control]] + spacing * [-1, 1] / 2 ** (zoom + 1), low, high))
    return best, most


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
    scheme: BellmanScheme,
    function: ValueFunction,
    sample: RunSample,
    by_quadrature: np.ndarray,
    random: np.random.Generator,
) -> float:
    by_chance, shocks = np.empty_like(by_quadrature), random_shocks(scheme.model)
    for group in range(GROUPS):
        rows = sample.groups == group
        rule = Quadrature(shocks(random, RANDOM_SHOCKS), np.full(RANDOM_SHOCKS, 1 / RANDOM_SHOCKS))
        drawn = BellmanResidual(scheme, rule, function, sample.states[rows], sample.controls[rows])
        by_chance[:, rows] = [drawn.current(agent) for agent in range(len(by_chance))]
    gaps = sample.sums(by_chance - by_quadrature)
    # An event too rare to be drawn at all may still cost the whole value.
    too_rare = (
        3 * sample.sums(np.median(np.abs(function.values), axis=1, keepdims=True)).mean() / (GROUPS * RANDOM_SHOCKS)
    )
    return max(abs(gaps.mean()) - 5 * _standard_error(gaps) - too_rare, 0.0)


def _landing(found: GridIterate, run: np.ndarray) -> np.ndarray | None:
    states = run[:, 2 : 2 + len(found.level.grid.shape)]
    sizes = np.abs(states) + found.level.grid.cells_at(states)
    speeds = (np.abs(np.diff(states, axis=0)) / sizes[:-1]).max(axis=1) / run[:-1, 1]
    if len(speeds) and speeds[0] > JUMPING and (speeds < JUMPING).any():
        return states[(speeds < max(LANDED, speeds.min() * 2)).argmax()]
    return None
