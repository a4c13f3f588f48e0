"""Findings as Python's own types, for JSON."""

import enum
import math
from collections.abc import Mapping
from typing import Any

import numpy as np


def plain(value: object, *, strict: bool = True) -> Any:
    """Strict JSON has no NaN or infinity, so they become null."""
    if isinstance(value, Mapping):
        return {str(key): plain(entry, strict=strict) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(entry, strict=strict) for entry in value]
    if isinstance(value, enum.Enum):
        return value.value
    return None if strict and isinstance(value, float) and not math.isfinite(value) else value
