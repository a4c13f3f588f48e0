"""What is read from a model's graph: its noise, what the year changes, and where that matters."""

import casadi as ca
import numpy as np
import pytest
from conftest import model_path, sample
from test_native import CASES, A, B

import optfish
from optfish.model.folding import Folder
from optfish.model.instructions import unroll

LOGISTIC = sample("logistic")


def ricker(luck="luck", **changes):
    return optfish.Model(
        time="discrete",
        horizon=20,
        parameters={"r": 0.5, "s": 0.1, "idle": 1},
        states={"stock": {"initial": 500, "next": f"(stock - catch) * exp(r * (1 - stock / 1000)) * {luck}"}},
        shocks={"luck": {"distribution": "lognormal", "sd": "s"}},
        controls={"catch": {"bounds": [0, "stock"]}},
        players={"fleet": {"payoff": "sqrt(catch)", "discount_rate": 0.05}},
    ).extend(**changes)


def with_diffusion(diffusion, **parameters):
    return LOGISTIC.extend(parameters=parameters, states={"stock": {"diffusion": diffusion}})


def with_luck(**keys):
    return ricker(shocks={"luck": keys})


@pytest.mark.parametrize("operation", CASES)
def test_a_folded_interval_holds_every_value(operation):
    nodes, (results,) = unroll([A, B], [CASES[operation]])
    function, random = ca.Function("exact", [A, B], [CASES[operation]]), np.random.default_rng(0)
    for _ in range(100):
        ends, folder = np.sort(random.choice([-3, -1, -0.5, 0, 0.5, 1, 2], (2, 2))).tolist(), Folder()
        given = [
            [folder.number(low) if low == high else folder.unknown(name, 0, (low, high))]
            for name, (low, high) in zip("ab", ends, strict=True)
        ]
        (term,) = folder.fold(nodes, results, given)
        values = function(*(np.r_[pair, random.uniform(*pair, 8)][None] for pair in ends)).full()
        values = values[np.isfinite(values)]
        assert ((term.low - 1e-12 <= values) & (values <= term.high + 1e-12)).all(), ends


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (lambda: LOGISTIC.with_parameters(sigma=0), False),
        (lambda: LOGISTIC.with_parameters(sigma=0).with_shock(1, sigma=0.4).with_shock(45, sigma=0), True),
        (lambda: LOGISTIC.with_parameters(sigma=0).with_shock(400, sigma=0.4), True),
        (lambda: LOGISTIC.with_shock(0, sigma=0), False),
        (lambda: with_diffusion("0.3 * max(stock - 500, 0)"), True),
        (lambda: with_diffusion("sigma * stock", sigma="0.2 if 10 < year < 11 else 0"), True),
        (lambda: with_diffusion("sigma * stock", sigma="0.2 if year < 0 else 0"), False),
        (lambda: with_diffusion("sqrt(sigma * stock) + (sigma * stock)^0.7 + sigma / stock", sigma=0), False),
        (lambda: with_diffusion("(1 - exp(-sigma * stock)) * catch", sigma=0), False),
        (lambda: ricker(), True),
        (lambda: ricker().with_parameters(s=0), False),
        (lambda: ricker().with_parameters(s=0).with_shock(5, s=0.2), True),
        (lambda: ricker("1"), False),
        (lambda: ricker("luck^(idle - 1)"), False),
        (lambda: ricker("(luck if year == 7 else 1)"), True),
        (lambda: ricker("1", states={"stock": {"initial": "500 * luck"}}), True),
        (lambda: ricker("1", rules={"guess": {"sets": {"catch": "0.1 * stock * luck"}}}), True),
        (lambda: ricker("1", rules={"guess": {"sets": {"catch": "0.1 * stock # * luck"}}}), False),
        (lambda: with_luck(distribution="uniform", low="1 - s", high="1 + s").with_parameters(s=0), False),
        (lambda: with_luck(distribution="uniform", low="1 - s", high="1 + s"), True),
        (lambda: with_luck(distribution="choice", values=[1]), False),
        (lambda: with_luck(distribution="choice", values=[1], without_noise=0.9), True),
    ],
)
def test_noise_is_read_from_the_graph(model, expected):
    assert model().has_noise is expected


