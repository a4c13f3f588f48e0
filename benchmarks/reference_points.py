"""Reference points of North Sea saithe, against vectorised numpy on the 40 values of F that EqSim's example scans.

python benchmarks/reference_points.py FOLDER

The folder has the stock's tables by year and age: natage, fatage, natmort, maturity, wstock and wcatch, each a CSV.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
import plain_reference_points as plain

import optfish


def cpu_seconds(work, repeats):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


os.environ |= {"OPTFISH_QUIET": "1", "OPTFISH_THREADS": "1"}
folder = Path(sys.argv[1])
model = optfish.import_assessment(folder, fbar=(3, 6), recent=10, blim=106_000, recruitment="ricker,hockey-stick").model
first, _ = cpu_seconds(lambda: optfish.reference_points(model, f_error=(0.24, 0.42)), 1)
ours, found = cpu_seconds(lambda: optfish.reference_points(model, f_error=(0.24, 0.42)), 7)
tables, targets = plain.read(folder), np.linspace(0, 0.78, 40)
settings = {"first_age": 3, "fbar": slice(4), "recent": 10, "blim": 106_000, "cv": 0.24, "phi": 0.42}
theirs, (f_msy, msy, f_p05) = cpu_seconds(lambda: plain.reference_points(tables, targets, **settings), 3)
print(f"1,000 runs of 200 years. The first call, with imports and compiling: {first:.2f} s")
tried = found.certificate["values_of_F"]
print(f"numpy    {theirs:.3f} s  {len(targets)} values  F_MSY {f_msy:.3f}  MSY {msy:,.0f}  F_p05 {f_p05:.3f}")
print(f"optfish  {ours:.3f} s  {tried} values  F_MSY {found.F_MSY:.3f}  MSY {found.MSY:,.0f}  F_p05 {found.F_p05:.3f}")
print(f"optfish is {theirs / ours:.1f} times as fast; per F, {theirs / len(targets) / ours * tried:.1f}.")
print(f"B_MSY {found.B_MSY:,.0f}; F_lim {found.F_lim:.3f}; {found.curve_shares}")
