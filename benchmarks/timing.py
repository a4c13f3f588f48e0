"""Shared by the benchmarks."""

import time


def timed(work, repeats=3):
    """The shortest wall time of several runs, and the last result."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result
