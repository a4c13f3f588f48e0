"""States drawn from a policy's runs in the exact model, weighted to estimate an expected discounted sum:

    E sum over t of discount(t) f(x_t) length_t  ~  sum over the drawn states k of weight_k f(x_k).

A step is drawn with some probability, and its weight is its discounted length over that probability.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from optfish.engines.grid.axes import Grid, state_bounds
from optfish.engines.grid.bellman import BellmanScheme
from optfish.engines.grid.chain import ChainScheme
from optfish.engines.grid.iteration import GridIterate
from optfish.engines.grid.quadrature import random_shocks
from optfish.engines.grid.walk_kernel import walk
from optfish.engines.stepping import at_states
from optfish.model.declaration import Model

# Independent groups of runs give the standard error.
GROUPS, RUNS_IN_A_GROUP, STATES_IN_A_GROUP = 8, 6, 40
MOST_STEPS, LAST_WEIGHT = 1500, 0.01


@dataclasses.dataclass(frozen=True)
class Stepping:
    """How a scheme's model moves from one step of a run to the next."""

    model: Model
    routines: np.ndarray
    """Their outcome is the drift and the covariance, or else the next state."""
    constants: np.ndarray
    diffuses: bool
    longest_step: float
    discount_rates: np.ndarray
    """For each agent, as a continuous rate."""
    annuity_rates: np.ndarray
    """For each agent, the payoff that is worth 1 if it lasts for ever: a year's if it diffuses, otherwise a step's."""
    draw: Callable[[np.random.Generator], np.ndarray]
    """The random numbers of one run, with a row for each step."""

    @classmethod
    def of_chain(cls, scheme: ChainScheme) -> "Stepping":
        model, rates, root = scheme.model, scheme.discount_rates, scheme.model.correlation_root

        def draw(random: np.random.Generator) -> np.ndarray:
            noise = random.standard_normal((MOST_STEPS, model.graph.states.size)) @ root.T
            return np.column_stack([noise, random.uniform(0.5, 1, MOST_STEPS)])

        return cls(
            model=model,
            routines=scheme.hamiltonian.routines.addresses,
            constants=scheme.constants,
            diffuses=True,
            longest_step=0.02 / rates.min(),
            discount_rates=rates,
            annuity_rates=rates,
            draw=draw,
        )

    @classmethod
    def of_bellman(cls, scheme: BellmanScheme) -> "Stepping":
        shocks = random_shocks(scheme.model)
        # A run ends once discounting has made the rest negligible.
        steps = min(MOST_STEPS, int(np.log(LAST_WEIGHT) / np.log(scheme.step_factors.max())) + 2)
        return cls(
            model=scheme.model,
            routines=scheme.routines.addresses,
            constants=scheme.constants,
            diffuses=False,
            longest_step=scheme.length,
            discount_rates=-np.log(scheme.step_factors) / scheme.length,
            annuity_rates=1 - scheme.step_factors,
            draw=lambda random: shocks(random, steps),
        )

    def run(
        self, bounds: np.ndarray, grid: Grid, controls: np.ndarray, start: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """A row for each step: its start in years, its length, the states and the controls."""
        horizon = -np.log(LAST_WEIGHT) / self.discount_rates.min()
        is_discrete = np.array([index in self.model.graph.control_values for index in range(len(controls))])
        closed_loop = grid.lattice, self.routines, self.constants, controls, is_discrete
        draws, rows = self.draw(random), np.empty((MOST_STEPS, 2 + len(start) + len(controls)))
        event_draws = random.random((len(draws), len(self.model.events)))
        steps = walk(*closed_loop, bounds, start, draws, event_draws, self.diffuses, self.longest_step, horizon, rows)
        return rows[:steps]

    def discounted_time(self, run: np.ndarray) -> np.ndarray:
        """Shape (agents, steps). The run's second half also stands for all the years after it."""
        rates = self.discount_rates[:, None]
        at_start, at_end = np.exp(-rates * run[:, 0]), np.exp(-rates * (run[:, 0] + run[:, 1]))
        weights, late = at_start - at_end, run[:, 0] >= run[-1, 0] / 2
        weights[:, late] *= 1 + at_end[:, -1:] / np.maximum(weights[:, late].sum(axis=1, keepdims=True), 1e-300)
        return weights / self.annuity_rates[:, None]


@dataclasses.dataclass(frozen=True)
class RunSample:
    states: np.ndarray
    """Shape (points, states)."""
    controls: np.ndarray
    """Shape (points, controls)."""
    weights: np.ndarray
    """Shape (agents, points): the discounted time that each state stands for."""
    groups: np.ndarray
    """The group of runs from which each point comes."""
    outside: float
    """The share of the discounted time that the runs spend outside the box."""
    first_run: np.ndarray
    """As :meth:`Stepping.run` gives it."""

    def sums(self, flows: np.ndarray) -> np.ndarray:
        """Each group's estimate of the expected discounted sum, given a row of flows for each agent."""
        return np.bincount(self.groups, np.nan_to_num(self.weights * flows, posinf=0, neginf=0).sum(axis=0), GROUPS)


def sample_runs(
    model: Model, stepping: Stepping, found: GridIterate, start: np.ndarray, random: np.random.Generator
) -> RunSample:
    """States inside the box, drawn so that both the long years and the short, hurried steps are among them."""
    bounds, policy = state_bounds(model), found.level.grid.for_following(found.controls)
    runs = [stepping.run(bounds, *policy, start, random) for _ in range(GROUPS * RUNS_IN_A_GROUP)]
    (low, high), size = found.level.grid.box.T, len(found.level.grid.shape)
    rows, weights, outside = [], [], []
    for group in range(GROUPS):
        steps = np.vstack(runs[group::GROUPS])
        time = np.hstack([stepping.discounted_time(run) for run in runs[group::GROUPS]]) / RUNS_IN_A_GROUP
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
    lower, upper = at_states(model, ("control_lower", "control_upper"), states, controls)
    groups = np.repeat(np.arange(GROUPS), STATES_IN_A_GROUP)
    return RunSample(
        states, np.clip(controls, lower, upper), np.hstack(weights), groups, float(np.mean(outside)), runs[0]
    )
