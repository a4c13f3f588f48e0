"""The simulation engine on `stefansson1994`, against vectorised numpy and against the number of runs."""

import os
import resource

import plain_iceland
from timing import timed

import optfish

os.environ["OPTFISH_QUIET"] = "1"
model = optfish.load("stefansson1994")
first, _ = timed(lambda: optfish.simulate(model, runs=10), 1)
print(f"First call, with imports and compiling: {first:.1f} s")
for runs in (100_000, 1_000_000):
    seconds, _ = timed(lambda runs=runs: optfish.simulate(model, runs=runs), 1)
    print(f"{runs:>9,} runs  {seconds:6.2f} s  {seconds / runs * 1e6:.2f} us a run")
print(f"Peak memory of the process: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")
plain, (collapse, value) = timed(lambda: plain_iceland.simulate(model.parameter_values, 10_000), 5)
print(f"numpy, 10,000 runs               {plain:.3f} s  collapse {collapse:.3f}  profit {value:.1f}")
for threads in ("1", "2"):
    os.environ["OPTFISH_THREADS"] = threads
    seconds, result = timed(lambda: optfish.simulate(model, runs=10_000), 10)
    collapse, value = result.summary["collapse_probability"], result.summary["pv_profit"]
    print(
        f"optfish, {threads} thread(s), {plain / seconds:.1f} times as fast  {seconds:.3f} s  collapse "
        f"{collapse:.3f}  profit {value:.1f}"
    )
