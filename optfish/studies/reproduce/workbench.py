"""What each paper's module is given, and what it hands back."""

import dataclasses
from collections.abc import Iterator, Mapping

from optfish.engines.profiles import Profile
from optfish.model.declaration import Model
from optfish.studies.simulate.result import Simulation
from optfish.studies.simulate.steering import RuleLike
from optfish.studies.simulate.study import simulate

SectionContent = Mapping[str, object]
"""Numbers by row and then column, numbers by row alone, or the checks of stated findings by name."""
Sections = Iterator[tuple[str, SectionContent]]
"""Each section's name with its content."""


@dataclasses.dataclass(frozen=True)
class Workbench:
    """The paper's model, and the settings that all its computations share."""

    model: Model
    profile: Profile
    runs: int
    seed: int

    def simulate(self, model: Model, rule: RuleLike = None, *, horizon: int | None = None) -> Simulation:
        return simulate(model, rule, runs=self.runs, seed=self.seed, horizon=horizon, profile=self.profile)
