"""Coalitions, splits and taxes."""

import itertools

import numpy as np
import pytest
from conftest import model_path, sample

import optfish
from optfish.engines import sharing
from optfish.studies.cooperate.taxes import with_taxes


def game_of(worth):
    coalitions = (frozenset(members) for size in (1, 2, 3) for members in itertools.combinations("abc", size))
    return {coalition: float(worth(coalition)) for coalition in coalitions}


def test_one_left_glove_and_two_right_ones():
    gloves = game_of(lambda members: "a" in members and len(members) > 1)
    assert sharing.shapley("abc", gloves) == pytest.approx({"a": 2 / 3, "b": 1 / 6, "c": 1 / 6})
    split, margin = sharing.least_core("abc", gloves)
    assert (split, margin) == (pytest.approx({"a": 1, "b": 0, "c": 0}, abs=1e-9), pytest.approx(0, abs=1e-9))


def test_the_core_of_a_majority_vote_is_empty():
    assert sharing.least_core("abc", game_of(lambda members: len(members) > 1))[1] == pytest.approx(-1 / 3)


def test_cournot_coalitions_earn_the_triopoly_duopoly_and_monopoly_profits():
    model = sample("cournot").with_horizon(1)
    model = model.extend(players={name: {"discount_rate": None, "discount_factor": 1} for name in model.players})
    found = optfish.cooperate(model)
    for members, value in found.coalitions.items():
        assert value == pytest.approx(8**2 / 0.02 / (5 - len(members)) ** 2, rel=1e-6)
    assert found.splits["shapley"] == pytest.approx(dict.fromkeys(model.players, 800 / 3), rel=1e-6)
    assert not found.core_is_empty


def test_sumailas_players_share_the_joint_value_and_follow_it_under_the_tax(game):
    found, joint = optfish.cooperate(game), optfish.solve(game)
    for name, split in found.splits.items():
        assert sum(split.values()) == pytest.approx(joint.total)
        assert sum(found.side_payments[name].values()) == pytest.approx(0, abs=1e-8)
    assert found.side_payments["shapley"]["capelin"] > 0
    frontier = found.data["frontier"].values
    assert frontier.sum(axis=1).max() == pytest.approx(joint.total)
    assert (np.diff(frontier[:, 1]) <= 1e-6).all()
    taxed = optfish.solve(with_taxes(game, found.taxes), "nash")
    for effort in game.controls:
        assert taxed.data[effort].values == pytest.approx(joint.data[effort].values, abs=1e-4)


def test_the_command_needs_two_players(cli):
    assert cli("cooperate", model_path("commons"), "--json").json["certificate"]["taxed_game_control_gap"] < 1e-5
    run = cli("cooperate", model_path("logistic"))
    assert run.code == 2
    assert "2 to 6 players" in run.err


def test_the_gradient_method_finds_the_equilibrium_of_diagonalization(cli, game):
    found = cli("solve", "sumaila1997", "--regime", "nash", "--method", "gradient", "--json").json
    assert found["payoffs"] == pytest.approx(optfish.solve(game, "nash").payoffs, rel=1e-4)


def test_a_saved_cooperation_keeps_its_coalitions_taxes_and_findings(tmp_path):
    found = optfish.cooperate("sumaila1997", horizon=3)
    found.save(tmp_path / "deal.nc")
    opened = optfish.open_result(tmp_path / "deal.nc")
    assert opened.to_dict() == found.to_dict()
    assert [tuple(each["members"]) for each in opened.details["coalitions"]] == list(found.coalitions)
    assert opened.findings()[0].role is optfish.Role.GAIN


def test_the_gradient_method_says_that_it_has_one_start():
    assert "`starts` is ignored" in optfish.solve("sumaila1997", horizon=2, method="gradient", starts=2).warnings[-1]
