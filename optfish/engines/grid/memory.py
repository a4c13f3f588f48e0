"""Whether a grid fits into memory."""

import functools

import numpy as np

from optfish.engines.grid.axes import Grid
from optfish.engines.grid.iteration import Scheme
from optfish.errors import InputError
from optfish.machine import usable_memory
from optfish.model.declaration import Model
from optfish.wording import argument

MOST_BYTES = 16 * 10**9


@functools.cache
def memory_limit() -> int:
    return min(MOST_BYTES, usable_memory() * 3 // 4)


def _gigabytes(size: int) -> str:
    return f"{size // 10**9:,}" if size >= 10**10 else f"{size / 1e9:.2g}"


def require_room(model: Model, shape: tuple[int, ...], bytes_per_node: int) -> None:
    nodes = int(np.prod(shape, dtype=object))
    needed = nodes * (bytes_per_node + 40 * (len(model.players) - 1))
    if needed > memory_limit():
        fitting = int((memory_limit() * nodes / needed) ** (1 / len(shape)))
        raise InputError(
            f"a grid of {nodes:,} nodes needs about {_gigabytes(needed)} GB, and the limit here is "
            f"{_gigabytes(memory_limit())} GB.",
            f"Use {argument('grid', fitting)} or less; the error estimate says what is enough.",
        )


def fits_in_memory(scheme: Scheme, grid: Grid) -> bool:
    """With as much again to spare, for the solution that this one is to replace."""
    return 2 * grid.size * scheme.bytes_per_node <= memory_limit()
