"""Whether a grid fits into memory."""

import os

import numpy as np

from optfish.engines.grid.axes import Grid
from optfish.engines.grid.iteration import Scheme
from optfish.errors import InputError
from optfish.model.declaration import Model
from optfish.wording import argument

MOST_BYTES = 16 * 10**9


def memory_limit() -> int:
    """Three quarters of the machine's memory, where the system tells."""
    if not hasattr(os, "sysconf"):
        return MOST_BYTES
    return min(MOST_BYTES, os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") * 3 // 4)


def require_room(model: Model, shape: tuple[int, ...], bytes_per_node: int) -> None:
    nodes = int(np.prod(shape, dtype=object))
    needed = nodes * (bytes_per_node + 40 * (len(model.players) - 1))
    if needed > memory_limit():
        fitting = int((memory_limit() * nodes / needed) ** (1 / len(shape)))
        raise InputError(
            f"a grid of {nodes:,} nodes needs about {needed // 10**9:,} GB, and the limit here is "
            f"{memory_limit() / 1e9:.0f} GB.",
            f"Use {argument('grid', fitting)} or less; the error estimate says what is enough.",
        )


def fits_in_memory(scheme: Scheme, grid: Grid) -> bool:
    """With as much again to spare, for the solution that this one is to replace."""
    return 2 * grid.size * scheme.bytes_per_node <= memory_limit()
