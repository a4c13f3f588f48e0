"""The routes for paths with many states must end where IPOPT alone ends on the plain problem."""

import time

import numpy as np
import pytest

import optfish
from optfish import progress
from optfish.engines.nlp import lifting, optimum
from optfish.engines.nlp.backends import load_backend
from optfish.engines.nlp.conditions import KktSystem
from optfish.engines.nlp.elimination import factorise
from optfish.engines.nlp.newton import centred
from optfish.engines.nlp.problem import Problem
from optfish.engines.nlp.stagewise import start
from optfish.engines.profiles import load_profile
from optfish.studies.compare import paths
from optfish.studies.regimes import agents_of
from optfish.studies.solve.solver import PathSolver

PLAIN = {"paths": {"stagewise": False}}
AGEING = 'next = "[2*mean/(0.3+mean), n[0:-1]*exp(-0.1-F-G)]"'
EQUATIONS = {
    "recruitment": AGEING,
    "predation": 'next = "[2*mean/(0.3+mean), n[0:-1]*exp(-0.2*mean/(1+mean)-F-G)]"',
    "sums within sums": 'next = "[0.2+sum(n*exp(-n*mean))/20, n[0:-1]*exp(-0.1-F-G)]"',
    "next year's stock": 'next = "[0.5+0.5*next.n[1]/(1+next.n[1]), n[0:-1]*exp(-0.1-F-G)]"',
    "continuous": 'drift = "0.4*n*(1-0.5*n-0.5*mean)-(F+G)*n"',
}


def fishery(tmp_path, equation=AGEING, more="", ages=20, horizon=6):
    text = f"""format = 1
        time = "{"continuous" if "drift" in equation else "discrete"}"
        horizon = {horizon}
        parameters.price = 0.8
        states.n.initial = {np.random.default_rng(ages).uniform(0.3, 1, ages).round(3).tolist()}
        states.n.{equation}
        controls.F = {{ bounds = [0, 0.6], player = "north" }}
        controls.G = {{ bounds = [0, 0.6], player = "south" }}
        players.north = {{ payoff = "F*sqrt(mean)-2*F^2", discount_rate = 0.05, terminal_value = "0.3*sqrt(mean)" }}
        players.south = {{ payoff = "price*G*sqrt(mean)-2*G^2", discount_rate = 0.1 }}
        {more}"""
    (path := tmp_path / "ages.toml").write_text(text.replace("mean", f"(sum(n)/{ages})"))
    return optfish.load(path)


