import numpy as np
import pytest
from conftest import sample
from test_paths import golden_stock, yearly

import optfish


def states_of(result, stable=None):
    return [list(each["state"].values()) for each in result.equilibria if stable in (None, each["stable"])]


def test_golden_rule_and_reference_points():
    model = sample("golden_rule")
    result = optfish.steady_states(model)
    assert states_of(result, stable=True) == [[pytest.approx(golden_stock(**model.parameter_values))]]
    assert result.reference_points["MSY"]["catch"] == pytest.approx(125)
    assert result.reference_points["MEY"]["state"]["stock"] == pytest.approx(600)


def test_the_yearly_golden_rule():
    best = optfish.steady_states(yearly()).equilibria[0]
    assert best["stable"]
    assert best["state"]["stock"] == pytest.approx(450)
    path = optfish.solve(yearly(horizon=150).with_start(stock=450))
    assert best["shadow_prices"]["stock"] == pytest.approx(path.data["shadow price of stock"].values[0], rel=1e-4)


def test_a_constant_catch_has_a_tipping_point():
    result = optfish.steady_states(sample("logistic"), hold={"catch": 80})
    assert states_of(result, stable=True) == [[pytest.approx(800)], [0]]
    assert states_of(result, stable=False) == [[pytest.approx(200)]]


def test_a_curve_is_the_growth_function():
    curve = optfish.steady_curve(sample("logistic"), {"catch": [0, 80, 200], "K": [1000, 2000]}).data
    assert curve["stock"].values == pytest.approx(
        np.array([[1000, 2000], [800, 1000 + np.sqrt(68e4)], [0, 1000 + np.sqrt(2e5)]])
    )


def test_barents_unfished(cli):
    found = cli("steady", "aanestad2009", "--unfished", "--json").json["equilibria"]
    states = [list(each["state"].values()) for each in found]
    assert states[0] == pytest.approx([2681, 4023, 1792], abs=1)
    assert [each["stable"] for each in found] == [True] + [False] * (len(found) - 1)
    for boundary in ([0, 3192, 3316], [6194, 0, 1935]):
        assert any(state == pytest.approx(boundary, abs=8) for state in states)
    assert states_of(optfish.steady_states("poudel2014", unfished=True))[0] == pytest.approx([2771, 4048, 1774], abs=1)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("aanestad2009", [2820.9, 3198.2, 1947.1, 306.4, 498.2]), ("poudel2014", [3080.5, 3303.4, 1868.0, 190.4, 491.8])],
)
def test_barents_optimal(name, expected):
    best = optfish.steady_states(name).equilibria[0]
    assert best["stable"]
    assert [*best["state"].values(), *best["controls"].values()] == pytest.approx(expected, abs=0.06)


def test_without_cod_capelin_is_fished_at_the_static_optimum():
    without_cod = [each for each in optfish.steady_states("aanestad2009").equilibria if each["state"]["cod"] == 0]
    best = max(without_cod, key=lambda each: each["state"]["capelin"])
    assert (best["state"]["capelin"], best["controls"]["capelin_catch"]) == pytest.approx((5650, 554), abs=2)


def test_the_printed_costs_all_but_close_the_capelin_fishery():
    assert optfish.steady_states("poudel2014-as-printed").equilibria[0]["controls"]["capelin_catch"] < 1
