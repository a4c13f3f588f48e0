"""Sharing work among the cores. Kernels release Python's lock, so plain threads will do."""

import functools
import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Piece = TypeVar("Piece")
Done = TypeVar("Done")
_PREFIX = "optfish"


def thread_count() -> int:
    chosen = os.environ.get("OPTFISH_THREADS") or os.environ.get("NUMBA_NUM_THREADS", "")
    if chosen.isdecimal():
        return max(int(chosen), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix=_PREFIX)


def in_threads(work: Callable[[Piece], Done], pieces: Iterable[Piece]) -> Iterable[Done]:
    """``map`` over Python threads, which, unlike numba's own, survive a fork and other threads."""
    threads = thread_count()
    # A thread of the pool that waited for the pool might wait for ever.
    if threads == 1 or threading.current_thread().name.startswith(_PREFIX):
        return map(work, pieces)
    return _pool(os.getpid(), threads).map(work, pieces)


def over_nodes(work: Callable[[int, int], object], count: int, least: int = 2000) -> None:
    """Run ``work(first, stop)`` over ``range(count)`` in pieces of at least ``least``."""
    pieces = min(max(2 * thread_count(), count // (100 * least)), count // least)
    if pieces <= 1:
        work(0, count)
    else:
        edges = [count * piece // pieces for piece in range(pieces + 1)]
        list(in_threads(lambda piece: work(edges[piece], edges[piece + 1]), range(pieces)))
