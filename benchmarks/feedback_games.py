"""How many ordinary fisheries get a feedback equilibrium on default settings, and how soon.

usage: feedback_games.py FIRST_SEED LAST_SEED

Times are seconds of CPU time, after the kernels are compiled. Set OPTFISH_THREADS=1 to compare them with the manual's.
"""

import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

from ordinary_fisheries import fishery

import optfish

FULL, COARSER, NONE = "found", "found only on a coarser grid", "not found"
# One of each kind of time, with one stock and with two.
WARM_UP = (0, 1, 10, 40)


def game(seed: int) -> optfish.Model:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"fishery-{seed}.toml"
        path.write_text(fishery(seed)[1])
        return optfish.load(path)


def outcome(model: optfish.Model) -> tuple[str, float, str]:
    """Its kind, the stated error, and a line about it."""
    try:
        solved = optfish.policy(model, "nash")
    except optfish.NotSolvedError as error:
        return NONE, float("nan"), error.reason
    certificate, nodes = solved.certificate, " x ".join(map(str, solved.data["error estimate"].shape))
    kind = COARSER if any("coarser grid" in warning for warning in solved.warnings) else FULL
    error, value = certificate["error_estimate"], solved.points[0]["value"]
    return kind, error, f"{value:.7g} within {error:.2%}, by {certificate['method']} on {nodes} nodes"


def main(first: int, last: int) -> None:
    os.environ["OPTFISH_QUIET"] = "1"
    for seed in WARM_UP:
        outcome(game(seed))
    rows: dict[str, list[tuple[int, float, float]]] = {FULL: [], COARSER: [], NONE: []}
    for seed in range(first, last + 1):
        model, started = game(seed), time.process_time()
        kind, error, line = outcome(model)
        rows[kind].append((seed, time.process_time() - started, error))
        print(f"{seed:3} {rows[kind][-1][1]:5.1f} s  {kind}: {line}", flush=True)
    for kind, found in rows.items():
        print(f"\n{kind}: {len(found)} of {last - first + 1}")
        if found:
            seeds, times, errors = zip(*found, strict=True)
            print(f"  time: median {statistics.median(times):.1f} s, longest {max(times):.1f} s")
            if kind != NONE:
                print(f"  stated error: median {statistics.median(errors):.2%}, largest {max(errors):.1%}")
            if kind != FULL:
                print(f"  seeds: {', '.join(map(str, seeds))}")


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]))
