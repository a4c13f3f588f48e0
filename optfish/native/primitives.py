"""What kernels can call, besides ``min``, ``max``, ``math`` and each other. ``translation`` has their machine code."""

import ctypes
from typing import TypeVar

import numpy as np

Function = TypeVar("Function")
LONG_FUNCTIONS: set[object] = set()


def subroutine(function: Function) -> Function:
    """Marks a function that is too long to copy into each of its callers."""
    LONG_FUNCTIONS.add(function)
    return function


def call(address: int, work: np.ndarray, constants: np.ndarray) -> None:
    """Run the routine, or the compiled kernel, at an address."""
    ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(int(address))(work.ctypes.data, constants.ctypes.data)


def zeros(count: int) -> np.ndarray:
    """On the stack, so it must be short. Inside a loop ``count`` must be a constant."""
    return np.zeros(count)


def empty(count: int) -> np.ndarray:
    return np.empty(count)


def empty_whole(count: int) -> np.ndarray:
    return np.empty(count, dtype=np.int64)
