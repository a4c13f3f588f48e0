"""The grid engine against a hand-written script, against QuantEcon, and against an older optfish.

    python grid_speed.py [script] [quantecon] [three-stocks] [threads] [older] [compiling] [--against FOLDER]

FOLDER holds another version of optfish, which `older` and `compiling` need. Times are CPU seconds on one thread, but
for `threads`, which goes by the clock. Each case runs in a process of its own, after a first small solve.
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

import numpy as np
import plain_two_stocks as plain
import scipy.sparse
from ordinary_fisheries import fishery

HERE = Path(__file__).resolve().parent
# Of ordinary fishery 1, on 401 x 401 nodes; the script agrees to 2e-6.
RIGHT_VALUE = 14417.968
CHILD = """
import json, resource, sys, time, optfish
model, options, repeats = optfish.load(sys.argv[1]), json.loads(sys.argv[2]), int(sys.argv[3])
optfish.policy(model, **options | {"grid": 9, "regime": "joint"})
best = [float("inf")] * 2
for _ in range(repeats):
    start = time.process_time(), time.perf_counter()
    value = optfish.policy(model, **options).points[0]["value"]
    best = min(best[0], time.process_time() - start[0]), min(best[1], time.perf_counter() - start[1])
print(json.dumps([*best, value, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000]))
"""


def environment(folder=None, threads=1):
    given = {"OPTFISH_QUIET": "1", "OPTFISH_THREADS": str(threads), "OPENBLAS_NUM_THREADS": "1"}
    return os.environ | given | ({"PYTHONPATH": folder} if folder else {})


def solved(model, options, folder=None, threads=1, repeats=3):
    """CPU seconds, seconds by the clock, the value, and the peak memory in MB."""
    command = [sys.executable, "-c", CHILD, str(model), json.dumps(options), str(repeats)]
    return json.loads(subprocess.check_output(command, env=environment(folder, threads), cwd=HERE))


def whole_command(model, *flags, env=None):
    used = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [sys.executable, "-m", "optfish", "policy", str(model), *flags]
    subprocess.run(command, env=env or environment(), cwd=HERE, capture_output=True, check=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used


def cpu_time(work):
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def script():
    plain.solve(11)
    theirs, ours = (
        min(cpu_time(lambda: plain.solve(101))[0] for _ in range(5)),
        solved(ordinary(1), {"grid": 101}, repeats=5),
    )
    print(
        f"fishery 1 on 101 x 101: script {theirs:.2f} s, optfish {ours[0]:.2f} s, {ours[0] / theirs:.1f} times as long"
    )
    print(f"the whole command: {whole_command(ordinary(1), '--grid', '101'):.1f} s")


def discrete_dp(nodes, levels):
    """Fishery 1 as QuantEcon wants it: a few shares of each stock to take, and straight lines between the nodes."""
    from quantecon.markov import DiscreteDP

    axes = [top * np.linspace(0, 1, nodes) ** 2 for top in plain.TOP]
    shares = 0.9 * np.linspace(0, 1, levels) ** 2
    a, b, u, v = (each.ravel() for each in np.meshgrid(*axes, shares, shares, indexing="ij"))
    x, y = a * (1 - u), b * (1 - v)
    grown = (
        x + plain.RA * x * (1 - x / plain.KA) - plain.LINK * plain.RA * x * y / plain.KB,
        y + plain.RB * y * (1 - y / plain.KB) + 0.5 * plain.LINK * plain.RB * x * y / plain.KA,
    )
    rewards = plain.PA * (np.sqrt(plain.RA * plain.KA * a * u) - plain.CA * plain.KA * u)
    rewards += plain.PB * (np.sqrt(plain.RB * plain.KB * b * v) - plain.CB * plain.KB * v)
    points, chances = np.polynomial.hermite_e.hermegauss(2)
    noise = np.exp(plain.SIGMA * points - plain.SIGMA**2 / 2)

    def around(axis, stocks):
        place = np.interp(stocks, axis, np.arange(nodes))
        below = np.minimum(place.astype(int), nodes - 2)
        return np.hstack([below, below + 1]), np.hstack([below + 1 - place, place - below])

    (i, p), (j, q) = (around(axis, each[:, None] * noise) for axis, each in zip(axes, grown, strict=True))
    p, q = (each * np.tile(chances / chances.sum(), 2) for each in (p, q))
    entries = (
        (p[:, :, None] * q[:, None]).ravel(),
        (i[:, :, None] * nodes + j[:, None]).ravel(),
        16 * np.arange(len(a) + 1),
    )
    moves = scipy.sparse.csr_matrix(entries, shape=(len(a), nodes**2))
    pairs = np.divmod(np.arange(len(a)), levels**2)
    values = (
        DiscreteDP(rewards, moves, 1 / (1 + plain.DELTA), *pairs).solve("modified_policy_iteration", epsilon=0.01).v
    )
    (i, p), (j, q) = (around(axis, np.array([start])) for axis, start in zip(axes, plain.START, strict=True))
    return p @ values.reshape(nodes, nodes)[np.ix_(i, j)] @ q


def quantecon():
    discrete_dp(5, 3)
    for nodes, levels in (41, 21), (81, 41):
        seconds, value = cpu_time(lambda nodes=nodes, levels=levels: discrete_dp(nodes, levels))
        error = abs(value / RIGHT_VALUE - 1)
        ours = ((grid, solved(ordinary(1), {"grid": grid})) for grid in (11, 15, 21, 31, 41))
        grid, found = next(each for each in ours if abs(each[1][2] / RIGHT_VALUE - 1) <= error)
        print(
            f"DiscreteDP on {nodes}^2 nodes and {levels}^2 choices: {seconds:.1f} s, error {error:.2%}; optfish on "
            f"{grid}^2: {found[0]:.2f} s, error {abs(found[2] / RIGHT_VALUE - 1):.2%}"
        )


def three_stocks():
    for name in "three-stocks.toml", "three-stocks-early-noise.toml":
        seconds, _, _, memory = solved(HERE / name, {}, repeats=1)
        print(f"{name}: {seconds:.1f} s, {memory:.0f} MB")


def threads():
    for model, grid in ("poudel2014", 61), (ordinary(1), 201):
        one, two = (solved(model, {"grid": grid}, threads=count)[1] for count in (1, 2))
        print(f"{Path(model).stem}, grid {grid}: {one:.2f} s on one thread, {two:.2f} s on two, {one / two:.2f} times")


def older():
    two_stocks = [seed for seed in range(50) if all(each in fishery(seed)[1] for each in ("discrete", "states.b"))]
    cases = [("poudel2014", {"grid": 41}, 3), ("poudel2014", {"grid": 61}, 2)]
    cases += [("poudel2014", {"grid": 21, "scheme": scheme}, 1) for scheme in ("semi-lagrangian", "yearly-quota")]
    cases += [(ordinary(seed), {"regime": "nash", "grid": grid}, 1) for seed, grid in ((1, 41), (13, 401))]
    cases += [(ordinary(seed), {"grid": 101}, 1) for seed in two_stocks]
    for model, options, repeats in cases:
        now, before = (solved(model, options, folder, repeats=repeats)[0] for folder in (None, arguments.against))
        print(f"{Path(model).stem} {options}: {now:.2f} s against {before:.2f} s, {before / now:.1f} times", flush=True)


def compiling():
    """What a command takes beyond its second run. The second model has another number of states."""
    for models in ("poudel2014", HERE.parent / "examples/models/logistic.toml"), (ordinary(1), ordinary(13)):
        for folder in None, arguments.against:
            with tempfile.TemporaryDirectory() as cache:
                env = environment(folder) | {"NUMBA_CACHE_DIR": cache, "OPTFISH_CACHE": cache}
                for model in models:
                    first, second = (whole_command(model, "--grid", "15", env=env) for _ in range(2))
                    version = "the other version" if folder else "this version"
                    print(f"{Path(model).stem}, {version}: {first - second:.1f} s, and then {second:.1f} s a command")


def ordinary(seed):
    (path := Path(scratch) / f"fishery-{seed}.toml").write_text(fishery(seed)[1])
    return path


PARTS = {part.__name__.replace("_", "-"): part for part in (script, quantecon, three_stocks, threads, older, compiling)}
parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("parts", nargs="*", default=list(PARTS)[:4])
parser.add_argument("--against")
arguments = parser.parse_args()
with tempfile.TemporaryDirectory() as scratch:
    for name in arguments.parts:
        PARTS[name]()
