"""What each paper's module is given, and what it hands back."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

from optfish.engines.profiles import Profile
from optfish.model.declaration import Model
from optfish.studies.simulate.result import Simulation
from optfish.studies.simulate.steering import RuleLike
from optfish.studies.simulate.study import simulate

Sections = Iterator[tuple[str, Mapping[str, Any]]]
"""Each section's name with its content: numbers by row and then column, numbers by row alone, or findings by name."""


@dataclasses.dataclass(frozen=True)
class Workbench:
    """The paper's model, and the settings that all its computations share."""

    model: Model
    profile: Profile
    runs: int
    seed: int

    def simulate(self, model: Model, rule: RuleLike = None, **options: Any) -> Simulation:
        return simulate(model, rule, runs=self.runs, seed=self.seed, profile=self.profile, **options)
