"""Open-loop games that best replies do not solve: the smoothed conditions, the search, and the game in rates."""

import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

import optfish
from optfish.engines.nlp import game_search, homotopy, nash
from optfish.engines.nlp.backends import Outcome, Termination, load_backend
from optfish.engines.nlp.deviations import distant_replies
from optfish.engines.nlp.game_advice import game_advice
from optfish.engines.nlp.problem import PrimalDualPoint, Problem
from optfish.engines.nlp.program import Attempt
from optfish.engines.nlp.work import Budget, OutOfWorkError
from optfish.engines.profiles import load_profile
from optfish.studies.regimes import agents_of

sys.path.insert(0, str(Path(__file__).parent.parent / "benchmarks"))

from ordinary_fisheries import fishery


@pytest.fixture
def ordinary(tmp_path):
    def load(seed):
        (tmp_path / "fishery.toml").write_text(fishery(seed)[1])
        return optfish.load(tmp_path / "fishery.toml")

    return load


@pytest.fixture
def short_search(monkeypatch):
    monkeypatch.setattr(game_search, "MOST_MOVES", 0)


def curve_of(model):
    problem = Problem(model, load_profile("default"))
    return problem, homotopy.HomotopyCurve(problem, agents_of(model, "nash"), problem.discounting[:-1].max(axis=1))


def shared_stock(payoff="sqrt({})", bounds=(0, "0.45 * stock"), taken="a + b"):
    return optfish.Model(
        time="discrete",
        horizon=2,
        states={"stock": {"initial": 1, "next": f"stock - ({taken})"}},
        controls={"a": {"player": "one", "bounds": bounds}, "b": {"player": "two", "bounds": bounds}},
        players={
            name: {"payoff": payoff.format(own), "discount_rate": 0} for name, own in (("one", "a"), ("two", "b"))
        },
    )


@pytest.mark.parametrize(("seed", "payoffs"), [(28, [1543.270, 1087.859, 1988.364]), (99, [4.276703, 3.284655])])
def test_a_rivals_fixed_catch_does_not_stop_the_search(ordinary, seed, payoffs):
    result = optfish.solve(ordinary(seed), "nash")
    assert result.status == "solved"
    assert list(result.payoffs.values()) == pytest.approx(payoffs, rel=1e-6)
    assert max(result.certificate["deviation_gains"].values()) < 1e-6


@pytest.mark.parametrize(("seed", "payoffs"), [(8, [1.928005, 3.143845]), (12, [3854.847, 2249.816])])
def test_the_curve_ends_where_a_separate_solver_did(ordinary, seed, payoffs):
    problem, curve = curve_of(ordinary(seed))
    *_, end = curve.follow(1000)
    assert end.smoothing < 1e-8
    assert problem.payoffs(next(iter(end.points.values())).z) == pytest.approx(payoffs, rel=1e-5)


def test_a_curve_stops_at_its_budget(ordinary):
    _, curve = curve_of(ordinary(8))
    assert not list(curve.follow(5))
    assert curve.factorisations <= 5 + homotopy.CORRECTIONS


def test_the_sign_of_a_determinant_is_read_from_its_factors():
    for matrix in np.random.default_rng(0).normal(size=(20, 7, 7)):
        matrix = np.where(np.abs(matrix) > 0.8, matrix, 0) + np.eye(7) / 10
        assert homotopy._sign(splu(csc_array(matrix))) == np.sign(np.linalg.det(matrix))


def test_replies_that_run_out_of_work_hand_over(ordinary, monkeypatch):
    model = ordinary(9)
    usual = optfish.solve(model, "nash")
    assert "continuation_steps" not in usual.certificate
    monkeypatch.setattr(nash, "REPLIES_BUDGET", 1)
    searched = optfish.solve(model, "nash")
    assert (searched.status, searched.certificate["continuation_steps"] > 0) == ("solved", True)
    assert searched.payoffs == pytest.approx(usual.payoffs, rel=1e-6)
    # A point whose test was cut short is no result.
    monkeypatch.setattr(game_search, "BUDGET", 150_000)
    with pytest.raises(optfish.NotSolvedError, match="do not settle"):
        optfish.solve(model, "nash")


def test_a_spent_budget_is_not_mistaken_for_a_failed_reply():
    model = shared_stock()
    problem = Problem(model, load_profile("default"))
    arguments = problem.subproblem(agents_of(model, "nash")[0]), problem.first_point(), Attempt.BOLD
    budget = Budget(load_backend("casadi"), 1)
    budget(*arguments)
    with pytest.raises(OutOfWorkError) as caught:
        budget(*arguments)
    assert not isinstance(caught.value, optfish.NotSolvedError)


def test_a_stalled_reply_counts_only_if_it_is_feasible():
    model = shared_stock()
    problem = Problem(model, load_profile("default"))
    subproblem, z = problem.subproblem(agents_of(model, "nash")[0]), problem.first_point().z
    for reached, counts in ((z, True), (z + 0.1, False), (np.nan * z, False)):
        outcome = Outcome(Termination.STALLED, PrimalDualPoint(reached))
        replies = distant_replies(subproblem, z, lambda *_, outcome=outcome: outcome)
        assert any(reply is outcome.point for reply in replies) == counts


