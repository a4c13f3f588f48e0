"""Limits are met before the work starts, and the machine's own faults are named."""

import os
import signal
import subprocess
import sys
import threading
from types import SimpleNamespace

import psutil
import pytest
from conftest import model_path, sample

import optfish
from optfish.engines.grid import memory
from optfish.engines.nlp.backends import bundled_ipopt
from optfish.interrupts import interruptible
from optfish.machine import usable_memory
from optfish.studies import workers

RANGES = "--method sobol --samples 2 --horizon 1 --vary r=0.3:0.6 --vary K=900:1100"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("tune --rule policy --vary r=0.3:0.4 --foresight-runs 1001", "0 to 1000"),
        ("tune --rule policy --vary r=0.3:0.4 --runs 30000000", "at most 20,000,000 runs"),
        ("tune --rule policy --vary r=0.3:0.4 --max-risk 5", "write 5% as 0.05"),
        ("tune --rule policy --vary rr=0.3:0.4", "Did you mean 'r'"),
        ("sweep --run simulate --vary r=0.3,0.4 --runs 0", "number of runs"),
        (f"sensitivity {RANGES} --jobs 999", "1 to 256"),
        (f"sensitivity {RANGES} --checkpoint nowhere/points", "does not exist"),
    ],
)
def test_refused_before_anything_is_solved(cli, monkeypatch, line, message):
    monkeypatch.setattr("optfish.studies.simulate.steering._solve_for", pytest.fail)
    monkeypatch.setattr("optfish.studies.sweep.runners.Job.start", pytest.fail)
    run = cli(*line.split(), model_path("logistic"))
    assert run.code == 2 and message in run.err


def test_one_fleet_has_no_gain_to_explain(cli):
    command = "sensitivity", model_path("logistic"), *RANGES.split()
    assert cli(*command, "--json").json["output"] == "joint.total"
    assert "always 0" in cli(*command, "--output", "cooperation_gain").err
    assert optfish.sweep(sample("logistic"), {"r": [0.3, 0.4]}, horizon=1).headline != "cooperation_gain"


def test_lists_cannot_double_without_end():
    outputs = {"a0": "stock"} | {f"a{n + 1}": f"[a{n}, a{n}]" for n in range(40)}
    with pytest.raises(optfish.InputError, match=r"outputs\.a14: .* 16,384 numbers"):
        sample("logistic").extend(outputs=outputs)


@pytest.mark.parametrize(
    ("group", "files", "expected"),
    [
        (None, {}, 8000),
        ("0::/", {"memory.max": "max"}, 8000),
        ("0::/", {"memory.max": "512"}, 512),
        ("0::/jobs/7", {"jobs/memory.max": "600", "jobs/7/memory.max": "max", "other/memory.max": "1"}, 600),
        ("5:cpu:/\n4:memory:/docker/ab", {"memory/memory.limit_in_bytes": "700"}, 700),
        ("4:cpu,memory:/job", {"memory/job/memory.limit_in_bytes": "9223372036854771712"}, 8000),
    ],
)
def test_memory_is_the_least_of_the_limits(tmp_path, monkeypatch, group, files, expected):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=8000))
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": group} if group else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert usable_memory(tmp_path) == expected


def test_a_grid_is_refused_in_a_small_container(monkeypatch):
    monkeypatch.setattr(memory, "usable_memory", lambda: 400_000_000)
    monkeypatch.setattr(memory, "memory_limit", memory.memory_limit.__wrapped__)
    with pytest.raises(optfish.InputError, match=r"about 0\.5 GB, and the limit here is 0\.3 GB"):
        memory.require_room(sample("logistic"), (10**6,), 500)


def test_the_watchdog_sees_an_end_without_getppid(monkeypatch):
    monkeypatch.delattr(os, "getppid")
    with subprocess.Popen([sys.executable, "-c", "import sys; sys.stdin.read()"], stdin=subprocess.PIPE) as watched:
        watch = threading.Thread(target=workers._wait_for_end, args=[watched.pid], daemon=True)
        watch.start()
        watch.join(0.1)
        assert watch.is_alive()
        watched.stdin.close()
        watch.join(60)
        assert not watch.is_alive()


@pytest.mark.parametrize(
    ("status", "code", "message"),
    [("Insufficient_Memory", -102, "ran out of memory"), ("NonIpopt_Exception_Thrown", -101, "stopped by an error")],
)
@pytest.mark.parametrize("backend", ["casadi", "cyipopt"])
def test_ipopts_own_faults_are_named(cli, monkeypatch, backend, status, code, message):
    status_of = bundled_ipopt.status_of
    monkeypatch.setattr(bundled_ipopt, "status_of", lambda _: status_of({"return_status": status}))
    if backend == "cyipopt":
        cyipopt = pytest.importorskip("cyipopt")
        failing = SimpleNamespace(add_option=lambda *_: None, solve=lambda start, **_: (start, {"status": code}))
        monkeypatch.setattr(cyipopt, "Problem", lambda **_: failing)
    run = cli("solve", model_path("logistic"), "--horizon", 1, "--backend", backend)
    assert run.code == 1 and message in run.err


def test_ctrl_c_is_not_taken_for_such_a_fault():
    raised = []
    with pytest.raises(KeyboardInterrupt), interruptible():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            try:
                bundled_ipopt.status_of({"return_status": "NonIpopt_Exception_Thrown"})
            except optfish.NotSolvedError as error:
                raised.append(error)
    assert not raised


def test_running_out_of_memory_gives_one_line(cli, monkeypatch):
    monkeypatch.setattr(optfish, "solve", lambda *_, **__: bytearray(2**62))
    run = cli("solve", model_path("logistic"))
    assert (run.code, run.err.count("\n")) == (1, 1) and "out of memory" in run.err
