import numpy as np
import pytest
from conftest import sample
from test_paths import yearly

import optfish
from optfish.studies.sensitivity.run_options import IndicesRunOptions
from optfish.studies.sweep.run_options import RunOptions


def finite_differences(model, regime, name):
    start = name.startswith("start of ")
    name = name.removeprefix("start of ")
    base = model.initial_state[model.graph.states[name]][0] if start else model.parameter_values[name]
    change = model.with_start if start else model.with_parameters
    more, less = (
        optfish.solve(change(**{name: base * factor}), regime, profile="accurate").payoffs
        for factor in (1.00002, 0.99998)
    )
    return [(more[player] - less[player]) / (4e-5 * base) for player in model.players]


@pytest.mark.parametrize("regime", ["joint", "nash", "nash-open-loop"])
def test_sumailas_derivatives(game, regime):
    data = optfish.sensitivity(game, [regime]).data.sel(regime=regime, payoff=list(game.players))
    for name in ("price_capelin", "discount_cod", "appetite", "escapement", "catchability_capelin"):
        expected = finite_differences(game, regime, name)
        assert data["derivative"].sel(input=name).values == pytest.approx(
            expected, rel=1e-4, abs=1e-4 * np.abs(expected).max()
        )


@pytest.mark.parametrize(
    ("model", "regime", "names"),
    [
        (sample("commons"), "nash", ["r", "cost_south", "delta", "start of stock"]),
        (
            sample("golden_rule").with_start(stock=950).extend(parameters={"K": "2000 * r"}),
            "joint",
            ["r", "most", "delta"],
        ),
        (
            yearly(
                initial="K / 2",
                players={
                    "one": {"payoff": "sqrt(catch)", "discount_rate": "delta", "terminal_value": "r * stock / 20"}
                },
            ),
            "joint",
            ["K", "r", "delta"],
        ),
    ],
)
def test_derivatives_through_bounds_defaults_and_the_start(model, regime, names):
    data = optfish.sensitivity(model, [regime], profile="accurate").data.sel(regime=regime, payoff=list(model.players))
    for name in names:
        assert data["derivative"].sel(input=name).values == pytest.approx(
            finite_differences(model, regime, name), rel=1e-4
        )


def test_a_bound_on_the_verge_is_flagged():
    model = yearly(horizon=1, bounds=(0, "K / 4"))
    result = optfish.sensitivity(model)
    assert "one-sided" in result.warnings[0]
    assert not optfish.sensitivity(model.with_parameters(K=2000)).warnings


def test_sobol_indices_of_a_known_function(cli, tmp_path):
    # The one-year optimum is (a + 2 b), whose variance is a fifth from a and the rest from b.
    model = yearly("0", horizon=1).extend(
        parameters={"a": 1, "b": 1}, players={"fleet": {"payoff": "a + 2 * b - (catch - 5)**2"}}
    )
    model.save(tmp_path / "model.toml")
    ranges = ["--vary", "a=0:1", "--vary", "b=0:1", "--vary", "r=0.1:0.2", "--run", "solve", "--jobs", 1, "--json"]
    sobol = cli("sensitivity", tmp_path / "model.toml", "--method", "sobol", "--samples", 64, *ranges).json["indices"]
    for name, exact in {"a": 0.2, "b": 0.8, "r": 0}.items():
        assert abs(sobol[name]["total_order"] - exact) <= sobol[name]["total_order_margin"] + 1e-9
    morris = cli("sensitivity", tmp_path / "model.toml", "--method", "morris", "--samples", 4, *ranges).json["indices"]
    assert [morris[name]["mu_star"] for name in "abr"] == pytest.approx([1, 2, 0], abs=1e-6)


def test_the_price_that_closes_the_capelin_fishery(game):
    result = optfish.break_even(game, "price_capelin", 0.01, 0.6, output="total_capelin_catch", run="solve")
    catches = [
        optfish.solve(game.with_parameters(price_capelin=result.value * factor)).summary["total_capelin_catch"]
        for factor in (0.9, 1.1)
    ]
    assert catches[0] < 1e-5 < catches[1]
    with pytest.raises(optfish.NotSolvedError, match="does not reach"):
        optfish.break_even(game, "price_capelin", 0.5, 0.6, run="solve")


def test_a_break_even_search_stops_where_its_output_has_no_value():
    late = {"value": "stock > 450", "take": "first_year"}
    model = sample("commons").extend(statistics={"recovered": late}).with_start(stock=300).with_horizon(8)
    with pytest.raises(optfish.NotSolvedError, match="recovered has no value"):
        optfish.break_even(model, "r", 2, 0.01, output="recovered", level=3, run="solve")


def test_global_sensitivity_declares_every_option_of_a_run():
    assert IndicesRunOptions.__optional_keys__ == RunOptions.__optional_keys__ - {"seed", "ranges"}
