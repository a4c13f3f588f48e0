"""The best of a few listed choices: every combination of an agent's discrete controls is tried at every node.

Under each combination the agent's continuous controls are optimised anew, since opening a fishery, say, pays only
together with the right effort.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from optfish.engines.agents import Agent
from optfish.errors import InputError
from optfish.model.declaration import Model

MOST_COMBINATIONS = 1000
# Rivals answer each other this many times at most. Another choice must be better by this share.
MOST_ROUNDS, BETTER = 6, 1e-12
Search = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Optimises the moving agents' continuous controls in place. Gives each agent's worth, and where stocks run out."""


class DiscreteChoices:
    def __init__(self, model: Model, agents: list[Agent]) -> None:
        graph = model.graph
        self._values = {index: np.array(values) for index, values in graph.control_values.items()}
        self._by_agent: dict[int, tuple[list[int], np.ndarray]] = {}
        """The agent's discrete controls, and a row for each combination of their values."""
        for number, agent in enumerate(agents):
            players = set(agent.runs) - set(agent.closed)
            own = [index for index in self._values if model.player_of(graph.controls.names[index]) in players]
            if (count := math.prod(len(self._values[index]) for index in own)) > MOST_COMBINATIONS:
                raise InputError(
                    f"controls: {agent.name} has {count:,} combinations of `values`, and a grid takes "
                    f"{MOST_COMBINATIONS:,}.",
                    "List fewer, or let a control with many values be continuous.",
                )
            if own:
                self._by_agent[number] = own, np.array(list(itertools.product(*map(self._values.get, own))))  # type: ignore[arg-type]
        self.count = max((len(rows) for _, rows in self._by_agent.values()), default=1)

    def __bool__(self) -> bool:
        return bool(self._values)

    def choose(self, search: Search, controls: np.ndarray, moving: np.ndarray) -> np.ndarray:
        """Improves the controls in place, and returns each agent's worth under them."""
        unset = np.isnan(controls).any(axis=0)
        for index, values in self._values.items():
            nearest = np.abs(np.nan_to_num(controls[index])[:, None] - values).argmin(axis=1)
            controls[index] = values[nearest]
        choosers = [agent for agent in self._by_agent if moving[agent]]
        for _ in range(MOST_ROUNDS if moving.sum() > 1 else 1):
            before = controls[list(self._values)]
            for agent in choosers:
                self._best(search, controls, agent, np.arange(len(moving)) == agent, unset)
            worth = search(controls, moving & (moving.sum() > 1 or not choosers))[0]
            if np.array_equal(before, controls[list(self._values)]):
                break
        return worth

    def _best(self, search: Search, controls: np.ndarray, agent: int, alone: np.ndarray, unset: np.ndarray) -> None:
        own, combinations = self._by_agent[agent]
        start, highest, safe = controls.copy(), np.full(len(unset), -np.inf), np.zeros(len(unset), dtype=bool)
        for combination in combinations[:, :, None]:
            trial = start.copy()
            trial[own] = combination
            worths, overdrawn = search(trial, alone)
            worth = worths[agent] + BETTER * np.abs(worths[agent]) * ((start[own] == combination).all(axis=0) & ~unset)
            # The search moves a choice that is outside its bounds.
            allowed = (trial[own] == combination).all(axis=0) & np.isfinite(worth)
            better = allowed & np.where(safe == ~overdrawn, worth > highest, ~overdrawn)
            controls[:, better], highest[better], safe[better] = trial[:, better], worth[better], ~overdrawn[better]
