"""The linear programme over occupation measures."""

import numpy as np
import pytest
from conftest import model_path, sample

import optfish
from optfish.engines.agents import Agent
from optfish.engines.grid.occupation import against_policy_iteration
from optfish.engines.grid.preparation import prepare
from optfish.engines.profiles import load_profile


@pytest.mark.parametrize(("name", "nodes"), [("logistic", 101), ("commons", 41), ("cod-capelin", 15)])
def test_the_programme_equals_policy_iteration(name, nodes):
    model = sample(name)
    programmed, iterated = against_policy_iteration(
        *prepare(model, [Agent.planner(model)], load_profile("default").grid, nodes, None), 300
    )
    assert programmed == pytest.approx(iterated, rel=1e-6, abs=1e-6 * np.median(np.abs(iterated)))


def test_a_tighter_limit_costs_its_shadow_price_and_holds_in_simulation():
    limits = [0.5, 0.07, 0.052, 0.05]
    solved = [optfish.policy(sample("logistic"), constraint=f"share(stock < 500) <= {limit}") for limit in limits]
    values, prices = [each.points[0]["value"] for each in solved], [each.certificate["shadow_price"] for each in solved]
    assert values == sorted(set(values), reverse=True)
    assert values[0] == pytest.approx(optfish.policy(sample("logistic"), grid=801, order=1).points[0]["value"])
    assert prices[0] == 0
    assert prices[2] < (values[2] - values[3]) / 0.002 < prices[3]
    for limit, each in zip(limits, solved, strict=True):
        assert each.certificate["simulated_risk"] < limit + 3 * each.certificate["simulated_risk_error"]
    assert solved[-1].certificate["simulated_risk"] == pytest.approx(0.05, rel=0.1)


def test_an_impossible_limit_gives_the_lowest_risk(cli):
    run = cli("policy", model_path("logistic"), "--constraint", "share(stock < 500) <= 0.1%")
    assert run.code == 1
    assert "lowest attainable from this start is 0.044" in run.err


@pytest.mark.parametrize("text", ["stock < 500", "share(stock < 500) <= 2", "share(stok < 500) <= 0.1"])
def test_a_badly_written_limit_is_bad_input(cli, text):
    assert cli("policy", model_path("logistic"), "--constraint", text).code == 2


def test_the_semi_lagrangian_step_is_in_the_error_under_a_limit():
    model, limit = sample("logistic"), "share(stock < 500) <= 0.07"
    exact, stepped = (optfish.policy(model, constraint=limit, scheme=name) for name in ("chain", "semi-lagrangian"))
    error = abs(stepped.points[0]["value"] / exact.points[0]["value"] - 1)
    assert error < stepped.certificate["errors"]["time_step"] < 10 * error


def test_a_kept_range_is_solved_even_if_a_wider_grid_would_be_too_large(monkeypatch):
    model, limit = sample("logistic"), "share(stock < 500) <= 0.9"
    exact = optfish.policy(model).points[0]["value"]
    monkeypatch.setattr("optfish.engines.grid.occupation.MOST_NODES", 101)
    (point,) = optfish.policy(model, grid=101, constraint=limit, ranges={"stock": (0, 700)}).points
    assert abs(point["value"] - exact) < point["error_estimate"]
