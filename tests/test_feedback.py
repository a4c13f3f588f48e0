"""Feedback Nash equilibria, and the comparison over an infinite horizon."""

import numpy as np
import pytest
from conftest import model_path, sample, with_players

import optfish


@pytest.mark.parametrize("players", [2, 4])
def test_the_continuous_fish_war(players):
    model = with_players("fish_war", players)
    solved, stock = optfish.policy(model, "nash"), np.array([0.3, 1, 4, 10])
    noise = model.parameter_values["s"]
    value = np.log(stock) / 0.35 + (np.log(0.35) + (1 - noise**2 / 2) / 0.35 - players) / 0.05
    assert solved(x=stock)[f"h{players}"] == pytest.approx(0.35 * stock, rel=0.01)
    assert solved.values(x=stock)["one"] == pytest.approx(value, rel=0.005)


@pytest.mark.parametrize("players", [2, 4])
def test_the_fish_war_of_levhari_and_mirman(players):
    solved, stock = optfish.policy(with_players("levhari_mirman", players), "nash"), np.array([0.03, 0.1, 0.4, 0.9])
    share = 0.46 / (players - (players - 1) * 0.54)
    value = np.log(stock) / 0.46 + (np.log(share) + 0.54 / 0.46 * np.log(1 - players * share)) / 0.1
    assert solved(x=stock)[f"h{players}"] == pytest.approx(share * stock, rel=0.01)
    assert solved.values(x=stock)["one"] == pytest.approx(value, rel=0.005)


def test_one_player_plays_the_joint_policy():
    alone, joint = (optfish.policy(sample("logistic"), regime).points[0] for regime in ("nash", "joint"))
    assert alone["value"] == pytest.approx(joint["value"], rel=1e-9)
    assert alone["controls"] == pytest.approx(joint["controls"], rel=1e-9)


def test_the_owners_of_cod_and_capelin_get_what_their_value_functions_say():
    solved = optfish.policy("poudel2014", "nash")
    assert max(solved.certificate["deviation_gains"].values()) < 1e-3
    runs = optfish.simulate("poudel2014", solved, runs=3000, horizon=160)
    for player, value in solved.points[0]["values"].items():
        name = f"present_value_{player}"
        assert runs.summary[name] == pytest.approx(value, abs=4 * runs.standard_errors[name] + 0.003 * value)


def test_cooperation_is_worth_more_at_every_stock(cli, tmp_path):
    found = cli("compare", model_path("commons"), "--infinite", "--json", "--out", tmp_path / "loss.nc").json
    totals = {name: regime["total"] for name, regime in found["regimes"].items()}
    assert totals["joint"] > totals["nash"]
    assert totals["joint-without-noise"] > totals["nash-open-loop"]
    assert found["cooperation_gain"] == pytest.approx(totals["joint"] / totals["nash"] - 1)
    loss = optfish.open_result(tmp_path / "loss.nc").data["loss from not cooperating"]
    assert loss.min() > -1e-4 * totals["joint"]


def test_two_nations_that_share_both_stocks_lose_more_than_two_owners():
    gains = [
        optfish.compare(name, ["joint", "nash"], grid=21).cooperation_gain
        for name in ("poudel2014", "poudel2014-two-nations")
    ]
    assert 0 < gains[0] < gains[1]


def test_an_equilibrium_that_fails_its_test_is_not_returned(cli, tmp_path):
    profile = tmp_path / "strict.toml"
    profile.write_text("format = 1\n[grid]\ndeviation_tolerance = 1e-300\nmax_iterations = 3\n")
    run = cli("policy", model_path("commons"), "--regime", "nash", "--grid", 41, "--profile", profile)
    assert (run.code, run.out) == (1, "")
    assert "Not solved" in run.err