def assert_same(found, plain):
    assert found.payoffs == pytest.approx(plain.payoffs, rel=1e-6)
    for name in ("F", "G", "n", "shadow price of n"):
        assert found.data[name].values == pytest.approx(plain.data[name].values, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("regime", ["joint", "nash"])
@pytest.mark.parametrize("kind", ["recruitment", "predation", "sums within sums", "continuous"])
def test_sums_as_variables_change_no_answer(tmp_path, monkeypatch, kind, regime):
    model = fishery(tmp_path, EQUATIONS[kind], horizon=1 if kind == "continuous" else 6)
    monkeypatch.setattr(lifting, "LEAST_VARIABLES", 10**6)
    plain = optfish.solve(model, regime)
    monkeypatch.setattr(lifting, "LEAST_VARIABLES", 0)
    problem = Problem(model, load_profile("default"))
    assert lifting.lifting_of(problem, problem.first_point().z)
    assert_same(optfish.solve(model, regime), plain)


def test_derivatives_grow_in_proportion_to_the_states(tmp_path):
    def entries(ages):
        problem = Problem(fishery(tmp_path, EQUATIONS["predation"], ages=ages), load_profile("default"))
        layout = lifting.lifting_of(problem, problem.first_point().z).problem.transcription
        return layout.functions.hessian.nnz_out(0) + layout.functions.jacobian.nnz_out(0)

    assert entries(120) < 3.1 * entries(40)


@pytest.fixture
def small_paths_go_stagewise(monkeypatch):
    monkeypatch.setattr(start, "LEAST_VARIABLES", 0)


@pytest.mark.usefixtures("small_paths_go_stagewise")
@pytest.mark.parametrize("limit", ["", 'constraints.quota = { value = "(F + G) * mean", max = 0.1 }'])
@pytest.mark.parametrize("kind", ["recruitment", "predation", "next year's stock"])
def test_the_steps_year_by_year_reach_ipopts_optimum_by_themselves(tmp_path, kind, limit):
    model = fishery(tmp_path, EQUATIONS[kind], limit, horizon=12)
    problem, (planner,) = Problem(model, load_profile(PLAIN)), agents_of(model, "joint")
    subproblem = problem.subproblem(planner)
    plain = optimum.best_reply(subproblem, problem.first_point(), load_backend("casadi"))
    assert start.suits(subproblem)
    found = start.stagewise_start(subproblem, problem.first_point())
    assert found.z == pytest.approx(plain.z, abs=1e-3)
    assert found.multipliers == pytest.approx(plain.multipliers, rel=1e-2, abs=1e-4)


@pytest.mark.usefixtures("small_paths_go_stagewise")
def test_a_game_is_the_same_with_them(tmp_path):
    model = fishery(tmp_path)
    assert_same(optfish.solve(model, "nash"), optfish.solve(model, "nash", profile=PLAIN))


@pytest.mark.usefixtures("small_paths_go_stagewise")
def test_ipopt_says_what_is_wrong_where_they_fail(tmp_path):
    with pytest.raises(optfish.NotSolvedError, match="the constraint 'floor' cannot be met"):
        optfish.solve(fishery(tmp_path, more='constraints.floor = { value = "mean", min = 5 }'))


@pytest.mark.usefixtures("small_paths_go_stagewise")
def test_an_equality_is_left_to_ipopt(tmp_path):
    model = fishery(tmp_path, more='constraints.parity = { value = "F - G", min = 0, max = 0 }')
    assert not start.suits(Problem(model, load_profile("default")).subproblem(agents_of(model, "joint")[0]))


@pytest.mark.usefixtures("small_paths_go_stagewise")
def test_elimination_backwards_in_time_solves_the_matrix_and_its_transpose(tmp_path):
    found = PathSolver(load_profile("default")).solution(fishery(tmp_path), "nash")
    conditions = KktSystem(found.problem, list(found.points))
    iterate = centred(conditions, found.z, found.points)
    matrix = conditions.matrix(iterate, conditions.constraint_jacobian(iterate.z))
    factors, right = factorise(conditions, matrix), np.random.default_rng(0).normal(size=matrix.shape[0])
    assert isinstance(factors.unknowns, np.ndarray)
    assert matrix @ factors.solve(right) == pytest.approx(right, abs=1e-7)
    assert matrix.T @ factors.solve(right, transposed=True) == pytest.approx(right, abs=1e-7)


def test_regimes_side_by_side_give_the_same_comparison(tmp_path, monkeypatch):
    model = fishery(tmp_path, more="scenarios.dear.price = 1.2")
    in_turn = optfish.compare(model).regimes
    monkeypatch.setattr(paths, "WORTH_A_PROCESS", 0)
    monkeypatch.setenv("OPTFISH_THREADS", "2")
    shared = optfish.compare(model).regimes
    assert list(shared) == list(in_turn) == ["joint", "nash", "joint (dear)", "nash (dear)"]
    for name, regime in shared.items():
        assert regime["payoffs"] == pytest.approx(in_turn[name]["payoffs"], rel=1e-6)


def test_one_long_call_shows_signs_of_life(monkeypatch, capsys):
    monkeypatch.delenv("OPTFISH_QUIET", raising=False)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_REMINDERS", 0.01)
    with progress.progress("Path"), progress.busy("optimising"):
        shown, deadline = "", time.monotonic() + 10
        while "so far" not in shown and time.monotonic() < deadline:
            time.sleep(0.02)
            shown += capsys.readouterr().err
    assert shown.startswith("Path: optimising, ")
