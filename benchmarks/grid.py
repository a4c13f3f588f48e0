"""The grid engine on `poudel2014`: against other packages, against its own size, and error against time.

Needs `pip install ".[benchmarks]"`. Takes about six minutes, most of it QuantEcon's. Writes grid-error.png.
"""

import os
import subprocess
import sys
import tempfile
import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pyamg
import scipy.sparse.linalg as sla
from plain_chain import PlainChain
from timing import timed

import optfish

os.environ["OPTFISH_QUIET"] = "1"
STATES = {"capelin": [5144, 3000, 1000, 324], "cod": [2421, 3000, 1500, 1634], "herring": [166, 2000, 1000, 1970]}
GAME = optfish.load("poudel2014")
# The other packages find one value function, so optfish is not asked for each owner's share either.
MODEL = GAME.extend(
    players={"cod": {"payoff": f"{GAME.players['cod'].payoff} + {GAME.players['capelin'].payoff}"}, "capelin": None},
    controls={"capelin_catch": {"player": "cod"}},
)


def compile_time():
    with tempfile.TemporaryDirectory() as cache:
        empty = os.environ | {"NUMBA_CACHE_DIR": cache, "OPTFISH_CACHE": cache}
        command = [sys.executable, "-m", "optfish", "policy", "poudel2014", "--grid", "9", "--order", "1"]
        cold, warm = (
            timed(lambda: subprocess.run(command, env=empty, capture_output=True, check=True), 1)[0] for _ in range(2)
        )
    print(f"A whole command on a tiny grid: {cold:.1f} s the first time, {warm:.1f} s with the kernels cached")


def krylov(matrix, right, preconditioner):
    return sla.bicgstab(matrix, right, rtol=1e-3, maxiter=5000, M=preconditioner)[0]


def with_jacobi(matrix, right):
    return krylov(matrix, right, sla.LinearOperator(matrix.shape, lambda v, diagonal=matrix.diagonal(): v / diagonal))  # noqa: B008


def with_ilu(matrix, right):
    factors = sla.spilu(matrix.tocsc(), drop_tol=1e-2, fill_factor=3, permc_spec="NATURAL", diag_pivot_thresh=0)
    return krylov(matrix, right, sla.LinearOperator(matrix.shape, factors.solve))


def with_pyamg(matrix, right):
    return krylov(matrix, right, pyamg.ruge_stuben_solver(matrix).aspreconditioner())


def against_other_packages():
    seconds, policy = timed(lambda: optfish.policy(MODEL, grid=31, order=1), 10)
    value = policy.data["value function"].values.ravel()
    axes = [policy.data[name].values for name in policy.states]
    chain = PlainChain(MODEL.parameter_values, axes)
    print(f"\nFirst-order chain, 31^3\n{'optfish':44}{seconds:8.3f} s")

    def report(name, work):
        took, other = timed(work, 1)
        gap = np.median(np.abs(other - value) / np.maximum(value, 1))
        print(f"{name:44}{took:8.2f} s {took / seconds:6.0f} times as long; values differ by {gap:.0e}", flush=True)

    for name, solver in (
        ("scipy BiCGSTAB, Jacobi", with_jacobi),
        ("scipy BiCGSTAB, ILU", with_ilu),
        ("pyamg", with_pyamg),
    ):
        report(f"policy iteration, {name}", lambda solver=solver: chain.policy_iteration(solver))
    PlainChain(MODEL.parameter_values, [axis[::10] for axis in axes]).discrete_dp().solve("mpi", max_iter=2)
    problem = chain.discrete_dp()
    # An epsilon of 0.05 is optfish's tolerance, 1e-6 of the value.
    for sweeps, note in ((20, "its default"), (2000, "tuned")):
        report(
            f"QuantEcon DiscreteDP, k = {sweeps} ({note})",
            lambda k=sweeps: problem.solve("modified_policy_iteration", epsilon=0.05, max_iter=10**6, k=k).v,
        )


def against_size():
    for order in (1, 2):
        per_node = [
            timed(lambda n=n, order=order: optfish.policy(MODEL, grid=n, order=order), 2)[0] / n**3 for n in (47, 101)
        ]
        tracemalloc.start()
        optfish.policy(GAME, grid=61, order=order)
        peak = tracemalloc.get_traced_memory()[1] / 61**3
        tracemalloc.stop()
        print(
            f"Order {order}: {per_node[0] * 1e6:.1f} us a node at 47^3 and {per_node[1] * 1e6:.1f} at 101^3 "
            f"({per_node[1] / per_node[0]:.2f} times); {peak:.0f} bytes a node with both owners' values"
        )


def error_against_time():
    calm = MODEL.with_parameters(sigma=0)
    starts = [dict(zip(STATES, state, strict=True)) for state in zip(*STATES.values(), strict=True)]
    exact = np.array(
        [optfish.solve(calm.with_start(**start), horizon=300, profile="accurate").total for start in starts]
    )
    figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
    for order, sizes, colour in ((1, (21, 31, 41, 61, 81, 121), "#E69F00"), (2, (15, 21, 31, 41, 61), "#0072B2")):
        runs = [timed(lambda n=n, order=order: optfish.policy(calm, grid=n, order=order), 1) for n in sizes]
        points = [(seconds, 100 * np.abs(policy.value(STATES) / exact - 1).max()) for seconds, policy in runs]
        axes.loglog(*zip(*points, strict=True), "o-", color=colour, label=f"order {order}")
        for n, point in zip(sizes, points, strict=True):
            axes.annotate(f"{n}³", point, xytext=(4, 4), textcoords="offset points", fontsize=8)
            print(f"order {order}, {n}^3: {point[0]:.2f} s, error {point[1]:.3f}%")
    axes.set(xlabel="time (s)", ylabel="largest error at four states (%)", title="poudel2014 without noise")
    axes.legend(frameon=False)
    figure.savefig("grid-error.png", dpi=130)


for order in 1, 2:
    optfish.policy(MODEL, grid=9, order=order)
for part in (compile_time, against_other_packages, against_size, error_against_time):
    if part.__name__ in sys.argv or len(sys.argv) == 1:
        part()