def test_noise_in_some_years_only_is_simulated(cli):
    changes = "--set", "sigma=0", "--set", "sigma=0.4@1", "--set", "sigma=0@45"
    run = cli("simulate", model_path("logistic"), "--rule", "constant-catch:100", *changes, "--json")
    assert run.json["summary"]["extinction_risk_stock"] == pytest.approx(0.97, abs=0.02)


def two_stocks(correlation):
    other = {"initial": 1, "drift": 0, "diffusion": "0.2 * other", "correlation": {"stock": correlation}}
    return LOGISTIC.extend(states={"stock": {"drift": 0}, "other": other})


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (lambda: LOGISTIC, False),
        (lambda: LOGISTIC.extend(parameters={"r": "0.5 if year < 40 else 0.01"}), True),
        (lambda: LOGISTIC.extend(parameters={"r": "0.5 if year < 40 else 0.01"}, first_year=40), False),
        (lambda: LOGISTIC.extend(parameters={"r": "0.5 if year < 40 else 0.5 * (1 - cut)", "cut": 0}), False),
        (lambda: LOGISTIC.extend(parameters={"r": "0.5 + a * sin(2 * pi * year)", "a": 0.1}), True),
        (lambda: LOGISTIC.extend(parameters={"r": "0.5 * (1 + a)^year + a * year", "a": 0}), False),
        (lambda: LOGISTIC.extend(parameters={"r": "0.5 + a * year", "a": 0}).with_shock(900, a=1e-4), True),
        (lambda: LOGISTIC.extend(parameters={"r": "year"}).with_parameters(r=0.5), False),
        (lambda: LOGISTIC.extend(parameters={"delta": "0.05 if year < 99 else 0.02"}), True),
        (lambda: LOGISTIC.extend(players={"fleet": {"discount_rate": "0.05 / (1 + year)"}}), True),
        (lambda: LOGISTIC.extend(states={"stock": {"bounds": ["year", np.inf]}}), True),
        (lambda: LOGISTIC.extend(outputs={"age": "year"}), False),
        (lambda: LOGISTIC.with_shock(10, r=0.5), False),
        (lambda: LOGISTIC.with_shock(10, r=0.4), True),
        (lambda: two_stocks("0.5 * (year > 3)"), True),
        (lambda: ricker().with_shock(5, idle=2), False),
        (lambda: ricker().with_shock(5, s=0.2), True),
        (lambda: ricker("1").with_shock(5, s=0.2), False),
        (lambda: with_luck(sd="0.1 + 0.001 * year"), True),
        (lambda: with_luck(distribution="uniform", low="1 - 0.001 * year", high="1 + 0.001 * year"), True),
        (lambda: optfish.load("poudel2014"), False),
    ],
)
def test_dependence_on_the_year_is_read_from_the_graph(model, expected):
    assert model().varies_by_year is expected


def test_a_policy_sees_a_late_change():
    late = optfish.policy(LOGISTIC.extend(parameters={"r": "0.5 if year < 40 else 0.01"}), grid=41)
    assert late.data["year"].values[-1] == 40
    assert late.points[0]["value"] < 0.97 * optfish.policy(LOGISTIC, grid=41).points[0]["value"]


def test_the_horizon_of_discounting_follows_a_change_in_the_rate():
    assert LOGISTIC.years_until(1e-3) == int(np.log(1e3) / 0.05)
    assert LOGISTIC.with_shock(10, delta=0.01).years_until(1e-3) == 10 + int((np.log(1e3) - 0.5) / 0.01)


