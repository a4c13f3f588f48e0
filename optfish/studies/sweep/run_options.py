"""The options that a sweep passes on to the study that it repeats."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypedDict

from optfish.engines.profiles import ProfileLike

if TYPE_CHECKING:
    from optfish.studies.simulate.steering import RuleLike


class RunOptions(TypedDict, total=False):
    """Each means what it does in that study's own function. One that the study does not take is refused."""

    regime: str
    regimes: Sequence[str] | None
    horizon: int | None
    infinite: bool | None
    backend: str
    starts: int
    seed: int
    profile: ProfileLike
    grid: int | tuple[int, ...] | None
    at: Mapping[str, float] | Sequence[Mapping[str, float]]
    ranges: Mapping[str, tuple[float, float]] | None
    order: int | None
    scheme: str | None
    rule: RuleLike
    runs: int
    window: tuple[int, int] | None
    noise: bool
    uncertain_parameters: bool
    yearly_quotas: bool
    unfished: bool
    hold: Mapping[str, float] | None
