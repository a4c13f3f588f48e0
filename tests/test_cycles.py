"""The cycles of seasonal models, against closed forms and long paths."""

import numpy as np
import pytest
from conftest import ROOT

import optfish

SEASONAL = ROOT / "tests" / "models" / "textbook" / "seasonal.toml"
OPEN = "(year - floor(year) < 0.37)"


def fishery(motion, payoff, bounds=(0, np.inf), time="continuous", period=1, **more):
    return optfish.Model(
        time=time,
        period=period,
        states={"x": {"initial": 0.5, "drift" if time == "continuous" else "next": motion}},
        controls={"h": {"bounds": bounds}},
        players={"fleet": {"payoff": payoff, "discount_rate": 0.05}},
        **more,
    )


def test_the_optimal_cycle_is_the_middle_of_a_long_path(tmp_path):
    model = optfish.load(SEASONAL).extend(period=1)
    result = optfish.steady_states(model)
    (found,) = result.equilibria
    path = optfish.solve(model, horizon=30, profile={"paths": {"steps_per_year": 48}}).data
    cycle, x = found["cycle"], path["x"].values
    assert np.interp(np.arange(48) / 48, cycle["season"], cycle["state"]["x"]) == pytest.approx(x[720:768], abs=2e-4)
    assert found["controls"]["h"] == pytest.approx(path["h"].values[720:768].mean(), rel=2e-4)
    assert found["floquet_multipliers"] == pytest.approx([(x[240] - x[720]) / (x[192] - x[720])], rel=0.01)
    assert found["stable"] and not result.warnings
    result.save(tmp_path / "cycle.nc")
    opened = optfish.open_result(tmp_path / "cycle.nc")
    assert opened.to_dict() == result.to_dict()
    assert opened.plot("cycle").axes
    assert opened.to_frame()["x"].tolist() == cycle["state"]["x"]


def test_a_singular_path_follows_the_golden_rule_through_the_year():
    (found,) = optfish.steady_states(fishery("(1 + 0.3 * cos(2*pi*year)) * x * (1 - x) - h", "h", (0, 1))).equilibria
    growth = 1 + 0.3 * np.cos(2 * np.pi * np.array(found["cycle"]["season"]))
    assert found["cycle"]["state"]["x"] == pytest.approx((1 - 0.05 / growth) / 2, abs=1e-5)
    assert found["shadow_prices"]["x"] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("payoff", "most"), [("h - h^2 / 4", f"5 * {OPEN}"), ("sqrt(h)", f"inf if {OPEN} else 0")])
def test_with_a_closed_season_the_golden_rule_holds_on_average(payoff, most):
    (found,) = optfish.steady_states(fishery("x * (1 - x) - h", payoff, (0, most))).equilibria
    assert found["state"]["x"] == pytest.approx(0.475, abs=1e-5)
    season, catch = np.array(found["cycle"]["season"]), np.array(found["cycle"]["controls"]["h"])
    assert ((catch > 0) == (season < 0.37 - 1e-8)).all()


def test_a_held_effort_stops_in_the_closed_season():
    model = fishery("x * (1 - x) - h * x", "h * x", (0, f"5 * {OPEN}"), outputs={"age": "year"})
    result = optfish.steady_states(model, hold={"h": 2})
    alive, dead = result.equilibria
    assert alive["state"]["x"] == pytest.approx(1 - 2 * 0.37, rel=1e-4)
    assert alive["floquet_multipliers"] + dead["floquet_multipliers"] == pytest.approx(np.exp([-0.26, 0.26]))
    assert (alive["stable"], dead["stable"]) == (True, False)
    assert [warning[:21] for warning in result.warnings] == ["h is kept within its ", "outputs.age: does not"]
    curve = optfish.steady_curve(model, {"h": [1, 3]})
    assert curve.data["x"].values == pytest.approx([0.63, 0], abs=1e-4)


def test_a_yearly_cycle_has_the_closed_form_of_the_great_fish_war():
    model = fishery("(x - h)^(0.5 + 0.2 * cos(2*pi*year / 3))", "log(h)", (0, "x"), "discrete", 3)
    (found,) = optfish.steady_states(model).equilibria
    powers = np.array([0.7, 0.4, 0.4])
    # The value is a log(x) + b, with a = 1 + beta power a_next, and the catch is x / a.
    weights = np.linalg.solve(np.eye(3) - np.roll(np.diag(powers / 1.05), 1, axis=1), np.ones(3))
    assert np.divide(found["cycle"]["state"]["x"], found["cycle"]["controls"]["h"]) == pytest.approx(weights)
    assert found["floquet_multipliers"] == pytest.approx([powers.prod()])


def test_a_game_with_a_faint_season_cycles_about_its_steady_state():
    game = optfish.Model(
        time="continuous",
        period=1,
        parameters={"swing": 1e-3},
        states={"x": {"initial": 0.5, "drift": "(1 + swing * sin(2*pi*year)) * x * (1 - x) - (a + b) * x"}},
        controls={"a": {"player": "A"}, "b": {"player": "B"}},
        players={
            "A": {"payoff": "a * x - 0.3 * a^2", "discount_rate": 0.05},
            "B": {"payoff": "b * x - 0.5 * b^2", "discount_rate": 0.1},
        },
    )
    cycling, resting = (optfish.steady_states(game.with_parameters(swing=swing), "nash") for swing in (1e-3, 0))
    assert (cycling.period, resting.period) == (1, None)
    for key in ("state", "controls", "payoffs"):
        assert cycling.equilibria[0][key] == pytest.approx(resting.equilibria[0][key], rel=1e-4)


def test_a_cycle_that_the_long_path_does_not_keep_to_is_flagged():
    slow = fishery("0.002 * (1 + sin(2*pi*year)) * (2 - x) - 0.001 * h", "h * x - h^2")
    assert "away from this cycle" in optfish.steady_states(slow).warnings[0]


def test_a_missing_or_wrong_period_is_refused():
    with pytest.raises(optfish.InputError, match=r"states\.x\.drift.*`period = 1`"):
        optfish.steady_states(SEASONAL)
    with pytest.raises(optfish.InputError, match=r"states\.x\.drift"):
        optfish.steady_states(optfish.load(SEASONAL).extend(period=0.7))


def test_no_cycle_is_not_solved():
    with pytest.raises(optfish.NotSolvedError, match="No cycle was found"):
        optfish.steady_states(fishery("1 + sin(2*pi*year) - h", "h"), unfished=True)
    with pytest.raises(optfish.NotSolvedError, match="near the middle of a long path"):
        optfish.steady_states(fishery("x + 2 + cos(pi * year) - h", "h - h^2", (0, 1), "discrete", 2))