@pytest.mark.parametrize("options", [[], ["--unfished"], ["--hold", "h=0.1"], ["--curve", "h=0:0.2:3"]])
def test_a_season_has_no_steady_state(cli, options):
    run = cli("steady", model_path("seasonal"), *options)
    assert (run.code, "states.x.drift: keeps changing with `year`" in run.err) == (2, True)


def test_a_seasonal_price_leaves_only_the_unfished_steady_state():
    model = sample("seasonal").with_parameters(a=0)
    with pytest.raises(optfish.InputError, match=r"players\.fleet\.payoff"):
        optfish.steady_states(model)
    held = optfish.steady_states(model, hold={"h": 0.16})
    assert held.equilibria[0]["state"]["x"] == pytest.approx(0.8)
    assert "payoff: keeps changing" in held.warnings[0]


@pytest.mark.parametrize(
    "changing",
    [
        lambda: LOGISTIC.with_shock(10, delta=0.2, K=800),
        lambda: LOGISTIC.extend(parameters={"delta": "0.05 if year < 300 else 0.2", "K": "800 + 200 * exp(-year / 9)"}),
    ],
)
def test_a_steady_state_takes_the_last_values(changing):
    last = optfish.steady_states(LOGISTIC.with_parameters(delta=0.2, K=800)).equilibria[0]
    assert optfish.steady_states(changing()).equilibria[0]["state"] == pytest.approx(last["state"])


def test_a_steady_state_reports_the_payoff_of_its_regime():
    under = optfish.steady_states(LOGISTIC.extend(regimes={"poor": {"parameters": {"K": 600}}}), "poor")
    alike = optfish.steady_states(LOGISTIC.with_parameters(K=600))
    assert under.reference_points["MSY"]["catch"] == pytest.approx(alike.reference_points["MSY"]["catch"])
    assert under.certificate["residual"] < 1e-9


def test_a_stock_stays_extinct_where_no_migrants_come():
    """Fish spill over only while the first stock is above 150, and a catch of 45 has it rest at 100 or 900."""
    sink = {"initial": 10, "drift": "max(stock - 150, 0) - 0.5 * sink"}
    found = optfish.steady_states(LOGISTIC.extend(states={"sink": sink}), hold={"catch": 45}).equilibria
    states = sorted(list(each["state"].values()) for each in found)
    assert states == [[0, 0], [pytest.approx(100), 0], pytest.approx([900, 1500])]


def test_a_simulation_follows_a_correlation_that_changes():
    last = {"product": {"value": "log(stock / 400) * log(other)", "take": "last"}}
    model = two_stocks("-0.9 if year >= 1 else 0").extend(statistics=last)
    result = optfish.simulate(model, "none", runs=4000, horizon=3)
    expected = -0.9 * 0.1 * 0.2 + 0.01 * 0.04
    assert result.summary["product"] == pytest.approx(expected, abs=4 * result.standard_errors["product"])


def test_without_noise_a_shock_follows_its_mean():
    model = with_luck(distribution="uniform", low=0, high="2 + year").extend(outputs={"seen": "luck"})
    for result in (optfish.simulate(model, "none", noise=False), optfish.simulate(model.without_noise(), "none")):
        assert result.data["seen"].values[:3] == pytest.approx([1, 1.5, 2])


def test_a_window_is_discounted_as_its_years_are():
    model = ricker("1", players={"fleet": {"discount_rate": "0.05 if year < 3 else 0.3"}})
    summary = optfish.simulate(model, "catch = 9", window=(0, 19)).summary
    assert summary["window_present_value_fleet"] == pytest.approx(summary["present_value"])


def test_a_statistic_is_left_out_with_its_condition():
    statistics = {"late": {"value": 1, "years": [15, 15]}, "size": {"value": "stock", "given": "late"}}
    assert "size" not in optfish.simulate(ricker("1", statistics=statistics), "none", horizon=5).summary
