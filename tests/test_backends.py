"""One set of tests for every NLP backend."""

import contextlib
import functools
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from conftest import sample
from test_paths import yearly

import optfish
from optfish.engines.nlp.backends import BACKENDS, installed_backends, load_backend
from optfish.engines.nlp.optimum import best_reply
from optfish.engines.nlp.problem import Problem
from optfish.engines.profiles import load_profile
from optfish.interrupts import interruptible
from optfish.studies.crosscheck.backends import backend_checks
from optfish.studies.regimes import agents_of

load = functools.cache(optfish.load)


@pytest.fixture(params=BACKENDS)
def backend(request):
    if request.param not in installed_backends() and not os.environ.get("CI"):
        pytest.skip(f"{request.param} is not installed")
    return request.param


@functools.cache
def reference(name, regime):
    return optfish.solve(load(name), regime)


def assert_same(result, expected):
    assert result.payoffs == pytest.approx(expected.payoffs, rel=1e-6)
    for name in expected.data.data_vars:
        values = expected.data[name].values
        np.testing.assert_allclose(result.data[name], values, atol=1e-6 * max(np.abs(values).max(), 1), err_msg=name)


@pytest.mark.parametrize(
    ("name", "regime"),
    [
        ("sumaila1997", "joint"),
        ("sumaila1997", "nash"),
        ("stefansson1994", "cod-profit"),
        ("stefansson1994", "value-added"),
        ("stefansson1994", "utility"),
    ],
)
def test_backends_agree_on_the_papers(backend, name, regime):
    result = optfish.solve(load(name), regime, backend=backend)
    assert_same(result, reference(name, regime))
    assert result.settings["backend"] == backend
    assert result.certificate["kkt_residual"] < 1e-6


def test_diagonalization_alone_finds_the_equilibrium(backend):
    result = optfish.solve(load("sumaila1997"), "nash", backend=backend, profile={"nash": {"newton": False}})
    assert result.certificate["rounds"] > 2
    assert result.payoffs == pytest.approx(reference("sumaila1997", "nash").payoffs, rel=1e-6)


def test_new_numbers_reach_a_reused_problem(backend):
    model = sample("logistic").with_horizon(6)
    variants = [
        model,
        model.with_parameters(r=0.3, delta=0.1),
        model.with_start(stock=700),
        model.with_shock(3, delta=0.2),
    ]
    for variant in variants:
        assert_same(optfish.solve(variant, backend=backend), optfish.solve(variant))


def test_compare_and_sweep_take_a_backend(backend, cli):
    options = "--horizon", 5, "--json"
    gains = [
        cli("compare", "sumaila1997", *options, "--backend", name).json["cooperation_gain"]
        for name in (backend, "casadi")
    ]
    assert gains[0] == pytest.approx(gains[1], abs=1e-6)
    sweep = "sweep", "sumaila1997", "--vary", "price_cod=6,7", "--run", "solve", *options
    totals = [[row["total"] for row in cli(*sweep, "--backend", name).json["rows"]] for name in (backend, "casadi")]
    assert totals[0] == pytest.approx(totals[1], rel=1e-6)


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (yearly(constraints={"floor": {"value": "stock", "min": 900}}), {}, "No feasible path"),
        (yearly(), {"profile": {"paths": {"max_iterations": 2}}}, "iteration limit of 2"),
        (yearly("catch", states={"stock": {"initial": 1, "next": "stock"}}), {}, "no maximum"),
        (yearly("sqrt(-1 - catch)"), {}, "not a finite number"),
    ],
)
def test_failures_have_the_same_words(backend, model, options, cause):
    messages = []
    for name in (backend, "casadi"):
        with pytest.raises(optfish.NotSolvedError, match=cause) as failure:
            optfish.solve(model, backend=name, **options)
        messages.append(str(failure.value))
    assert messages[0] == messages[1]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("delay", [0.02, 0.07, 0.15])
def test_ctrl_c_stops_at_once(backend, delay):
    model = load("sumaila1997")
    optfish.solve(model, backend=backend)
    problem = Problem(model, load_profile("default"))
    task, solve = problem.subproblem(agents_of(model, "joint")[0]), load_backend(backend)
    started = time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(delay, signal.raise_signal, [signal.SIGINT]).start()
        while time.monotonic() < started + 5:
            best_reply(task, problem.first_point(), solve)


def test_an_interrupt_that_is_dropped_comes_again():
    started = time.monotonic()
    with pytest.raises(KeyboardInterrupt), interruptible():
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        while time.monotonic() < started + 5:
            time.sleep(0.01)
    assert time.monotonic() < started + 4
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_named_pyomo_solver_is_used():
    model = yearly()
    assert_same(optfish.solve(model, backend="pyomo:optfish_ipopt"), optfish.solve(model))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("pyomo:no_such_solver", "Pyomo finds no solver named 'no_such_solver'"),
        ("pyomo:", "Pyomo finds no solver"),
        ("pyomo:highs", "nonlinear solver"),
        ("pyomoo", "Did you mean 'pyomo'"),
        ("casadi:ipopt", "unknown backend"),
    ],
)
def test_a_wrong_backend_is_bad_input(cli, name, message):
    run = cli("solve", "sumaila1997", "--horizon", 3, "--backend", name)
    assert (run.code, run.out) == (2, "")
    assert message in run.err and len(run.err.splitlines()) == 1


def test_without_cyipopt_the_message_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    run = cli("solve", "sumaila1997", "--backend", "cyipopt")
    assert run.code == 2
    assert "coinor-libipopt-dev" in run.err and 'pip install ".[cyipopt]"' in run.err
    assert installed_backends() == ["casadi", "pyomo"]


def test_the_default_backend_imports_no_other():
    code = (
        "import sys, optfish, optfish.cli.main; optfish.solve('sumaila1997', horizon=2);"
        "print({'pyomo', 'cyipopt'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_every_installed_backend_is_checked():
    checks = list(backend_checks(load("sumaila1997"), load_profile("default")))
    assert [name.split()[0] for name, *_ in checks] == installed_backends()[1:]
    for _, one, other, tolerance in checks:
        assert one == pytest.approx(other, rel=tolerance)
