"""Solver settings, from a shipped profile or a user's TOML file merged over the default one."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt

from optfish.errors import InputError, unknown_name, within
from optfish.files import PathLike, read_toml, shipped_folder
from optfish.model.documents import merge
from optfish.model.validation import Frozen


class PathSettings(Frozen):
    tolerance: PositiveFloat
    max_iterations: Annotated[int, Field(ge=1, le=10**8)]
    steps_per_year: PositiveInt
    refine_steps: bool
    step_tolerance: PositiveFloat
    stagewise: bool


class NashSettings(Frozen):
    tolerance: PositiveFloat
    max_rounds: PositiveInt
    newton: bool
    approximate_tolerance: Annotated[float, Field(ge=0)]
    deviation_tolerance: PositiveFloat


def _listed(given: object) -> object:
    return [given] if isinstance(given, int) else given


class GridSettings(Frozen):
    nodes: tuple[PositiveInt, PositiveInt, PositiveInt, PositiveInt]
    limited_nodes: tuple[PositiveInt, PositiveInt, PositiveInt, PositiveInt]
    shock_nodes: Annotated[tuple[PositiveInt, ...], BeforeValidator(_listed), Field(min_length=1)]
    error_tolerance: PositiveFloat
    order: Literal[1, 2]
    time_step: Annotated[float, Field(gt=0, le=1)]
    stretch: Annotated[float, Field(ge=1, le=6)]
    tolerance: PositiveFloat
    max_iterations: PositiveInt
    deviation_tolerance: PositiveFloat


class SearchSettings(Frozen):
    hidden_units: Annotated[int, Field(ge=0, le=256)]
    iterations: Annotated[int, Field(ge=1, le=10**6)]
    rounds: Annotated[int, Field(ge=1, le=10)]
    tolerance: PositiveFloat
    gap_tolerance: PositiveFloat
    runs: Annotated[int, Field(ge=64, le=10**7)]
    futures: Annotated[int, Field(ge=16, le=1024)]


class SimulationSettings(Frozen):
    steps_per_year: Annotated[int, Field(ge=1, le=1000)]


class Profile(Frozen):
    format: Literal[1]
    paths: PathSettings
    nash: NashSettings
    grid: GridSettings
    search: SearchSettings
    simulation: SimulationSettings

    def with_even_steps(self) -> "Profile":
        return self.replace(paths=self.paths.replace(refine_steps=False))

    def with_yearly_paths(self) -> "Profile":
        return self.replace(paths=self.paths.replace(steps_per_year=1, refine_steps=False))


ProfileLike = PathLike | Mapping[str, Any] | Profile


@functools.cache
def _shipped() -> dict[str, dict[str, Any]]:
    return {path.stem: read_toml(path) for path in sorted(shipped_folder("solvers").glob("*.toml"))}


def load_profile(profile: ProfileLike = "default") -> Profile:
    """A profile by name or path, or a dict of the settings to change."""
    if isinstance(profile, Profile):
        return profile
    if isinstance(profile, Mapping):
        changes, place = profile, "profile"
    elif str(profile) in _shipped():
        changes, place = _shipped()[str(profile)], str(profile)
    elif Path(profile).suffix:
        changes, place = read_toml(profile), str(profile)
    else:
        raise unknown_name("profile", str(profile), _shipped())
    paths = changes.get("paths")
    if isinstance(paths, Mapping) and "steps_per_year" in paths and "step_tolerance" not in paths:
        # Whoever names a step and no tolerance for it means that step.
        changes = {**changes, "paths": {"refine_steps": False, **paths}}
    try:
        return Profile(**merge(_shipped()["default"], changes))
    except InputError as error:
        raise within(place, error) from None
