"""What every step of tuning works on."""

import dataclasses
from collections.abc import Mapping
from typing import Self

from optfish.engines.profiles import Profile
from optfish.engines.simulation.batch import Steering
from optfish.model.declaration import Model


@dataclasses.dataclass(frozen=True)
class ManagedFishery:
    """A model, the rule that steers it, and the solvers' settings."""

    model: Model
    steering: Steering
    profile: Profile

    def with_values(self, parameters: Mapping[str, float]) -> Self:
        return dataclasses.replace(self, model=self.model.with_parameters(**parameters))
