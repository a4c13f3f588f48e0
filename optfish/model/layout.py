"""Where each named quantity sits in a flat vector."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np


class Layout:
    """Names in order. A length of None is a single number; any other is a list, usually by age."""

    def __init__(self, lengths: Mapping[str, int | None], first_ages: Mapping[str, int] | None = None) -> None:
        self.lengths = dict(lengths)
        self._first_ages = first_ages or {}
        self._slices: dict[str, slice] = {}
        self.size = 0
        for name, length in lengths.items():
            self._slices[name] = slice(self.size, self.size + (length or 1))
            self.size += length or 1
        self.names = [name for name, length in lengths.items() for _ in range(length or 1)]
        """The name that owns each entry of the vector."""

    def __iter__(self) -> Iterator[str]:
        return iter(self._slices)

    def __contains__(self, name: object) -> bool:
        return name in self._slices

    def __getitem__(self, name: str) -> slice:
        return self._slices[name]

    def is_scalar(self, name: str) -> bool:
        return self.lengths[name] is None

    def ages(self, name: str) -> np.ndarray:
        return self._first_ages.get(name, 0) + np.arange(self.lengths[name] or 1)

    @property
    def labels(self) -> list[str]:
        """One label for each entry: ``stock``, or ``numbers[3]`` for age 3."""
        return [name if self.is_scalar(name) else f"{name}[{age}]" for name in self for age in self.ages(name)]

    def unpack(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """Split an array by name along its last axis."""
        return {
            name: values[..., where.start if self.is_scalar(name) else where] for name, where in self._slices.items()
        }

    def pack(self, values: Mapping[str, Any]) -> np.ndarray:
        packed = np.empty(self.size)
        for name, where in self._slices.items():
            packed[where] = values[name]
        return packed
