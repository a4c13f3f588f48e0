"""A sweep of Sumaila's comparison, against plain CasADi, against the number of workers, and against its length."""

import os
import subprocess
import sys
import time

from plain_casadi import three_regimes
from timing import timed

REGIMES = ["--regime", "joint", "--regime", "nash", "--regime", "cod-only"]


def command(points, jobs):
    """Wall seconds and peak megabytes of the whole command, start-up included."""
    arguments = ["sweep", "sumaila1997", "--vary", f"price_capelin=0.5:1:{points}", "--jobs", str(jobs), *REGIMES]
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "optfish", *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss / 1e3


os.environ["OPTFISH_QUIET"] = "1"
plain = timed(lambda: [three_regimes(price) for price in (0.5, 0.625, 0.75, 0.875, 1)], 1)[0] / 5
print(f"plain CasADi            {plain:.3f} s a point")
for points in (200, 2000):
    (one, memory), (two, _) = command(points, 1), command(points, 2)
    print(f"{points:5} points, 1 worker  {one / points:.3f} s a point, {plain * points / one:.1f} times as fast")
    print(f"{points:5} points, 2 workers {one / two:.2f} times one; one peaks at {memory:.0f} MB", flush=True)
