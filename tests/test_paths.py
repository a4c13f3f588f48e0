import numpy as np
import pytest
from conftest import sample

import optfish


def golden_stock(r, K, price, cost, q, delta, **_):
    m = cost / (price * q * K)
    z = 1 + m - delta / r
    return K / 4 * (z + np.sqrt(z**2 + 8 * m * delta / r))


def yearly(payoff="10 * catch - catch ** 2 / 50", initial=500, bounds=(0, np.inf), **fields):
    return optfish.Model(
        **{
            "time": "discrete",
            "horizon": 20,
            "parameters": {"r": 0.5, "K": 1000, "delta": 0.05},
            "states": {"stock": {"initial": initial, "next": "stock + r * stock * (1 - stock / K) - catch"}},
            "controls": {"catch": {"bounds": bounds}},
            "players": {"fleet": {"payoff": payoff, "discount_rate": "delta"}},
        }
        | fields
    )


def test_the_example_file_solves_and_replays():
    result = optfish.solve(sample("logistic"))
    assert result.certificate["replay_gap"] < 1e-6
    assert result.certificate["kkt_residual"] < 1e-8
    assert result.total > 0


@pytest.mark.parametrize("start", [200, 950])
def test_golden_rule_by_the_fastest_approach(start):
    model = sample("golden_rule").with_start(stock=start)
    result = optfish.solve(model)
    target = golden_stock(**model.parameter_values)
    middle = result.data.sel(year=slice(15, 40))
    assert middle["stock"].values == pytest.approx(target, rel=1e-4)
    assert result.paths["catch"][0] == (0 if start < target else 300)
    # On the singular path a fish in the sea is worth its margin on land.
    assert middle["shadow price of stock"].values == pytest.approx(2 - 400 / target, rel=1e-3)


def test_cournot_with_three_players():
    model = sample("cournot")
    result = optfish.solve(model, "nash")
    for name in ("h1", "h2", "h3"):
        assert result.paths[name] == pytest.approx(8 / (0.02 * 4), rel=1e-5)
    assert result.payoffs["three"] == pytest.approx(5 * 200, rel=1e-5)
    assert max(result.certificate["deviation_gains"].values()) < 1e-9


def in_units(size, time):
    motion = "r * stock * (1 - stock / K) - catch"
    return optfish.Model(
        time=time,
        horizon=30,
        parameters={"r": 0.5, "K": size, "price": 1e4 / size, "slope": 1e4 / size**2},
        states={
            "stock": {
                "initial": 0.4 * size,
                **({"drift": motion} if time == "continuous" else {"next": f"stock + {motion}"}),
            }
        },
        controls={"catch": {}},
        constraints={"floor": {"value": "stock", "min": "0.3 * K"}},
        players={"fleet": {"payoff": "(price - slope * catch) * catch - 2000 * catch / stock", "discount_rate": 0.05}},
    )


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_units_do_not_matter(time):
    megatonnes, *others = (optfish.solve(in_units(size, time)).paths["catch"] / size for size in (1.0, 1e6, 1e9))
    for path in others:
        assert path == pytest.approx(megatonnes, abs=1e-8)


def test_a_closure_under_a_fractional_power():
    result = optfish.solve(yearly("-0.1 * catch - catch ** 1.5"))
    assert (result.paths["catch"] == 0).all()
    assert result.total == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("model", ["logistic", "golden_rule", "commons", yearly("10 * catch - catch ** 1.5")])
def test_an_extinct_stock(model):
    model = (sample(model) if isinstance(model, str) else model).with_start(stock=0)
    for regime in ("joint", "nash"):
        result = optfish.solve(model, regime)
        assert result.total == 0
        assert all((result.paths[name] == 0).all() for name in (*model.controls, "stock"))
        assert np.isfinite(result.to_frame().to_numpy()).all()


def test_a_discount_rate_of_zero():
    result = optfish.solve(yearly(horizon=60).with_parameters(delta=0))
    assert result.paths["stock"][30] == pytest.approx(500, rel=1e-3)


def test_shadow_price_is_the_value_of_one_more_fish():
    model = yearly()
    more, less = (optfish.solve(model.with_start(stock=500 + change)).total for change in (0.5, -0.5))
    assert optfish.solve(model).data["shadow price of stock"][0] == pytest.approx(more - less, rel=1e-5)


def test_terminal_value_and_final_constraint():
    kept = optfish.solve(yearly(constraints={"end": {"value": "stock", "min": 600, "final": True}}))
    assert kept.to_dict()["final_state"]["stock"] == pytest.approx(600)
    one_year = yearly(
        horizon=1,
        players={
            "fleet": {"payoff": "10 * catch - catch**2 / 50", "discount_factor": 0.5, "terminal_value": "8 * stock"}
        },
    )
    assert optfish.solve(one_year).paths["catch"] == pytest.approx([150])


def test_parameters_that_vary_by_year():
    model = yearly(first_year=2000, horizon=4).extend(
        parameters={"price": {"value": 10, "by_year": {2002: 30}}},
        players={"fleet": {"payoff": "price * catch - catch ** 2"}},
    )
    assert optfish.solve(model).paths["catch"] == pytest.approx([5, 5, 15, 15])
    assert optfish.solve(model.with_shock(2001, price=4)).paths["catch"] == pytest.approx([5, 2, 2, 2])


def test_a_constraint_binds_only_its_player_and_its_years():
    limit = {"value": "h1 + h2", "max": 160, "player": "one", "years": [1, 2]}
    paths = optfish.solve(sample("cournot").extend(constraints={"limit": limit}), "nash").paths
    # Two and three reply freely with (400 - h1) / 3, and one fills what is left of the limit.
    assert paths["h1"] == pytest.approx([100, 40, 40, 100, 100], abs=1e-2)
    assert paths["h2"] == pytest.approx([100, 120, 120, 100, 100], abs=1e-2)


def test_a_shared_stock_is_overfished_without_cooperation():
    comparison = optfish.compare(sample("commons"))
    assert comparison.cooperation_gain > 0.01
    joint, nash = comparison.data["stock"].mean("year").values
    assert nash < joint


def test_multistart_reports_distinct_optima():
    two_peaks = yearly("catch / 100 - ((catch - 20) * (catch - 90) / 400) ** 2", horizon=1)
    result = optfish.solve(two_peaks, starts=25)
    assert len(result.certificate["local_optima"]) == 2
    assert result.paths["catch"][0] == pytest.approx(90, abs=1)
    assert "2 different local solutions" in result.warnings[0]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (yearly(constraints={"floor": {"value": "stock", "min": 900}}), {}, r"'fleet'.*'floor'.*year 1\b"),
        (yearly(constraints={"jobs": {"value": "catch", "min": 300}}), {}, r"'fleet'.*(jobs|stock)"),
        (yearly(), {"profile": {"paths": {"max_iterations": 2}}}, r"iteration limit of 2.*'fleet'.*Try"),
        (yearly("catch", states={"stock": {"initial": 1, "next": "stock"}}), {}, r"no maximum: 'catch'"),
        (yearly("sqrt(-1 - catch)"), {}, r"payoff of 'fleet'.*not a finite number"),
    ],
)
def test_failures_name_their_cause(model, options, message):
    with pytest.raises(optfish.NotSolvedError, match=message):
        optfish.solve(model, **options)
