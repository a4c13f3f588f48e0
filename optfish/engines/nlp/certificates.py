"""The keys of a path's certificate."""

from typing import Any, TypedDict


class PathCertificate(TypedDict, total=False):
    error_estimate: float
    errors: dict[str, float]
    value_error: float
    first_control_errors: dict[str, float]
    constraint_residual: float
    kkt_residual: float
    replay_gap: float
    deviation_gains: dict[str, float]
    approximate: str
    gain_over_stakes: float
    local_optima: list[dict[str, float]]
    rival_plans: dict[str, Any]
