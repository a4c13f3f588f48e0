"""The path engine against a hand-written CasADi script, against an older optfish, and against the number of states.

    python paths.py [small] [link-tol] [compare] [many-states] [--against FOLDER]

FOLDER holds another version of optfish. Without it, Link and Tol's paths are set against IPOPT alone. Each large case
runs once, in a process of its own. Its solve time is CPU time, and leaves out only the imports.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from many_ages import KINDS, model_text
from plain_casadi import three_regimes
from timing import timed

import optfish

REGIMES = ["joint", "nash", "cod-only"]
# The command itself, with a clock around the study's function. xarray imports more when it is first used.
CHILD = """
import json, runpy, sys, time
import optfish, xarray
xarray.Dataset({"a": ("b", [0.0])})
study = getattr(optfish, sys.argv[1])

def clocked(*arguments, **options):
    start = time.process_time()
    result = study(*arguments, **options)
    totals = [result.total] if sys.argv[1] == "solve" else [regime["total"] for regime in result.regimes.values()]
    print(json.dumps([time.process_time() - start, totals]), file=sys.stderr)
    return result

setattr(optfish, sys.argv[1], clocked)
runpy.run_module("optfish", run_name="__main__")
"""


def measured(name, *command, folder=None):
    """Prints and returns the solve time, and the whole command's CPU and clock times."""
    environment = os.environ | {"OPTFISH_QUIET": "1"} | ({"PYTHONPATH": folder} if folder else {})
    used, start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.perf_counter()
    run = subprocess.run(
        [sys.executable, "-c", CHILD, *command], env=environment, capture_output=True, text=True, check=True
    )
    clock, whole = time.perf_counter() - start, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used
    solve, totals = json.loads(next(line for line in run.stderr.splitlines() if line.startswith("[")))
    times = f"solve {solve:6.2f} s  command {whole:6.2f} s of CPU, {clock:6.2f} s by the clock"
    print(f"{name:24}{times}  totals", *(f"{total:.6g}" for total in totals), flush=True)
    return solve, whole, clock


def print_ratios(name, longer, shorter):
    solve, whole, clock = (one / other for one, other in zip(longer, shorter, strict=True))
    print(f"{name:24}solve {solve:6.1f}    command {whole:6.1f}   in CPU, {clock:6.1f}   by the clock\n", flush=True)


def small():
    """Every optfish run loads the model afresh, so tracing and building are counted."""
    plain_seconds, plain_totals = timed(three_regimes, 5)
    seconds, comparison = timed(lambda: optfish.compare("sumaila1997", REGIMES), 5)
    totals = [comparison.regimes[name]["total"] for name in REGIMES]
    print(f"plain CasADi  {plain_seconds:6.2f} s  totals", *(f"{total:.5f}" for total in plain_totals))
    print(f"optfish       {seconds:6.2f} s  totals", *(f"{total:.5f}" for total in totals))
    long_seconds, _ = timed(lambda: optfish.compare("sumaila1997", REGIMES, horizon=200), 2)
    print(f"200 years     {long_seconds:6.2f} s  {long_seconds / seconds:.1f} times the cost of 20\n")


def link_and_tol(study, against, scratch):
    (plain := scratch / "plain.toml").write_text("format = 1\n[paths]\nstagewise = false\n")
    now = measured(f"{study} link-tol2006", study, "link-tol2006")
    options = [] if against else ["--profile", str(plain)]
    before = measured(
        "the other version" if against else "IPOPT alone", study, "link-tol2006", *options, folder=against
    )
    print_ratios("times as fast", before, now)


def many_states(scratch):
    for kind in KINDS:
        times = []
        for ages in (20, 200) if kind == "continuous" else (45, 450):
            (model := scratch / "ages.toml").write_text(model_text(kind, ages, 5 if kind == "continuous" else 30))
            regime = "nash" if kind == "game" else "joint"
            times.append(measured(f"{kind}, {ages} states", "solve", str(model), "--regime", regime))
        print_ratios("times as long", *reversed(times))


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("parts", nargs="*", default=["small", "link-tol", "compare", "many-states"])
parser.add_argument("--against")
arguments = parser.parse_args()
with tempfile.TemporaryDirectory() as scratch:
    parts = {
        "small": small,
        "link-tol": lambda: link_and_tol("solve", arguments.against, Path(scratch)),
        "compare": lambda: link_and_tol("compare", arguments.against, Path(scratch)),
        "many-states": lambda: many_states(Path(scratch)),
    }
    for part in arguments.parts:
        parts[part]()
