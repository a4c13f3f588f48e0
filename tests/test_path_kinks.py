"""Optima that lie on a plain max, min, abs or condition, and paths that open with an impulse."""

import math

import pytest

import optfish

# Few iterations, so that the attempt on the unrounded model gives up soon.
IMPATIENT = {"paths": {"max_iterations": 150}}
MARKET = """
format = 1
time = "{time}"
horizon = 10
[states.stock]
initial = 1000
{motion}
[controls.catch]
bounds = [0, 60]
[players.fleet]
payoff = "{payoff}"
discount_rate = 0.05
"""
MOTIONS = {"discrete": 'next = "stock - catch"', "continuous": 'drift = "-catch"'}
ANNUITIES = {"discrete": sum(1.05**-year for year in range(10)), "continuous": (1 - math.exp(-0.5)) / 0.05}


def written(tmp_path, text):
    (tmp_path / "model.toml").write_text(text)
    return optfish.load(tmp_path / "model.toml")


@pytest.mark.parametrize("time", MOTIONS)
@pytest.mark.parametrize(
    "payoff",
    [
        "3 * min(catch, 20) - catch",
        "2 * catch - 3 * max(catch - 20, 0)",
        "catch + 20 - 2 * abs(catch - 20)",
        "where(catch < 20, 2 * catch, 60 - catch)",
    ],
)
def test_an_optimum_on_a_kink_is_found(time, payoff, tmp_path):
    model = written(tmp_path, MARKET.format(time=time, motion=MOTIONS[time], payoff=payoff))
    result = optfish.solve(model, profile=IMPATIENT)
    assert abs(result.total - 40 * ANNUITIES[time]) <= result.certificate["value_error"] < 1e-3 * result.total
    assert result.data["catch"].values == pytest.approx(20, rel=1e-3)
    assert "smoothing" in result.certificate["errors"]
    assert any("kink" in note for note in result.notes)


def test_a_game_on_kinks_and_a_sweep_of_it(tmp_path):
    text = MARKET.format(time="discrete", motion='next = "stock - catch - other"', payoff="3 * min(catch, cap) - catch")
    text = text.replace("[controls.catch]", '[parameters]\ncap = 20\n[controls.catch]\nplayer = "fleet"')
    text += '[controls.other]\nplayer = "rival"\nbounds = [0, 60]\n'
    text += '[players.rival]\npayoff = "3 * min(other, catch / 2) - other"\ndiscount_rate = 0.05\n'
    model = written(tmp_path, text)
    result = optfish.solve(model, "nash", profile=IMPATIENT)
    assert abs(result.total - 60 * ANNUITIES["discrete"]) <= result.certificate["value_error"] < 1e-4 * result.total
    swept = optfish.sweep(model, {"cap": [20, 22]}, run="solve", regime="nash", profile=IMPATIENT, jobs=1)
    assert swept.data["total"].values == pytest.approx([60 * ANNUITIES["discrete"], 66 * ANNUITIES["discrete"]], 1e-4)


def test_an_opening_impulse_costs_next_to_nothing(tmp_path):
    # The stock goes at once to 0.4, where its marginal growth is the discount rate, and is sold at cost in the end.
    text = MARKET.format(time="continuous", motion='drift = "0.25 * stock * (1 - stock) - catch"', payoff="catch")
    model = written(tmp_path, text.replace("1000", "1").replace("60", "inf") + 'terminal_value = "stock"\n')
    result, right = optfish.solve(model), 0.6 + 0.06 * ANNUITIES["continuous"] + 0.4 * math.exp(-0.5)
    assert result.total == pytest.approx(right, rel=1e-6)
    assert any("impulse" in note for note in result.notes)