@pytest.mark.usefixtures("short_search")
def test_the_smallest_gain_is_returned_with_each_players_share(ordinary, tmp_path):
    model = ordinary(87)
    result = optfish.solve(model, "nash")
    found = result.certificate
    # Where the best replies come to rest, a player gains 0.17% of all payoffs.
    assert result.status == "approximate"
    assert 1e-5 < found["gain_over_stakes"] < 1e-3
    assert found["gain"] == max(each["gain"] for each in found["player_gains"].values())
    for player, each in found["player_gains"].items():
        assert each["gain_over_payoff"] == pytest.approx(each["gain"] / result.payoffs[player])
        assert each["gain_over_stakes"] == pytest.approx(each["gain"] / result.total)
    assert "of its own payoff" in result.warnings[0]
    assert result.tables()[1].title.startswith("Only approximate")
    result.save(tmp_path / "game.nc")
    assert optfish.open_result(tmp_path / "game.nc").certificate["player_gains"] == found["player_gains"]


def test_a_large_game_keeps_the_approximate_equilibrium_of_its_replies(ordinary, monkeypatch):
    monkeypatch.setattr(game_search, "MOST_UNKNOWNS", 10)
    result = optfish.solve(ordinary(87), "nash")
    assert result.status == "approximate"
    assert "continuation_steps" not in result.certificate


def pennies(first, second):
    """Matching pennies, beside a sure income for each player."""
    stake = "(2 * a - 1) * (2 * b - 1) / 2"
    payoffs = {"one": f"{first} + {stake} + (a - 0.4) ** 2 / 100", "two": f"{second} - {stake} + (b - 0.3) ** 2 / 100"}
    model = shared_stock(bounds=(0, 1), taken="0")
    return model.extend(players={name: {"payoff": payoff} for name, payoff in payoffs.items()})


@pytest.mark.usefixtures("short_search")
def test_the_table_marks_a_gain_that_is_large_for_its_player():
    marked = optfish.compare(pennies(0.01, 100))
    joint, game = marked.tables()[0].rows
    assert (joint[-1], game[-1].startswith("one could gain")) == ("", True)
    assert marked.certificate["nash"]["gain_over_stakes"] < 1e-3
    assert optfish.compare(pennies(100, 100)).tables()[0].columns[-1] == "total"


@pytest.mark.usefixtures("short_search")
def test_a_failure_gives_the_smallest_gain_found():
    with pytest.raises(optfish.NotSolvedError, match=r"still gains \d.*allows 0.0%") as caught:
        optfish.solve(pennies(1, 1), "nash", profile={"nash": {"approximate_tolerance": 0}})
    assert "shorter horizon" in caught.value.advice


@pytest.mark.parametrize(
    ("model", "advised"),
    [
        (lambda: shared_stock(), {"nash-rates"}),
        (lambda: shared_stock(bounds=(0, 1)), {"efforts"}),
        (lambda: shared_stock(bounds=("0.01 * stock", "inf")), {"efforts"}),
        (lambda: shared_stock("{} * stock", (0, 0.4), "(a + b) * stock"), {"a cost"}),
        (lambda: shared_stock().extend(states={"other": {"initial": 1, "next": "other"}}), {"nash-rates", "owner"}),
    ],
)
def test_advice_leaves_out_what_the_model_already_does(model, advised):
    advice = game_advice(model())
    assert {word for word in ("nash-rates", "efforts", "a cost", "owner") if word in advice} == advised


def test_the_game_in_rates_matches_its_closed_form():
    # Both take 45% in the last year, and a first rate r solves 1 / r = 0.45 / (1 - 2 r), which is r = 1 / 2.45.
    result = optfish.solve(shared_stock(), "nash-rates")
    rate = 1 / 2.45
    assert (result.regime, result.status) == ("nash-rates", "solved")
    assert result.paths["a"] == pytest.approx([rate, 0.45 * (1 - 2 * rate)], rel=1e-5)
    assert result.paths["a_rate"] == pytest.approx([rate / 0.45, 1], rel=1e-5)


def test_the_game_in_rates_stands_beside_the_game_in_catches():
    model = shared_stock(bounds=(0, lambda v: 0.45 * v.stock)).with_rule("none", optfish.Rule(sets={"a": 0, "b": 0}))
    found = optfish.compare(model, ["nash-rates", "nash"])
    assert found.regimes["nash"]["total"] == pytest.approx(optfish.solve(model, "nash").total)
    assert set(found.data.data_vars) == {"a", "b", "stock"}
    assert found.data["a"].attrs["role"] == "control"
    assert found.data["a"].sel(regime="nash-rates").values[0] == pytest.approx(1 / 2.45, rel=1e-5)


def test_a_sweep_takes_the_game_in_rates():
    model = shared_stock().extend(parameters={"price": 1}, players={"one": {"payoff": "price * sqrt(a)"}})
    first, second = optfish.sweep(model, {"price": [1, 2]}, run="solve", regime="nash-rates").rows
    assert second["payoffs"]["one"] == pytest.approx(2 * first["payoffs"]["one"], rel=1e-5)


def test_the_game_in_rates_needs_a_bound_that_moves():
    with pytest.raises(optfish.InputError, match="depends on the states"):
        optfish.solve(shared_stock(bounds=(0, 0.2)), "nash-rates")
